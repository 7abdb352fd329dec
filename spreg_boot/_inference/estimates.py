"""The bootstrap of a model's own estimates: what is simulated, refitted and kept.

An ``Estimation`` knows one kind of estimator. A ``Round`` holds B refits of samples
from one set of true coefficients, as (B, size) estimates and (B, size, size)
covariances.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from .._bootstrap.run import Experiment, Settings, run_bootstrap
from .._fitted.problem import Problem
from .._lazy import lazy
from .._linalg.sizes import BLOCK_VALUES, LEAST_WIDTH
from .._models.fit import Fit
from .._models.instrumental import Instrumental, InstrumentalRefits, SimultaneousDGP
from .._models.lattice import Estimates
from .._models.layout import Layout
from .._models.leverage import replenished_residuals, restored_residuals
from .._models.linear import Linear
from .._models.profile import Profile
from .._models.samples import DGP, Refits, Resampler
from .._models.structure import EDGE_MARGIN, Structure
from .._scores import instrumental
from .._scores.covariance import assembled, covariance, covariance_parts
from .._scores.hypothesis import LINK_TOLERANCE
from .._scores.implicit import probes_at
from .._scores.own_theta import AtOwnTheta, draw_tolerance
from .._scores.refits import Spatial
from .._scores.scorer import Scorer
from .._types import Array

# How much of the way to the stable region's edge a corrected estimate may go. Samples
# from a value any nearer are close to explosive.
_ROOM = 0.98


class Mode(IntEnum):
    """How a draw's likelihood stands to the mode that generated it."""

    HIGHEST = 0
    OUTRANKED = 1  # another mode is higher
    LOST = 2  # it has vanished, and the fit slid to the data's other mode


class Estimation(ABC):
    """A fitted model, with its coefficients in the order beta, gamma, theta."""

    structure: Structure
    other_modes: Sequence[Array] = ()  # their thetas, if the data's likelihood has any
    # How many last coefficients have no regular law, and so get no correction or test.
    irregular = 0
    # Whether its covariances are right only up to a factor, which the draws then give.
    is_rough = False

    @property
    def layout(self) -> Layout:
        """The one whose groups share the sign of a wild draw."""
        return self.structure.layout

    @property
    @abstractmethod
    def observed(self) -> tuple[Array, Array]:
        """The estimates, and the covariance that studentizes them."""

    @property
    @abstractmethod
    def innovations(self) -> Array:
        """The residuals that the model takes for independent."""

    @abstractmethod
    def model_and_dgp(self, coefficients: Array) -> tuple[Resampler, DGP]:
        """What samples with these true coefficients come from."""

    @abstractmethod
    def coefficients(self, refits: Any) -> Array:
        """Each sample's estimates, whether or not its fit converged."""

    @abstractmethod
    def covariances(self, refits: Any) -> Array:
        """Each sample's covariance."""

    def theta(self, coefficients: Array) -> Array:
        return coefficients[..., coefficients.shape[-1] - self.structure.size :]

    def on_edge(self, refits: Refits) -> Array:
        theta = np.nan_to_num(refits.theta)
        return ~self.structure.stable(theta * (1 + EDGE_MARGIN))

    def has_strayed(self, refits: Refits) -> Array:
        """Whether a sample has lost the data's own mode, and slid to their other."""
        modes = np.array([self.theta(self.observed[0]), *self.other_modes])
        gaps = (np.nan_to_num(refits.theta)[:, None] - modes) / self.structure.scale
        return np.square(gaps).sum(axis=2).argmin(axis=1) > 0

    def modes(self, refits: Refits) -> Array:
        """Each sample's ``Mode``."""
        is_outranked = getattr(refits, "is_outranked", False)
        kept = np.where(is_outranked, Mode.OUTRANKED, Mode.HIGHEST)
        return np.where(self.has_strayed(refits), Mode.LOST, kept)

    def room_for(self, correction: Array) -> float:
        """The share of a correction to the estimates that leaves them stable."""
        start, move = self.theta(self.observed[0]), self.theta(correction)
        if self.structure.stable((start + move / _ROOM)[None])[0]:
            return 1.0
        edge = self.structure.pull_in(start, start + move / _ROOM)
        # Halfway, so that samples from the corrected values are not explosive.
        return float(np.linalg.norm(edge - start) / np.linalg.norm(move)) / 2

    def estimates(self, refits: Refits) -> Array:
        is_usable = refits.converged & ~self.has_strayed(refits)
        return np.where(is_usable[:, None], self.coefficients(refits), np.nan)


