"""A statistic on many samples, with the null's spatial parameters re-estimated on each.

Small models are refitted directly, in stacks. Otherwise the scores and variances of
all samples are computed at a few values of the parameters, where they share their
matrices, and are interpolated to each sample's own estimate. Samples for which the
interpolation does not settle are refitted directly.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._linalg.leja import Interpolator
from .._linalg.newton import solve_each
from .._linalg.probes import Probes
from .._models.fit import estimate
from .._models.generators import is_small, stack_size
from .._types import Array
from .catalogue import Form
from .frame import Frame
from .hypothesis import Hypothesis
from .moments import Moments

# A sample has settled when one more round moves its statistic by less than this, and
# the round before by less than a hundred times as much.
TOLERANCE = 1e-7
_CHUNK_VALUES = 2**22
_MAX_DEGREE = 36
_REACH = 2.0  # how far from the cloud, in its half-widths, a root may be sought


def _nothing() -> None:
    """The default report of progress."""


@dataclass(frozen=True, eq=False)
class Refit:
    """One statistic. ``centre`` is a typical estimate, such as the true value."""

    hypothesis: Hypothesis
    form: Form
    centre: Array
    probes: Probes
    tick: Callable[[], None] = _nothing

    def __call__(self, y: Array) -> Array:
        """The statistic of each column of y, NaN where the null fit fails."""
        values = np.full(y.shape[1], np.nan)
        if self._interpolation_pays(y.shape[1]):
            values = self._interpolated(y)
        if (left := np.isnan(values)).any():
            values[left] = self.direct(y[:, left])
        return values

    def _interpolation_pays(self, count: int) -> bool:
        model, free = self.hypothesis.terms.structure, len(self.hypothesis.free)
        if free == 1 or model.units > 250:
            return True
        # Two parameters take about a hundred nodes, and more in a small SARAR model.
        return (
            free == 2 and count > 150 and (model.family != "sarar" or model.units > 150)
        )

    def _frame(self, theta: Array) -> Frame:
        self.tick()
        terms, explicit = self.hypothesis.terms, self.form.explicit
        return Frame(terms, theta, explicit=explicit, probes=self.probes)

    def direct(self, y: Array) -> Array:
        model = self.hypothesis.terms.structure
        step = stack_size(model) if is_small(model) else 1
        values = np.full(y.shape[1], np.nan)
        for batch in _chunks(
            np.arange(y.shape[1]), 64 * step if is_small(model) else 1
        ):
            theta, converged = estimate(
                model,
                y[:, batch],
                self.hypothesis.fixed,
                robust=self.form.robust,
                probes=self.probes,
            )
            for rows in _chunks(np.flatnonzero(converged), step):
                frame = self._frame(theta[rows] if step > 1 else theta[rows[0]])
                moments = self.form.moments(frame, frame.observe(y[:, batch[rows]]))
                values[batch[rows]] = self.hypothesis.statistic(moments)
        return values

    def _at(self, estimates: Array, y: Array) -> Array:
        """Each sample's S, V and D at one theta, as (samples, 1 + 2 J, J)."""
        frame, parts = self._frame(self.hypothesis.theta(estimates)), []
        step = max(1, _CHUNK_VALUES // len(y))
        for start in range(0, y.shape[1], step):
            sample = frame.observe(y[:, start : start + step])
            S, V, D = self.form.moments(frame, sample)
            parts.append(np.concatenate([S[:, None], V, D], axis=1))
        return np.concatenate(parts)

    def _first_guess(self, y: Array) -> tuple[Array, bool]:
        """Rough estimates, and whether they are near each sample's highest mode."""
        model, free = self.hypothesis.terms.structure, self.hypothesis.free
        null = model.subset(self.hypothesis.fixed != 0)
        if model.family == "sarar" and max(null.p, null.size - null.p) == 1:
            theta = estimate(model, y, self.hypothesis.fixed, rough_only=True)[0]
            return theta[:, free], True
        S, _, D = _unpack(self._at(self.centre, y))
        step = solve_each(D[:, free[:, None], free], S[:, free])
        limit = model.scale[free]
        return self.centre + np.clip(np.nan_to_num(step), -limit, limit), False

    def _interpolated(self, y: Array) -> Array:
        hypothesis, count = self.hypothesis, y.shape[1]
        model, free = hypothesis.terms.structure, hypothesis.free
        values, settled = np.full(count, np.nan), np.zeros(count, dtype=bool)
        if count < 8 * len(free):
            return values
        guess, anchored = self._first_guess(y)
        pool = guess[model.stable(hypothesis.theta(guess))]
        if len(pool) < 8 * len(free):
            return values
        interpolator = Interpolator(pool)
        # What one node costs, in direct refits.
        node_cost = 0.2 if model.units > 250 else 1.0 if self.form.robust else 2.0
        table: list[Array] = []
        estimates, change = guess, np.full(count, np.inf)
        for degree in range(2, _MAX_DEGREE + 1, 2 if len(free) == 1 else 1):
            needed = interpolator.size(degree)
            cost = (needed - len(table)) * node_cost
            if needed > len(pool) or np.count_nonzero(~settled) <= cost:
                break
            table += [self._at(node, y) for node in interpolator.grow(degree, pool)]
            try:
                coefficients = interpolator.coefficients(np.array(table))
            except np.linalg.LinAlgError:
                break
            start = guess if anchored else estimates
            estimates, found = _roots(interpolator, coefficients[:, :, 0, free], start)
            if anchored and not self.form.robust:
                found &= np.abs((estimates - guess) / model.scale[free]).max(1) < 0.05
            packed = np.einsum(
                "bt,tbij->bij", interpolator.basis(estimates), coefficients
            )
            previous = values
            values = np.where(found, hypothesis.statistic(_unpack(packed)), np.nan)
            before, change = change, np.abs(values - previous)
            settled = (change < TOLERANCE) & (before < 100 * TOLERANCE)
        settled[settled] = model.stable(hypothesis.theta(estimates[settled]))
        return np.where(settled, values, np.nan)


def _chunks(rows: Array, size: int) -> list[Array]:
    return [rows[start : start + size] for start in range(0, len(rows), size)]


def _unpack(packed: Array) -> Moments:
    size = packed.shape[-1]
    return Moments(packed[:, 0], packed[:, 1 : 1 + size], packed[:, 1 + size :])


def _roots(
    interpolator: Interpolator, scores: Array, start: Array
) -> tuple[Array, Array]:
    """Where each sample's interpolated scores vanish as they do at a maximum."""
    x, scores = start.copy(), scores.swapaxes(0, 1)
    found, rows = np.zeros(len(x), dtype=bool), np.arange(len(x))
    for _ in range(12):
        own = scores[rows]
        slope = -(interpolator.gradients(x[rows]) @ own).swapaxes(1, 2)
        step = solve_each(slope, (interpolator.basis(x[rows])[:, None] @ own)[:, 0])
        before = interpolator.coordinates(x[rows])
        x[rows] += step
        after = interpolator.coordinates(x[rows])
        done = np.abs(after - before).max(axis=1) < 1e-7
        if done.any():
            found[rows[done]] = np.linalg.eigvals(slope[done]).real.min(axis=1) > 0
        rows = rows[~done & (np.abs(after).max(axis=1) < _REACH)]
        if not len(rows):
            break
    return np.where(found[:, None], x, start), found
