"""A confidence set of models, by bootstrap likelihood-ratio tests."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._bootstrap.run import Experiment, Settings, run_bootstrap
from .._inputs.budget import workers_within
from .._inputs.problem import Problem, wx_columns
from .._lazy import lazy
from .._linalg.basis import Design
from .._linalg.sizes import BLOCK_VALUES, LEAST_WIDTH
from .._linalg.tall import dot
from .._linalg.weights import Weights
from .._models.autoregression import Autoregression
from .._models.fit import Fit, log_likelihood
from .._models.leverage import restored_residuals
from .._models.likelihood import gaussian
from .._models.modes import find_modes, highest
from .._models.samples import DGP
from .._models.structure import Structure
from .._scores.absorption import absorbed
from .._scores.estimators import Fitter
from .._scores.hypothesis import identified
from .._scores.scorer import Scorer
from .._types import Array


class Kind(NamedTuple):
    """The terms that a model adds to OLS."""

    lag: bool
    error: bool
    wx: bool
    words: str


MODELS = {
    "OLS": Kind(False, False, False, "no spatial terms"),
    "LAG": Kind(True, False, False, "spatial lag"),
    "ERROR": Kind(False, True, False, "spatial error"),
    "SARAR": Kind(True, True, False, "lag and error"),
    "SLX": Kind(False, False, True, "WX terms"),
    "SDM": Kind(True, False, True, "lag and WX"),
    "SDEM": Kind(False, True, True, "error and WX"),
    "GNS": Kind(True, True, True, "lag, error and WX"),
}


@dataclass(eq=False)
class Candidate:
    """One model on one set of weights. It has no ``fit`` if it cannot be judged."""

    name: str
    weights: str | None
    structure: Structure
    lagged: list[int]  # the columns of X whose lags it has
    fit: Fit | None = None
    loglik: float = np.nan
    notes: list[str] = field(default_factory=list)

    @property
    def kind(self) -> Kind:
        return MODELS[self.name]

    @property
    def label(self) -> str:
        return self.name if self.weights is None else f"{self.name}[{self.weights}]"

    @property
    def parameters(self) -> int:
        return self.structure.design.k + self.structure.size

    def nests(self, other: "Candidate") -> bool:
        """Whether it has all of the other's terms."""
        same = other.weights in (None, self.weights)
        return same and all(
            a >= b for a, b in zip(self.kind[:3], other.kind[:3], strict=True)
        )


def _unidentified(structure: Structure, y: Array) -> str:
    """Why the spatial parameters cannot be estimated, if they cannot."""
    if structure.layout.size < structure.design.k + structure.size + 2:
        return "there are too few rows for its parameters"
    if not structure.size:
        return ""
    scorer = Scorer(structure, np.zeros(structure.size))
    data = scorer.observe(y[:, None])
    if not all(identified(scorer, data, [j]) for j in range(structure.size)):
        return "given its regressors, a spatial term cannot vary"
    if structure.size == 2 and structure.lag_weights == structure.error_weights:
        lagged = structure.layout.centre(structure.weights[0] @ structure.design.basis)
        if not structure.design.new_directions(lagged)[0]:
            return "with these regressors the lag and the error term can change places"
    return ""


def candidates_of(
    problem: Problem,
    rivals: dict[str | None, tuple[Weights, Weights]],
    names: list[str],
) -> list[Candidate]:
    """Each named model on each pair of lag and error weights, fitted to the data."""
    found: list[Candidate] = []
    plain = Structure(problem.design, problem.layout)
    for key, (lag, error) in rivals.items():
        durbin, lagged = problem.design, []
        if any(MODELS[name].wx for name in names):
            columns, kept = wx_columns(problem, (lag,))
            lagged = np.flatnonzero(problem.laggable)[kept].tolist()
            durbin = Design(np.hstack([problem.design.x, columns[:, kept]]))
        for name in names:
            kind = MODELS[name]
            own = key if any(kind[:3]) else None
            if any((other.name, other.weights) == (name, own) for other in found):
                continue
            structure = replace(
                plain,
                design=durbin if kind.wx else problem.design,
                lag_weights=(lag,) * kind.lag,
                error_weights=(error,) * kind.error,
            )
            found.append(Candidate(name, own, structure, lagged * kind.wx))
            _fit(found[-1], problem.y)
    return found


