"""SARAR and MESS models, fitted to a block of samples at once.

A first-order SARAR model costs little in n, given its samples' cross products and the
tables of its weights. Any other has its scores computed for all samples at a few
values of theta, where they share their matrices, and interpolated to each one's root.
Samples on which that does not settle are fitted one by one.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .. import _progress
from .._linalg import sizes
from .._linalg.cloud import interpolated_roots
from .._linalg.logdet import has_patches
from .._linalg.newton import Solution, solve_each
from .._linalg.probes import Probes
from .._linalg.sizes import BLOCK_VALUES, LEAST_WIDTH, POOL_VALUES
from .._linalg.tall import dot
from .._models.autoregression import likelihood_of
from .._models.filters import Precision
from .._models.fit import inside, without_zeros
from .._models.likelihood import Regressing
from .._models.linear import Filtered, Linear
from .._models.modes import find_modes
from .._models.peaks import best_of, firsts
from .._models.samples import DGP, Refits, Resampler
from .._models.structure import Structure
from .._types import Array
from .centres import direct_centres
from .estimators import centring, solve_robust
from .generators import is_separable, is_small

# The step that ends a draw's climb. It is still taken, and leaves far less.
_CLIMB_TOLERANCE = 5e-5
# The last step of a draw's robust fit, and the last change of an interpolated root.
# Either leaves a statistic's error below ``own_theta.EXACT``.
_STEP_TOLERANCE = 2e-6
# The most draws that share their nodes. With more, the nodes' cost is already small,
# and one task would leave other threads idle.
_MOST_POOLED = 1024


def _block_samples(rows: int) -> int:
    """Solves gain from twice the least width, until such blocks grow large."""
    widest = min(2 * LEAST_WIDTH, 2 * BLOCK_VALUES // rows)
    return max(LEAST_WIDTH, widest, BLOCK_VALUES // rows)


def _chunks(rows: int, count: int) -> list[slice]:
    step = _block_samples(rows)
    return [slice(start, start + step) for start in range(0, count, step)]


def pool_values(rows: int) -> int:
    """Samples share the work at each theta, so as many as fit are refitted together."""
    return min(POOL_VALUES, _MOST_POOLED * rows)


@dataclass(frozen=True, eq=False)
class Spatial(Resampler):
    """``fixed`` is NaN for the parameters that are estimated, near ``typical``.

    A sample is fitted at its highest mode, or with ``keeps_mode`` at the nearest one.
    """

    structure: Structure
    fixed: Array
    estimator: str
    typical: Array
    probes: Probes
    keeps_mode: bool = False

    @property
    def key(self) -> Hashable:
        return self.structure, self.fixed.tobytes(), self.estimator

    @property
    def _by_tables(self) -> bool:
        model = without_zeros(self.structure, self.fixed)[0]
        return is_separable(model) or (model.is_first_order and self.estimator == "qml")

    @property
    def block_values(self) -> int:
        rows = self.structure.layout.rows
        return _block_samples(rows) * rows if self._by_tables else self.pool_values

    @property
    def pool_values(self) -> int:
        return pool_values(self.structure.layout.rows)

    @property
    def cost(self) -> float:
        each = 4.0 if self.estimator == "qml" else 12.0
        return each * int(np.isnan(self.fixed).sum())

    def simulator(self, dgp: DGP) -> Callable[[Array], Array]:
        return partial(self.structure.responder(dgp.theta), dgp.mean[:, None])

    def fit(self, y: Array) -> Refits:
        model, held, active = without_zeros(self.structure, self.fixed)
        if self._by_tables:
            found = self._direct(likelihood_of(model, y, "table"), held)
        else:
            found = self._without_tables(model, held, y)
        theta = np.zeros((y.shape[1], self.structure.size))
        theta[:, active] = found.theta
        return replace(found, theta=theta)

    def _without_tables(self, model: Structure, held: Array, y: Array) -> Refits:
        count = y.shape[1]
        found = Refits(
            model.layout,
            np.tile(self.typical[self.fixed != 0], (count, 1)),
            np.zeros((model.design.k, count)),
            np.empty(y.shape),
            np.zeros(count, dtype=bool),
            is_outranked=np.zeros(count, dtype=bool),
        )
        if not _is_tabulated(model, count) and _interpolation_pays(model, held, count):
            self._interpolate(model, held, y, found)
            for part in _chunks(*y.shape):
                rho, lam = model.split(found.theta[part])
                u = model.lag.apply(rho, y[:, part, None])[:, :, 0]
                found.coordinates[:, part] += model.design.basis.T @ u
                u = u - model.design.basis @ found.coordinates[:, part]
                e = model.error.apply(lam, u[:, :, None])[:, :, 0]
                found.e[:, part] = model.layout.centre(e)
        left = int(np.count_nonzero(~found.converged))
        if _is_tabulated(model, left) or not is_small(model):
            self._fill(model, held, y, found, "table")
        if is_small(model):  # a table's seams can stop a search short of its end
            self._fill(model, held, y, found, "exact")
        if not model.lag.is_linear:  # a block's Hessian is rough, and one sample's not
            self._fill(model, held, y, found, "exact", most=1)
        return found

    def _fill(
        self,
        model: Structure,
        held: Array,
        y: Array,
        found: Refits,
        way: Precision,
        most: int = _MOST_POOLED,
    ) -> None:
        """Fit directly the samples that have not converged."""
        left = np.flatnonzero(~found.converged)
        is_joint = is_small(model) or _is_tabulated(model, len(left))
        step = most if is_joint else 1
        for start in range(0, len(left), step):
            run = left[start : start + step]
            own = self._direct(likelihood_of(model, y.take(run, axis=1), way), held)
            found.theta[run], found.converged[run] = own.theta, own.converged
            found.coordinates[:, run], found.e[:, run] = own.coordinates, own.e
            found.is_outranked[run] = own.is_outranked
            _progress.report((start + len(run)) / len(left))

    def _mode(self, likelihood: Regressing, held: Array) -> tuple[Solution, Array]:
        """Each sample's mode, and whether it has a higher one."""
        # With one of a filter's parameters held, the others may lie beyond the grid.
        model, typical = likelihood.structure, self.typical[self.fixed != 0]
        is_held = not (model.is_first_order or np.isnan(held).all())
        near = typical if is_held else None
        modes, owner = find_modes(
            likelihood, held, near=near, tolerance=_CLIMB_TOLERANCE
        )
        best = chosen = modes.take(firsts(owner))
        if self.keeps_mode:
            gaps = (modes.x - self.typical) / likelihood.scale
            distances = np.square(gaps).sum(axis=1)
            chosen = modes.take(best_of(owner, ~modes.converged, distances))
        return chosen, best.value > chosen.value + 1e-6

    def _direct(self, likelihood: Regressing, held: Array) -> Refits:
        best, is_outranked = self._mode(likelihood, held)
        if self.estimator != "qml":
            free = np.isnan(held)
            # The more rows, the nearer the likelihood's Hessian is to the true slope,
            # and the less error a step leaves.
            last = _STEP_TOLERANCE * np.clip(likelihood.n / 100, 1, 50)
            best = solve_robust(
                likelihood, best, free, self.estimator, self.probes, last
            )
        coordinates, e = likelihood.regress(best.x, np.arange(likelihood.samples))
        converged, layout = inside(likelihood.structure, best), self.structure.layout
        return Refits(
            layout, best.x, coordinates, e, converged, is_outranked=is_outranked
        )

    def _scores(self, model: Structure, theta: Array, y: Array) -> Array:
        """Each sample's scores at one theta, and how far B moves its coordinates.

        Unlike the coordinates themselves, that does not grow with the level of y.
        """
        rho, lam = model.split(theta[None])
        linear, basis = Linear(model, theta), model.design.basis
        centres = list(direct_centres(model, theta[None], self.probes))
        parts = []
        for part in _chunks(*y.shape):
            Ay, slopes = model.lag.tangents(rho, y[:, None, part])
            filtered = model.error.apply(lam, Ay)[:, 0]
            refits = linear.fit(Filtered(0.0, filtered))
            c, e = refits.coordinates, refits.e
            tangents = [
                model.error.apply(lam, model.design.residuals(s)) for s in slopes
            ]
            tangents += model.error.tangents(lam, Ay - (basis @ c)[:, None])[1]
            scores = np.column_stack([dot(tangent[:, 0], e) for tangent in tangents])
            scores -= centring(model, self.estimator, centres, theta[None], c, e)
            parts.append(np.hstack([scores, (c - basis.T @ Ay[:, 0]).T]))
        return np.concatenate(parts)

    def _interpolate(
        self, model: Structure, held: Array, y: Array, found: Refits
    ) -> None:
        """Fill in the thetas that settle, and how far B moves their coordinates."""
        free, start = np.flatnonzero(np.isnan(held)), found.theta[0].copy()
        columns = [*free, *range(model.size, model.size + model.design.k)]

        def embed(x: Array) -> Array:
            whole = np.tile(start, (len(x), 1))
            whole[:, free] = x
            return whole

        def at(x: Array) -> Array:
            return self._scores(model, embed(x[None])[0], y)[:, columns]

        scale, size = model.scale[free], len(free)
        # One step of scoring, with the samples' mean slope.
        scores = at(start[free])[:, :size]
        moved = [at(start[free] - move)[:, :size] for move in np.diag(1e-4 * scale)]
        slope = (np.stack(moved, axis=2) - scores[:, :, None]) / (1e-4 * scale)
        step = solve_each(slope.mean(axis=0, keepdims=True), scores.T[None])[0].T
        guess = start[free] + np.clip(np.nan_to_num(step), -scale, scale)
        node_cost = 2.0 if self.estimator == "qml" else 1.0  # in direct fits
        if (
            model.units > sizes.DENSE_UNITS
        ):  # where each direct fit needs its own factors
            node_cost = 0.2
        pool = guess[model.stable(embed(guess))]
        x, rest, settled = interpolated_roots(
            at, guess, pool, node_cost, _STEP_TOLERANCE * scale
        )
        if settled.any():
            settled[settled] = model.stable(embed(x[settled]))
            found.theta[settled], found.converged = embed(x[settled]), settled
            found.coordinates[:, settled] = rest[settled].T


def _is_tabulated(model: Structure, count: int) -> bool:
    """Whether the likelihood needs only cross products and tables."""
    filters = model.lag_weights, model.error_weights
    has_tables = all(len(own) < 2 or has_patches(own, count) for own in filters)
    return model.lag.is_linear and has_tables


def _interpolation_pays(model: Structure, held: Array, count: int) -> bool:
    free = np.count_nonzero(np.isnan(held))
    if count < 8 * free:
        return False
    # Two parameters take several dozen nodes, and three some hundreds.
    return free == 1 or model.units > sizes.DENSE_UNITS or (free == 2 and count > 150)
