"""The models that are compared: their fits to the data, and which nest which."""

from dataclasses import dataclass, field, replace

import numpy as np

from .._fitted.problem import Problem, problem_from, wx_columns
from .._fitted.record import Fitted
from .._lazy import lazy
from .._linalg.basis import Design
from .._linalg.weights import Weights
from .._models.families import PROCESSES
from .._models.fit import Fit, log_likelihood
from .._models.leverage import restored_residuals
from .._models.structure import Structure
from .._progress import progress_bar
from .._scores.absorption import biases
from .._scores.estimators import Fitter
from .._scores.hypothesis import identified
from .._scores.level import lagged_constant
from .._scores.scorer import Scorer
from .._types import Array
from .kinds import MODELS, Kind

# By name: the lag and the error weights. One pair alone has the name None.
NamedWeights = dict[str | None, tuple[Weights, Weights]]


def _spans_lags(model: Structure, columns: Array) -> bool:
    """Whether X spans these columns' lags. The first new one ends the search."""
    lags = (model.layout.centre(model.lag_weights[0] @ c[:, None]) for c in columns.T)
    return not any(model.design.new_directions(lag)[0] for lag in lags)


@dataclass(eq=False)
class Candidate:
    """One model on one set of weights. It has no ``fit`` if it cannot be judged."""

    name: str
    weights: str | None
    structure: Structure
    lagged: list[int]  # the columns of X whose lags it has
    wx_weights: Weights | None = None  # that made them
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

    @lazy
    def residuals(self) -> Array:
        """Those that its draws are made from."""
        assert self.fit
        return restored_residuals(self.structure, self.fit)

    @lazy
    def _has_every_lag(self) -> bool:
        """Whether its WX terms can undo what its lag does to the mean of y."""
        model = self.structure
        x = model.design.x[:, : model.design.k - len(self.lagged)]
        return self.kind.lag and _spans_lags(model, x)

    def _error_factors(self) -> list[Weights]:
        """The matrix of each autoregressive factor of its errors."""
        return list(self.structure.error_weights[: -1 if self.kind.is_far else None])

    def nests(self, other: "Candidate") -> bool:
        """Whether every fit of the other is one of its own, so that it is never lower.

        Each of the other's terms needs one of its own, on the same weights. A lag can
        stand for an error factor if WX terms undo its part in the mean, which is the
        common-factor restriction. The first factor of far errors is never negative, so
        it can stand for no ordinary one.
        """
        own, theirs = self.structure, other.structure
        has_wx = self.kind.wx and self.wx_weights is other.wx_weights
        if (other.kind.wx and not has_wx) or (
            theirs.p and own.lag_weights != theirs.lag_weights
        ):
            return False
        spare, wanted = self._error_factors(), other._error_factors()
        if other.kind.is_far and not (self.kind.is_far and spare[0] is wanted.pop(0)):
            return False
        spare = spare[self.kind.is_far :]
        # With WX terms in the other's mean, undoing the lag would take W W X.
        if self._has_every_lag and not (theirs.p or other.kind.wx):
            spare.append(own.lag_weights[0])
        remaining = iter(spare)
        return all(any(w is one for one in remaining) for w in wanted)


def _unidentified(structure: Structure, y: Array) -> str:
    """Why the spatial parameters cannot be estimated, if they cannot."""
    if structure.layout.size < structure.design.k + structure.size + 2:
        return "there are too few rows for its parameters"
    if not structure.size:
        return ""
    if structure.process:  # whose scores at zero are those of its first filter
        errors = structure.error_weights[:1]
        structure = replace(structure, error_weights=errors, process=None)
    scorer = Scorer(structure, np.zeros(structure.size))
    data = scorer.observe(y[:, None])
    if not all(identified(scorer, data, [j]) for j in range(structure.size)):
        return "given its regressors, a spatial term cannot vary"
    is_pair = structure.size == 2 and structure.lag_weights == structure.error_weights
    if is_pair and _spans_lags(structure, structure.design.basis):
        return "with these regressors the lag and the error term can change places"
    return ""


def problem_on(fitted: Fitted, pairs: NamedWeights) -> tuple[Problem, NamedWeights]:
    """The data, and the pairs of weights, with their units in the problem's order."""
    lags, errors = zip(*pairs.values(), strict=True)
    problem = problem_from(fitted, lags, errors).reordered()
    arranged = zip(problem.lag_weights, problem.error_weights, strict=True)
    return problem, dict(zip(pairs, arranged, strict=True))


def candidates_of(
    problem: Problem,
    pairs: NamedWeights,
    names: list[str],
    progress: bool | None = False,
) -> list[Candidate]:
    """Each named model on each pair of lag and error weights, fitted to the data."""
    found: list[Candidate] = []
    plain = Structure(problem.design, problem.layout)
    for key, (lag, error) in pairs.items():
        durbin, lagged = problem.design, []
        if any(MODELS[name].wx for name in names):
            columns, kept = wx_columns(problem, (lag,), problem.may_spill)
            lagged = np.flatnonzero(problem.may_spill)[kept].tolist()
            durbin = Design(np.hstack([problem.design.x, columns[:, kept]]))
        for name in names:
            kind = MODELS[name]
            own = key if any(kind[:3]) else None
            if any((other.name, other.weights) == (name, own) for other in found):
                continue
            errors: tuple[Weights, ...] = (error,) if kind.error else ()
            if kind.process:
                errors = PROCESSES[kind.process].weights_for(error, lag)
            structure = replace(
                plain,
                design=durbin if kind.wx else problem.design,
                lag_weights=(lag,) if kind.lag else (),
                error_weights=errors,
                process=kind.process,
            )
            wx = (lagged, lag) if kind.wx else ([], None)
            found.append(Candidate(name, own, structure, *wx))
    with progress_bar(progress, len(found), "model") as bar:
        for candidate in found:
            _fit(candidate, problem.y)
            bar.advance(1)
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
    if lagged_constant(structure, structure.lag_weights).size:
        candidate.notes.append(
            "The weights' rows have unequal sums, so its lag depends on where y has "
            "its zero. With those sums among the regressors it would not."
        )
    if biases(structure, y).at_fault:
        candidate.notes.append(
            "Its regressors absorb most of the weights, so its spatial estimates are "
            "badly biased. The p-value allows for that."
        )
