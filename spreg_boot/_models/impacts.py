"""Direct, indirect and total effects (LeSage and Pace 2009), by the delta method.

A regressor's effects are the matrix ``A^-1 sum(beta_l W^l diag(d))``, where d is one
for a plain regressor and otherwise its column's derivative. The direct impact is its
mean diagonal, and the total its mean row sum. Both are linear in beta, with multipliers
that depend on rho alone, so draws share a table of them. Coefficients are (s, size).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._lazy import lazy
from .._linalg.kriging import Kriged
from .._linalg.logdet import has_patches
from .._linalg.probes import Probes, choose_probes
from .._linalg.table import Table, relative
from .._linalg.tall import dot
from .._linalg.weights import Weights
from .._types import Array
from .cells import unit_means
from .filters import LEAST_ROOM, Filter, Precision
from .layout import Layout

IMPACT_KINDS = ("direct", "indirect", "total")
# The relative error allowed in a draw's multipliers, which is far below the printed
# digits of an impact.
_TOLERANCE = 1e-5
# The same in several parameters, times the root of n. It is about the share of a
# standard error by which a draw's impact errs.
_CLOUD_ERROR = 1e-3


class Effects(NamedTuple):
    """Impacts and their standard errors, (s, variables, kinds).

    ``multiplier_moments`` has one more axis, with what ``fieller`` needs: each impact's
    covariance with the logarithm of its multiplier, and the variance of that logarithm.
    """

    values: Array
    errors: Array
    multiplier_moments: Array


def _images(
    lag: Filter, slx: Weights | None, lags: int, rho: Array
) -> Callable[[Array], list[Array]]:
    responses = lag.responses(rho)

    def images(values: Array) -> list[Array]:
        result = []
        for power in range(1 + lags):
            if power and slx:
                values = slx @ values
            result += responses(values)
        return result

    return images


def _traces(
    lag: Filter, slx: Weights | None, lags: int, rhos: Array, precision: Precision
) -> Array:
    """Those of ``_images`` at each of s rhos, from the log-determinant's derivatives.

    Its slope in rho_j is -tr(A^-1 W_j), and A^-1 is I plus the sum of rho_j A^-1 W_j.
    """
    value, slope, curve = lag.logdet(rhos, precision)
    traces = [
        lag.weights[0].n - dot(rhos.T, slope.T),
        *(-slope - np.einsum("sjk,sk->sj", curve, rhos)).T,
    ]
    if lags:
        j = lag.weights.index(slx)
        traces += [-slope[:, j], *-curve[:, j].T]
    return np.where(np.isfinite(value), traces, np.nan).T


class Variables(NamedTuple):
    """The rows of a table of impacts.

    Each row is a sum of terms: a coefficient's place, the power of W that lags its
    column, and which of the (N, c) ``profiles`` is that column's change in each unit.
    The first profile is one everywhere, and serves every plain regressor.
    """

    names: list[str]
    terms: list[list[tuple[int, int, int]]]
    profiles: Array
    hidden: list[str]  # the columns that are only parts of another row


def variables_of(
    names: list[str],
    chains: list[list[int]],
    layout: Layout,
    derivatives: Sequence[tuple[str, dict[str, Array]]] = (),
    order: Array | None = None,
    by_hand: Sequence[tuple[Any, ...]] = (),
) -> Variables:
    """``chains`` lists where each regressor's coefficients on x, W x, ... stand.

    Each of the ``derivatives`` names a variable, and has its columns' change in every
    row. ``order`` puts those rows period by period. Each entry ``by_hand`` is an
    ``OwnLag``: a column is a multiple of a power of W times another, or joins a row.
    A column with no changes at all is part of a variable whose derivative is unknown.
    """
    parts = {c[0]: [(j, power, 1.0) for power, j in enumerate(c)] for c in chains}
    lagged, lost, joining = set(), set(), dict[str, list[Any]]()
    for lag, source, power, factor, row, _ in by_hand:
        if factor is None:
            lost.add(row)
        elif row:
            joining.setdefault(row, []).append((lag, power, factor))
        elif lag in parts and source in parts:
            parts[source] += [(j, p + power, factor) for j, p, _ in parts[lag]]
            lagged.add(names[lag])
    parts = {
        column: own for column, own in parts.items() if names[column] not in lagged
    }
    joined = {
        row: [
            (j, p + power, f * factor)
            for c, power, factor in own
            for j, p, f in parts.get(c, ())
        ]
        for row, own in joining.items()
    }
    for column, _, _ in (one for own in joining.values() for one in own):
        parts.pop(column, None)
    parts_of = {names[column]: own for column, own in parts.items()}
    profiles, used = [np.ones(layout.units)], set()

    def terms_of(own: list[Any], change: Array | None) -> list[tuple[int, int, int]]:
        places = {1.0: 0} if change is None else {}
        for _, _, factor in own:
            if factor not in places:
                places[factor] = len(profiles)
                profiles.append(factor * (profiles[0] if change is None else change))
        return [(j, power, places[factor]) for j, power, factor in own]

    rows = {name: terms_of(own, None) for name, own in parts_of.items()}
    rows_of = np.arange(layout.units) if order is None else order
    for name, changes in derivatives:
        rows[name] = []
        for column in (column for column in changes if column in parts_of):
            change = unit_means(changes[column], rows_of, layout.units)
            # The average is over the rows, so a unit with few of them counts for less.
            change += changes[column].mean() - change.mean()
            rows[name] += terms_of(parts_of[column], change)
            used.add(column)
    for name, own in joined.items():
        rows[name] = rows.get(name, []) + terms_of(own, None)
    unknown = {name for name, changes in derivatives if not changes}
    for name, changes in derivatives:  # as in I(W_x**2), which x moves through W
        unknown |= lagged.intersection(changes)
        lost |= set() if lagged.isdisjoint(changes) else {name}
    rows = {
        name: terms
        for name, terms in rows.items()
        if terms and name not in lost
        if not any(unknown.intersection(names[j : j + 1]) for j, _, _ in terms)
    }
    hidden = sorted(used - {name for name, _ in derivatives} - joined.keys())
    return Variables(list(rows), list(rows.values()), np.column_stack(profiles), hidden)


@dataclass(frozen=True, eq=False)
class Impacts:
    """``lags`` are the places of rho among the coefficients."""

    lag: Filter
    slx: Weights | None
    variables: Variables
    lags: list[int]
    # The place of the logarithm of a factor on every impact, as the long run has one.
    log_factor: int | None = None

    @lazy
    def _powers(self) -> int:
        """The highest power of W in any term."""
        return max((t[1] for terms in self.variables.terms for t in terms), default=0)

    def _has_traces(self, typical: Array) -> bool:
        """Whether ``_traces`` applies, and is cheaper than probes and as accurate."""
        lag = self.lag
        if not (lag.order and lag.is_linear) or self._powers > (
            self.slx in lag.weights
        ):
            return False
        is_plain = self.variables.profiles.shape[1] == 1
        is_cheaper = lag.order > 1 or not lag.weights[0].is_dense
        return is_plain and is_cheaper and lag.room(typical) > LEAST_ROOM

    def _exact(
        self, probes: Probes | None, rhos: Array, precision: Precision = "exact"
    ) -> Array:
        """``multipliers`` at each rho, from probes or else from the log-determinant."""
        lag, profiles, result = self.lag, self.variables.profiles, []
        rhos = rhos.reshape(len(rhos), lag.order)
        if probes is None:
            traces = _traces(lag, self.slx, self._powers, rhos, precision)
        for place, rho in enumerate(rhos):
            if not lag.stable(rho[None])[0]:  # a table's nodes may pass the edge
                result.append(
                    np.full(
                        (2, (1 + self._powers) * (1 + lag.order), profiles.shape[1]),
                        np.nan,
                    )
                )
                continue
            images = _images(lag, self.slx, self._powers, rho)
            total = [image.sum(axis=0) for image in images(profiles)]
            if probes is None:
                direct: Any = traces[place, :, None]
            else:
                blocks = (np.array([dot(z.T, v.T) for v in images(z)]) for z in probes)
                direct = sum(blocks) @ profiles
            result.append(np.array([direct, total]))
        shape = len(rhos), 2, 1 + self._powers, 1 + lag.order, profiles.shape[1]
        return np.reshape(result, shape) / len(profiles)

    def multipliers(self, rho: Array, typical: Array) -> Array:
        """The mean diagonal and mean row sum of A^-1 W^l diag(d), and their slopes.

        For s values of rho near ``typical`` the shape is (s, 2, powers, 1 + p, c): the
        value comes first and then its slopes in rho, for each profile d.
        """
        weights = self.lag.weights + ((self.slx,) if self.slx else ())
        profiles = self.variables.profiles
        if not weights:
            return np.tile(profiles.mean(axis=0), (len(rho), 2, 1, 1, 1))
        probes = None
        if not self._has_traces(typical):
            probes = choose_probes(
                weights, _images(self.lag, self.slx, self._powers, typical)
            )
        exact = partial(self._exact, probes)
        if len(rho) == 1 or not self.lag.order:
            return np.repeat(exact(rho[:1]), len(rho), axis=0)
        if probes is None and has_patches(self.lag.weights, len(rho)):
            return self._exact(None, rho, "table")
        if self.lag.order > 1:
            return self._over_cloud(exact, rho, typical)
        key = Impacts, self.lag, self.slx, self._powers, probes and probes.distance
        excess = partial(relative, _TOLERANCE)
        table = weights[0].kept(
            (*key, profiles.tobytes()),
            lambda: Table(exact, self.lag.ends[1], excess, points=6),
        )
        return np.moveaxis(table.values(rho[:, 0]), -1, 0)

    def _over_cloud(
        self, exact: Callable[[Array], Array], rho: Array, typical: Array
    ) -> Array:
        size = 1 + np.abs(exact(typical[None])[0])
        located = partial(self.lag.stretched, rho)
        # An impact's relative standard error falls with the root of n too.
        tolerance = _CLOUD_ERROR / np.sqrt(self.lag.weights[0].n)
        kriged = Kriged(lambda x: exact(x[None])[0] / size, located, rho, tolerance)
        return kriged(rho) * size

    def table(self, coefficients: Array, covariance: Array | None) -> Array:
        """One sample's impacts and then their standard errors, (variables, 6)."""
        values, errors, _ = self(coefficients, covariance, coefficients[0, self.lags])
        return np.hstack([values[0], errors[0]])

    def __call__(
        self, coefficients: Array, covariance: Array | None, typical: Array
    ) -> Effects:
        """Each sample's effects. Without covariances their errors are NaN."""
        found = self.multipliers(coefficients[:, self.lags], typical)
        moving = self.lags
        if self.log_factor is not None:
            moving = [*self.lags, self.log_factor]
            factor = np.exp(coefficients[:, self.log_factor]).reshape(-1, 1, 1, 1, 1)
            found = factor * np.concatenate([found, found[:, :, :, :1]], axis=3)
        direct, total = found.swapaxes(0, 1)
        multipliers = np.stack([direct, total - direct, total], axis=1)
        # The indirect multiplier passes through zero, so the total one stands in.
        scales = found[:, [0, 1, 1], 0][..., 0]
        growth = scales[..., 1:] / scales[..., :1]
        values = np.empty(
            (len(coefficients), len(self.variables.terms), len(IMPACT_KINDS))
        )
        errors = np.full(values.shape, np.nan)
        moments = np.full((*values.shape, 2), np.nan)
        for j, terms in enumerate(self.variables.terms):
            own = np.stack([multipliers[:, :, power, :, d] for _, power, d in terms], 2)
            places = [place for place, _, _ in terms]
            summed = np.einsum("skld,sl->skd", own, coefficients[:, places])
            values[:, j] = summed[:, :, 0]
            if covariance is None:
                continue
            gradient = np.concatenate([own[..., 0], summed[:, :, 1:]], axis=2)
            index, lags = np.array(places + moving), slice(len(places), None)
            block = covariance[:, index[:, None], index]
            moved = gradient @ block
            variance = (moved * gradient).sum(axis=2)
            errors[:, j] = np.sqrt(np.where(variance >= 0, variance, np.nan))
            moments[:, j, :, 0] = (moved[..., lags] * growth).sum(axis=2)
            moments[:, j, :, 1] = ((growth @ block[:, lags, lags]) * growth).sum(axis=2)
        return Effects(values, errors, moments)