@dataclass(eq=False)
class LikelihoodEstimation(Estimation):
    """``errors`` is the kind of covariance, as ``robust=`` names them."""

    structure: Structure
    y: Array
    fit: Fit
    estimator: str
    errors: str | None

    def __post_init__(self) -> None:
        self.other_modes = [theta for theta, _ in self.fit.rivals]

    @lazy
    def _probes(self) -> Any:
        links = None if self.errors in (None, "qml") else LINK_TOLERANCE
        return probes_at(self.structure, self.fit.theta, link_error=links)

    def _scorer(self, theta: Array) -> Scorer:
        whole = self.errors not in (None, "qml") and self._probes.near is None
        return Scorer(self.structure, theta, whole=whole, probes=self._probes)

    @lazy
    def observed(self) -> tuple[Array, Array]:
        scorer = self._scorer(self.fit.theta)
        (own,) = covariance(scorer, scorer.observe(self.y[:, None]), self.errors)
        return np.concatenate([self.fit.beta, self.fit.theta]), own

    @property
    def innovations(self) -> Array:
        return self.fit.residuals

    @lazy
    def _residuals(self) -> Array:
        """With the variance that the fit took from them."""
        model = self.structure
        spare = model.layout.size - model.design.k
        if not model.layout.supports("one map"):  # a factor keeps a path's shape
            restored = restored_residuals(model, self.fit)
            return restored * np.sqrt(spare / (spare - model.size))
        replenished = replenished_residuals(model, self.fit, self.y)
        return replenished * np.sqrt((spare - model.p) / (spare - model.size))

    def model_and_dgp(self, coefficients: Array) -> tuple[Resampler, DGP]:
        model, theta = self.structure, self.theta(coefficients)
        mean = model.design.x @ coefficients[: model.design.k]
        dgp = DGP(theta, mean, self._residuals)
        if not model.size:
            return Linear(model, theta), dgp
        free = np.full(model.size, np.nan)
        return Spatial(model, free, self.estimator, theta, self._probes, True), dgp

    def coefficients(self, refits: Refits) -> Array:
        beta = self.structure.design.coefficients(refits.coordinates)
        return np.hstack([beta.T, refits.theta])

    def covariances(self, refits: Refits) -> Array:
        size, errors = len(self.observed[0]), np.sqrt(self.observed[1].diagonal())
        errors[errors == 0] = 1
        squares, axes = np.linalg.eigh(self.observed[1] / np.outer(errors, errors))
        root = errors[:, None] * axes * np.sqrt(np.maximum(np.abs(squares), 1e-8))
        # A triangular root is the same whatever the units and the zeros of y and X.
        root = linalg.rq(root)[0]
        whitener = np.linalg.inv(root)

        def finish(*parts: Array) -> Array:
            """Correlations, with the logarithms of the standard errors on the diagonal.

            They are those of coordinates in which the data's covariance is the
            identity. So an error in them is a relative one, for any contrast's t ratio.
            """
            found = whitener @ assembled(*parts) @ whitener.T
            with np.errstate(divide="ignore", invalid="ignore"):
                errors = np.sqrt(np.abs(found.diagonal(0, 1, 2))) + 1e-300
                found = found / errors[:, :, None] / errors[:, None]
            found[:, range(size), range(size)] = np.log(errors)
            return found

        tolerance = draw_tolerance(len(refits.theta))
        parts = partial(covariance_parts, kind=self.errors)
        at_own_theta = AtOwnTheta(
            parts, finish, self._scorer, self.structure, lambda _: tolerance
        )
        found = at_own_theta(refits, size * size).reshape(-1, size, size)
        errors = np.exp(found.diagonal(0, 1, 2))
        found[:, range(size), range(size)] = 1
        return root @ (found * errors[:, :, None] * errors[:, None]) @ root.T


@dataclass(frozen=True, eq=False)
class _Profiled(Resampler):
    """Samples that are fitted from their cross products, at the mode near ``rho``."""

    structure: Structure
    rho: Array
    cost = 20.0

    @property
    def block_values(self) -> int:
        return max(BLOCK_VALUES, LEAST_WIDTH * self.structure.layout.rows)

    def simulator(self, dgp: DGP) -> Callable[[Array], Array]:
        return partial(self.structure.responder(dgp.theta), dgp.mean[:, None])

    def fit(self, y: Array) -> Estimates:
        return Profile(self.structure, y, self.rho, whole=True).fit()


