"""SARAR and MESS models, fitted to a block of samples at once.

A first-order SARAR model costs little in n, given its samples' cross products and the
tables of its weights. Any other has its scores computed for all samples at a few
values of theta, where they share their matrices, and interpolated to each one's root.
Samples on which that does not settle are fitted one by one.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .. import _progress
from .._linalg import sizes
from .._linalg.cloud import interpolated_roots
from .._linalg.newton import solve_each
from .._linalg.probes import Probes
from .._linalg.sizes import BLOCK_VALUES, LEAST_WIDTH, POOL_VALUES
from .._linalg.tall import dot
from .._models.autoregression import likelihood_of
from .._models.fit import inside, without_zeros
from .._models.likelihood import Regressing
from .._models.linear import Filtered, Linear
from .._models.modes import find_modes, highest
from .._models.samples import DGP, Refits
from .._models.structure import Structure
from .._types import Array
from .centres import direct_centres
from .estimators import centring, solve_robust
from .generators import is_separable, is_small, stack_size

# On the last step, which is still taken: the error left is far smaller.
_STEP_TOLERANCE = 3e-6
_ROOT_TOLERANCE = 1e-6  # on the last change of an interpolated root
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
class Spatial:
    """``fixed`` is NaN for the parameters that are estimated, near ``typical``."""

    structure: Structure
    fixed: Array
    estimator: str
    typical: Array
    probes: Probes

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
        count = y.shape[1]
        likelihood = likelihood_of(model, y, "table") if self._by_tables else None
        if likelihood:
            theta, *rest = self._direct(likelihood, held)
        else:
            theta, *rest = self._without_tables(model, held, y)
        whole = np.zeros((count, self.structure.size))
        whole[:, active] = theta
        return Refits(model.layout, whole, *rest)

    def _without_tables(
        self, model: Structure, held: Array, y: Array
    ) -> tuple[Array, ...]:
        count = y.shape[1]
        theta = np.tile(self.typical[self.fixed != 0], (count, 1))
        coordinates, e = np.zeros((model.design.k, count)), np.empty(y.shape)
        converged = np.zeros(count, dtype=bool)
        if _interpolation_pays(model, held, count):
            converged = self._interpolate(model, held, y, theta, coordinates)
            for part in _chunks(*y.shape):
                rho, lam = model.split(theta[part])
                u = model.lag.apply(rho, y[:, part, None])[:, :, 0]
                coordinates[:, part] += model.design.basis.T @ u
                u = u - model.design.basis @ coordinates[:, part]
                e[:, part] = model.layout.centre(model.error.apply(lam, u[:, :, None]))[
                    :, :, 0
                ]
        left = np.flatnonzero(~converged)
        step = 64 * stack_size(model) if is_small(model) else 1
        for start in range(0, len(left), step):
            run = left[start : start + step]
            likelihood = likelihood_of(model, y.take(run, axis=1), "table")
            found = self._direct(likelihood, held)
            theta[run], coordinates[:, run], e[:, run], converged[run] = found
            _progress.report((start + len(run)) / len(left))
        return theta, coordinates, e, converged

    def _direct(self, likelihood: Regressing, held: Array) -> tuple[Array, ...]:
        best = highest(*find_modes(likelihood, held))
        if self.estimator != "qml":
            free = np.isnan(held)
            best = solve_robust(
                likelihood, best, free, self.estimator, self.probes, _STEP_TOLERANCE
            )
        fitted = likelihood.regress(best.x, np.arange(likelihood.samples))
        return best.x, *fitted, inside(likelihood.structure, best)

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
        self, model: Structure, held: Array, y: Array, theta: Array, coordinates: Array
    ) -> Array:
        """Fill in the thetas that settle, and their coordinates' moves. Say which."""
        free, start = np.flatnonzero(np.isnan(held)), theta[0].copy()
        columns = [*free, *range(model.size, model.size + model.design.k)]

        def embed(x: Array) -> Array:
            whole = np.tile(start, (len(x), 1))
            whole[:, free] = x
            return whole

        def at(x: Array) -> Array:
            return self._scores(model, embed(x[None])[0], y)[:, columns]

        scale, size = model.scale[free], len(free)
        if model.is_first_order:  # start from each sample's highest mode
            modes = find_modes(likelihood_of(model, y, "table"), held)
            guess = highest(*modes).x[:, free]
        else:  # one step of scoring, with the samples' mean slope
            scores = at(start[free])[:, :size]
            moved = [at(start[free] - move)[:, :size] for move in np.diag(1e-4 * scale)]
            slope = (np.stack(moved, axis=2) - scores[:, :, None]) / (1e-4 * scale)
            step = solve_each(slope.mean(axis=0, keepdims=True), scores.T[None])[0].T
            guess = start[free] + np.clip(np.nan_to_num(step), -scale, scale)
        # What one node costs, in direct fits.
        node_cost = (
            0.2
            if model.units > sizes.DENSE_UNITS
            else 1.0
            if self.estimator != "qml"
            else 2.0
        )
        pool = guess[model.stable(embed(guess))]
        x, rest, settled = interpolated_roots(
            at, guess, pool, node_cost, _ROOT_TOLERANCE * scale
        )
        if settled.any():
            settled[settled] = model.stable(embed(x[settled]))
            theta[settled], coordinates[:, settled] = embed(x[settled]), rest[settled].T
        return settled


def _interpolation_pays(model: Structure, held: Array, count: int) -> bool:
    free = np.count_nonzero(np.isnan(held))
    if count < 8 * free:
        return False
    # Two parameters take several dozen nodes, and three some hundreds.
    return free == 1 or model.units > sizes.DENSE_UNITS or (free == 2 and count > 150)
