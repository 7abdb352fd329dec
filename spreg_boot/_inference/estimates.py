"""The bootstrap of a model's own estimates, and of the impacts that they imply."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._bootstrap.run import Experiment, Settings, run_bootstrap
from .._inputs.problem import Problem
from .._lazy import lazy
from .._models.fit import Fit
from .._models.instrumental import Instrumental, InstrumentalRefits, SimultaneousDGP
from .._models.leverage import replenished_residuals, restored_residuals
from .._models.linear import Linear
from .._models.samples import DGP, Refits, Resampler
from .._models.structure import Structure
from .._scores import instrumental
from .._scores.covariance import assembled, covariance, covariance_parts
from .._scores.hypothesis import LINK_TOLERANCE
from .._scores.implicit import probes_at
from .._scores.own_theta import AtOwnTheta
from .._scores.refits import Spatial
from .._scores.scorer import Scorer
from .._types import Array

_EDGE = 1e-3  # of a parameter's size: an estimate this near the edge is on it
_ROOM = 0.98  # how much of the way to the edge a corrected estimate may go


class Estimation(ABC):
    """A fitted model, with its coefficients in the order beta, gamma, theta."""

    structure: Structure

    @property
    @abstractmethod
    def observed(self) -> tuple[Array, Array]:
        """The estimates, and the covariance that studentizes them."""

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
        return ~self.structure.stable(theta * (1 + _EDGE))

    def estimates(self, refits: Refits) -> Array:
        return np.where(refits.converged[:, None], self.coefficients(refits), np.nan)


@dataclass(eq=False)
class LikelihoodEstimation(Estimation):
    """``errors`` is the kind of covariance, as ``robust=`` names them."""

    structure: Structure
    y: Array
    fit: Fit
    estimator: str
    errors: str | None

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

    @lazy
    def _residuals(self) -> Array:
        """With the variance that the fit took from them."""
        model = self.structure
        spare = model.layout.size - model.design.k
        if model.layout.is_panel:  # a factor keeps the shape of each unit's path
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
        return Spatial(model, free, self.estimator, theta, self._probes), dgp

    def coefficients(self, refits: Refits) -> Array:
        beta = self.structure.design.coefficients(refits.coordinates)
        return np.hstack([beta.T, refits.theta])

    def covariances(self, refits: Refits) -> Array:
        errors = np.sqrt(self.observed[1].diagonal())
        # The error allowed in a covariance, as a share of the observed one, is three
        # times a statistic's: a t ratio has half of it, and is seldom large.
        unit = 3 * np.outer(errors, errors)
        found = AtOwnTheta(
            partial(covariance_parts, kind=self.errors),
            lambda *parts: assembled(*parts) / unit,
            self._scorer,
            self.structure,
        )(refits, unit.size)
        return found.reshape(-1, *unit.shape) * unit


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
    covariances: Array | None


def _round(
    estimation: Estimation, truth: Array, settings: Settings, *, studentized: bool
) -> Round:
    model, dgp = estimation.model_and_dgp(truth)
    statistics: dict[Any, Any] = {
        "estimates": estimation.estimates,
        "edge": estimation.on_edge,
    }
    if studentized:
        statistics["covariances"] = estimation.covariances
    draws = settings.draws(estimation.structure.layout, "rademacher")
    found = run_bootstrap([Experiment(model, dgp, draws, statistics)], settings)
    return Round(truth, found["estimates"], found["edge"] > 0, found.get("covariances"))


def corrected_by(estimation: Estimation, draws: Round) -> tuple[Array, float]:
    """The estimates less these draws' bias, and the share of it that has room."""
    if np.isnan(draws.estimates).any(axis=1).all():
        raise ValueError("The model could not be fitted to any draw from its own fit.")
    estimates, share = estimation.observed[0], 1.0
    correction = draws.truth - np.nanmean(draws.estimates, axis=0)
    start, move = estimation.theta(estimates), estimation.theta(correction)
    if not estimation.structure.stable((start + move / _ROOM)[None])[0]:
        edge = estimation.structure.pull_in(start, start + move / _ROOM)
        # Halfway, so that samples from the corrected values are not explosive.
        share = float(np.linalg.norm(edge - start) / np.linalg.norm(move)) / 2
    return estimates + share * correction, share


def two_rounds(estimation: Estimation, settings: Settings) -> tuple[Round, Round]:
    """Draws from the estimates, and then from what their bias corrects them to.

    The bias changes with the parameters, so the second round's is nearer the truth's
    (MacKinnon and Smith 1998).
    """
    first = _round(estimation, estimation.observed[0], settings, studentized=False)
    truth = corrected_by(estimation, first)[0]
    return first, _round(estimation, truth, settings, studentized=True)