class ProfileEstimation(LikelihoodEstimation):
    """QML, studentized by the likelihood's curvature, which costs nothing in n.

    That curvature is no sandwich, but wild draws misjudge it just as the data do, so
    the t ratios' law still allows for unequal variances. A factored filter's parameters
    have no regular standard error, and get a constant.
    """

    is_rough = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.structure.process and self.structure.q > 1:
            self.irregular = self.structure.q

    @lazy
    def observed(self) -> tuple[Array, Array]:
        own = _Profiled(self.structure, self.fit.theta[: self.structure.p])
        (covariance,) = self.covariances(own.fit(self.y[:, None]))
        return np.concatenate([self.fit.beta, self.fit.theta]), covariance

    def model_and_dgp(self, coefficients: Array) -> tuple[Resampler, DGP]:
        model, theta = self.structure, self.theta(coefficients)
        mean = model.design.x @ coefficients[: model.design.k]
        return _Profiled(model, theta[: model.p]), DGP(theta, mean, self._residuals)

    def coefficients(self, refits: Any) -> Array:
        beta = self.structure.design.coefficients(refits.coordinates.T)
        return np.hstack([beta.T, refits.theta])

    def covariances(self, refits: Any) -> Array:
        model = self.structure
        k = self.structure.design.k
        known = refits.covariance.shape[1]
        change = np.eye(k + model.size, known)
        change[:k, :k] = model.design.coefficients(np.eye(k))
        constants = np.pad(model.scale[known - k :] ** 2, (known, 0))
        return change @ refits.covariance @ change.T + np.diag(constants)


@dataclass(eq=False)
class InstrumentalEstimation(Estimation):
    problem: Problem

    def __post_init__(self) -> None:
        self._model: Instrumental = self.problem.instrumental
        self.structure = self._model.structure

    @lazy
    def _data(self) -> InstrumentalRefits:
        return self._model.fit(self.problem.data)

    @lazy
    def observed(self) -> tuple[Array, Array]:
        return self.coefficients(self._data)[0], self.covariances(self._data)[0]

    @property
    def innovations(self) -> Array:
        return self._data.e[:, 0]

    def model_and_dgp(self, coefficients: Array) -> tuple[Resampler, DGP]:
        design, theta = self.structure.design, self.theta(coefficients)
        own = self._model.restricted_dgp(self.problem.data, theta)
        gamma = coefficients[design.k : design.k + len(own.gamma)]
        mean = design.x @ coefficients[: design.k]
        return self._model, SimultaneousDGP(
            theta, mean, own.residuals, gamma, own.explained
        )

    def coefficients(self, refits: InstrumentalRefits) -> Array:
        return instrumental.coefficients(self._model, refits)

    def covariances(self, refits: InstrumentalRefits) -> Array:
        return instrumental.covariance(self._model, refits)

    def on_edge(self, refits: Refits) -> Array:
        return refits.converged & ~self._model.inside(refits.theta)


class Round(NamedTuple):
    """The draws from one set of true coefficients. Failed ones are NaN."""

    truth: Array
    estimates: Array
    on_edge: Array
    modes: Array  # each draw's ``Mode``
    covariances: Array | None

    @property
    def is_fitted(self) -> Array:
        return np.isfinite(self.estimates.sum(axis=1))


def one_round(
    estimation: Estimation, truth: Array, settings: Settings, *, studentized: bool
) -> Round:
    model, dgp = estimation.model_and_dgp(truth)
    statistics: dict[Any, Any] = {
        "estimates": estimation.estimates,
        "edge": estimation.on_edge,
        "mode": estimation.modes,
    }
    if studentized:
        statistics["covariances"] = estimation.covariances
    draws = settings.draws(estimation.layout, "rademacher")
    found = run_bootstrap([Experiment(model, dgp, draws, statistics)], settings)
    return Round(
        truth,
        found["estimates"],
        found["edge"] > 0,
        found["mode"],
        found.get("covariances"),
    )


def corrected_by(estimation: Estimation, draws: Round) -> tuple[Array, float]:
    """The estimates less these draws' bias, and the share of it that has room."""
    if np.isnan(draws.estimates).any(axis=1).all():
        raise ValueError("The model could not be fitted to any draw from its own fit.")
    correction = draws.truth - np.nanmean(draws.estimates, axis=0)
    correction[len(correction) - estimation.irregular :] = 0
    share = estimation.room_for(correction)
    return estimation.observed[0] + share * correction, share


def two_rounds(estimation: Estimation, settings: Settings) -> tuple[Round, Round]:
    """Draws from the estimates, and then from what their bias corrects them to.

    The bias changes with the parameters, so the second round's is nearer the truth's
    (MacKinnon and Smith 1998).
    """
    first = one_round(estimation, estimation.observed[0], settings, studentized=False)
    truth = corrected_by(estimation, first)[0]
    return first, one_round(estimation, truth, settings, studentized=True)