def _fit(candidate: Candidate, y: Array) -> None:
    structure = candidate.structure
    cause = _unidentified(structure, y)
    if candidate.kind.wx and not candidate.lagged:
        cause = "there is no WX term outside the span of X"
    if cause:
        candidate.notes.append(f"Not identified: {cause}.")
        return
    result = Fitter(structure, y, precision="quick")()
    if not result.converged or result.is_perfect(y):
        candidate.notes.append(
            "The fit failed: its likelihood has no maximum inside the stable region."
        )
        return
    candidate.fit, candidate.loglik = result, log_likelihood(structure, result)
    if result.rivals:
        candidate.notes.append("Its likelihood has a close second mode.")
    if absorbed(structure, y):
        candidate.notes.append(
            "Its regressors absorb most of the weights, so its spatial estimates are "
            "badly biased. The p-value allows for that."
        )


def highest_likelihoods(structure: Structure, y: Array) -> Array:
    """At each sample's highest mode, or its highest point if that is on the edge."""
    if not structure.size:
        e = structure.design.residuals(y)
        return gaussian(dot(e, e), structure.layout.size)
    values = highest(*find_modes(Autoregression(structure, y, "table"))).value
    return np.where(np.isfinite(values), values, np.nan)


@dataclass(frozen=True, eq=False)
class Rivals:
    """The candidates as one model, whose DGP has a column for each that is tested.

    A sample needs the fits of its own candidate and of the largest ones alone, since
    no model has a higher likelihood than one that nests it.
    """

    tested: list[Structure]
    largest: list[Structure]
    pool_values = 0

    @property
    def key(self) -> Hashable:
        return self

    @property
    def cost(self) -> float:
        return 6.0 * len(self.tested)

    @property
    def block_values(self) -> int:
        rows = self.tested[0].layout.rows
        return max(BLOCK_VALUES // len(self.tested), LEAST_WIDTH * rows)

    def simulator(self, dgp: DGP) -> Callable[[Array], list[Array]]:
        stops = np.cumsum([structure.size for structure in self.tested])
        thetas = np.split(dgp.theta, stops[:-1])
        responders = [s.responder(t) for s, t in zip(self.tested, thetas, strict=True)]
        return lambda shocks: [
            respond(dgp.mean[:, [j]], shocks[j]) for j, respond in enumerate(responders)
        ]

    def fit(self, samples: list[Array]) -> tuple[Array, Array]:
        """Each candidate's own log-likelihood on its samples, and the highest."""
        own = [
            highest_likelihoods(*pair)
            for pair in zip(self.tested, samples, strict=True)
        ]
        everything = np.hstack(samples)
        top = np.max([highest_likelihoods(s, everything) for s in self.largest], axis=0)
        return np.array(own).T, top.reshape(len(samples), -1).T


def likelihood_ratios(fits: tuple[Array, Array]) -> Array:
    own, top = fits
    return 2 * np.maximum(top - own, 0)


@dataclass(eq=False)
class CandidateSet:
    """The candidates that could be fitted, against the best of them."""

    candidates: list[Candidate]

    @lazy
    def fitted(self) -> list[Candidate]:
        return [candidate for candidate in self.candidates if candidate.fit]

    def ratio(self, candidate: Candidate) -> float:
        return 2 * (max(other.loglik for other in self.fitted) - candidate.loglik)

    def draws(self, settings: Settings) -> dict[str, Array]:
        """Each tested candidate's ratios, on samples from its own fit.

        The one with the highest likelihood has a ratio of zero, and needs none.
        """
        tested = [candidate for candidate in self.fitted if self.ratio(candidate) > 0]
        if not tested:
            return {}
        largest = [
            one.structure
            for one in self.fitted
            if not any(other.nests(one) for other in self.fitted if other is not one)
        ]
        fits = [(c.structure, c.fit) for c in tested if c.fit]
        dgp = DGP(
            np.concatenate([fit.theta for _, fit in fits]),
            np.column_stack([s.design.x @ fit.beta for s, fit in fits]),
            np.column_stack([restored_residuals(*pair) for pair in fits]),
        )
        model, layout = Rivals([s for s, _ in fits], largest), fits[0][0].layout
        columns = max(structure.design.k for structure in largest)
        most = workers_within(
            layout.rows * (4 * columns + 200) * len(largest),
            8 * len(tested) * min(model.block_values, layout.rows * settings.B),
            "Name fewer candidates with models=.",
        )
        draws = settings.draws(layout, "rademacher")
        experiment = Experiment(model, dgp, draws, {"ratios": likelihood_ratios})
        ratios = run_bootstrap([experiment], replace(settings, most_workers=most))[
            "ratios"
        ]
        return {candidate.label: ratios[:, j] for j, candidate in enumerate(tested)}
