"""The models that are compared: their fits to the data, and which nest which."""

from dataclasses import dataclass, field, replace

import numpy as np

from .._inputs.problem import Problem, problem_from, wx_columns
from .._inputs.user_model import UserModel
from .._lazy import lazy
from .._linalg.basis import Design
from .._linalg.weights import Weights
from .._models.families import PROCESSES
from .._models.fit import Fit, log_likelihood
from .._models.structure import Structure
from .._progress import progress_bar
from .._scores.absorption import absorbed
from .._scores.estimators import Fitter
from .._scores.hypothesis import identified
from .._scores.level import lagged_constant
from .._scores.scorer import Scorer
from .._team import parallel_map
from .._types import Array
from .kinds import MODELS, Kind

# By name: the lag and the error weights. One pair alone has the name None.
NamedWeights = dict[str | None, tuple[Weights, Weights]]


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

    @lazy
    def _has_every_lag(self) -> bool:
        """Whether its WX terms can undo what its lag does to the mean of y."""
        model = self.structure
        if not (self.kind.lag and self.kind.wx):
            return False
        x = model.design.x[:, : model.design.k - len(self.lagged)]
        lagged = model.layout.centre(model.lag_weights[0] @ x)
        return not model.design.new_directions(lagged)[0]

    def nests(self, other: "Candidate") -> bool:
        """Whether every fit of the other is one of its own, so that it is never lower.

        Far errors have no negative lam, and so do not nest the ordinary ones. A twin is
        nested by the common-factor restriction, which turns a lag into an error filter.
        """
        own, theirs = self.kind, other.kind
        if other.weights not in (None, self.weights):
            return False
        if theirs.error and own.is_far != theirs.is_far:
            return False
        if theirs.is_twin and not (own.is_twin or self._has_every_lag):
            return False
        return all(a >= b for a, b in zip(own[:3], theirs[:3], strict=True))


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
    if structure.size == 2 and structure.lag_weights == structure.error_weights:
        lagged = structure.layout.centre(structure.weights[0] @ structure.design.basis)
        if not structure.design.new_directions(lagged)[0]:
            return "with these regressors the lag and the error term can change places"
    return ""


def problem_on(user: UserModel, pairs: NamedWeights) -> tuple[Problem, NamedWeights]:
    """The data, and the pairs of weights, with their units in the problem's order."""
    lags, errors = zip(*pairs.values(), strict=True)
    problem = problem_from(user, lags, errors).reordered()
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
            columns, kept = wx_columns(problem, (lag,))
            lagged = np.flatnonzero(problem.laggable)[kept].tolist()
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
            found.append(Candidate(name, own, structure, lagged if kind.wx else []))
    with progress_bar(progress, len(found), "model") as bar:

        def fit(candidate: Candidate) -> None:
            _fit(candidate, problem.y)
            bar.advance(1)

        parallel_map(fit, found)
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
    if absorbed(structure, y):
        candidate.notes.append(
            "Its regressors absorb most of the weights, so its spatial estimates are "
            "badly biased. The p-value allows for that."
        )
