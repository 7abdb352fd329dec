"""The bootstrap of the estimators with no likelihood: holes, and dynamic panels."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._adjusted.equations import Equations, Solved
from .._adjusted.horizons import Horizons
from .._estimators import dynamic_fit
from .._estimators.holes import equations_of
from .._fitted.methods import DynamicScores
from .._fitted.problem import Problem
from .._fitted.record import Fitted
from .._lazy import lazy
from .._linalg.sizes import BLOCK_VALUES
from .._models.impacts import IMPACT_KINDS
from .._models.layout import Layout
from .._models.samples import DGP, Resampler
from .._models.structure import EDGE_MARGIN, Structure
from .._types import Array
from .effects import effects_of
from .estimates import Estimation, Round
from .studentized import Studentized, with_steady_errors


@dataclass(frozen=True, eq=False)
class _Resolved(Resampler):
    """Samples from these true coefficients, solved as the data were."""

    equations: Equations
    truth: Array
    cost = 20.0

    @property
    def block_values(self) -> int:
        """Each sample holds a column for each coefficient, and several more."""
        return 8 * BLOCK_VALUES // (len(self.truth) + 8)

    def simulator(self, _: DGP) -> Callable[[Array], Array]:
        return self.equations.simulator(self.truth)

    def fit(self, samples: Array) -> Solved:
        return self.equations.solved(samples, self.truth[-len(self.equations.scale) :])


@dataclass(eq=False)
class AdjustedEstimation(Estimation):
    """``structure`` has the filters' parameters, which are the last coefficients."""

    structure: Structure
    data: Solved
    horizons: Horizons | None = None  # of a dynamic panel

    def __post_init__(self) -> None:
        # With holes the t ratios use the units' spread, which misses a part of theta's.
        self.is_rough = self.horizons is None

    @property
    def layout(self) -> Layout:
        return self.data.equations.layout

    @lazy
    def observed(self) -> tuple[Array, Array]:
        return self.data.coefficients[0], self.covariances(self.data)[0]

    @property
    def innovations(self) -> Array:
        e = self.data.e[0]
        return self.structure.layout.transform(e) if self.horizons else e

    def model_and_dgp(self, coefficients: Array) -> tuple[Resampler, DGP]:
        equations = self.data.equations
        dgp = DGP(coefficients, np.empty(0), equations.shocks(self.data))
        return _Resolved(equations, coefficients), dgp

    def coefficients(self, refits: Solved) -> Array:
        return refits.coefficients

    def covariances(self, refits: Solved) -> Array:
        return refits.equations.draw_covariance(refits)

    def on_edge(self, refits: Solved) -> Array:  # type: ignore[override]
        return ~refits.equations.stable(refits.theta * (1 + EDGE_MARGIN))

    def has_strayed(self, refits: Solved) -> Array:  # type: ignore[override]
        return np.zeros(len(refits.theta), dtype=bool)

    def room_for(self, correction: Array) -> float:
        """Draws need a long run if the data have one, and a series that converges."""
        share, start = super().room_for(correction), self.observed[0]
        equations, horizons = self.data.equations, self.horizons

        def is_inside(own: Array) -> bool:
            settles = horizons is None or horizons.settles(np.array([start, own]))
            stable = equations.stable(own[None, -len(equations.scale) :])[0]
            return bool(stable and (np.all(settles) or not np.any(settles)))

        while not is_inside(start + share * correction) and share > 1e-3:
            share /= 2
        return share if share > 1e-3 else 0.0


def adjusted_estimation(fitted: Fitted, problem: Problem) -> AdjustedEstimation:
    """Our own fit of a dynamic panel or of a map with holes, at its estimates."""
    if isinstance(method := fitted.method, DynamicScores):
        data = dynamic_fit.equations_of(fitted).fitted(method.qml)
        return AdjustedEstimation(problem.null, data, dynamic_fit.horizons_of(fitted))

    def solved() -> Solved:
        holes = equations_of(problem.null, fitted.data.x)
        y = holes.layout.unstacked(fitted.data.y)
        return holes.fitted(y, fitted.estimates.theta)

    # Its tables are most of the work, and the doubts of its estimates need them too.
    return AdjustedEstimation(problem.null, problem.weights[0].kept(problem, solved))


def long_run_of(
    estimation: AdjustedEstimation,
    observed: tuple[Array, Array],
    first: Round,
    second: Round,
) -> Studentized | None:
    """None if the model or its estimates have no long run."""
    if (horizons := estimation.horizons) is None:
        return None

    def extended(draws: Round) -> Round:
        estimates, covariances = horizons.extended(draws.estimates, draws.covariances)
        (truth,), _ = horizons.extended(draws.truth[None], None)
        return draws._replace(truth=truth, estimates=estimates, covariances=covariances)

    if not horizons.settles(observed[0][None])[0]:
        return None
    (own,), covariance = horizons.extended(observed[0][None], observed[1][None])
    assert covariance is not None and second.covariances is not None
    found = effects_of(
        horizons.long, (own, covariance[0]), extended(first), extended(second)
    )
    # Draws past the unit root are the far tail, and must not be left out of it.
    is_past = ~horizons.settles(second.estimates)
    linear = horizons.linear_ratios(
        second.truth, second.estimates[is_past], second.covariances[is_past]
    )
    found.ratios[is_past] = np.repeat(linear, len(IMPACT_KINDS), axis=1)
    return with_steady_errors(found, first.is_fitted)
