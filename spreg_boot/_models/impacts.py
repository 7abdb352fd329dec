"""Direct, indirect and total effects (LeSage and Pace 2009), by the delta method."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._linalg.cloud import interpolated
from .._linalg.probes import Probes, choose_probes
from .._linalg.table import Table, relative
from .._linalg.weights import Weights
from .._types import Array
from .filters import Filter

IMPACT_KINDS = ("direct", "indirect", "total")
_TOLERANCE = 1e-6  # of a draw's multipliers
_LEAST_ROOM = 0.05  # nearer a pole than this, central differences lose digits


class Effects(NamedTuple):
    """Impacts and their standard errors, (s, variables, kinds).

    ``multiplier_moments`` has one more axis: each impact's covariance with the logarithm of its
    multiplier, and the variance of that logarithm.
    """

    values: Array
    errors: Array
    multiplier_moments: Array


def _images(
    lag: Filter, slx: Weights | None, lags: int, rho: Array
) -> Callable[[Array], list[Array]]:
    A = lag.operators(rho)[0]

    def images(values: Array) -> list[Array]:
        result = []
        for power in range(1 + lags):
            if power and slx:
                values = slx @ values
            solved = A.solve(values)
            result += [solved, *map(A.solve, A.slopes(solved))]
        return result

    return images


def _traces(lag: Filter, slx: Weights | None, lags: int, rho: Array) -> Array:
    """Those of ``_images``, from the log-determinant's derivatives.

    Its slope in rho_j is -tr(A^-1 W_j), and A^-1 is I plus the sum of rho_j A^-1 W_j.
    """
    (value,), (slope,), (curve,) = lag.logdet(rho[None])
    traces = [[lag.weights[0].n - rho @ slope, *(-slope - curve @ rho)]]
    if lags:
        j = lag.weights.index(slx)
        traces.append([-slope[j], *-curve[j]])
    return np.ravel(traces) * (1 if np.isfinite(value) else np.nan)


def _multipliers(
    lag: Filter, slx: Weights | None, lags: int, probes: Probes | None, rhos: Array
) -> Array:
    """(s, 2, 1 + lags, 1 + p): see ``Impacts.multipliers``."""
    n, result = (slx or lag.weights[0]).n, []
    for rho in rhos.reshape(len(rhos), lag.order):
        images = _images(lag, slx, lags, rho)
        total = [image.sum() for image in images(np.ones((n, 1)))]
        if probes is None:
            direct: Any = _traces(lag, slx, lags, rho)
        else:
            direct = sum(np.array([np.vdot(z, v) for v in images(z)]) for z in probes)
        result.append([direct, total])
    return np.array(result).reshape(len(rhos), 2, 1 + lags, 1 + lag.order) / n


@dataclass(frozen=True, eq=False)
class Impacts:
    """``chains`` lists where each variable's coefficients on x, W x, ... stand.

    ``lags`` are the places of rho among the coefficients.
    """

    lag: Filter
    slx: Weights | None
    chains: list[list[int]]
    lags: list[int]

    def _has_traces(self, lags: int, typical: Array) -> bool:
        """Whether ``_traces`` applies, and is cheaper than probes and as accurate."""
        lag = self.lag
        if not (lag.order and lag.is_linear) or lags > (self.slx in lag.weights):
            return False
        return not lag.weights[0].is_dense and lag.room(typical) > _LEAST_ROOM

    def multipliers(self, rho: Array, typical: Array) -> Array:
        """The mean diagonal and the mean row sum of A^-1 W^l, and their slopes in rho.

        For s values of rho near ``typical`` the shape is (s, 2, powers, 1 + p): the
        value comes first, and then the slopes.
        """
        weights = self.lag.weights + ((self.slx,) if self.slx else ())
        if not weights:
            return np.ones((len(rho), 2, 1, 1))
        terms = self.lag, self.slx, max(map(len, self.chains), default=1) - 1
        probes = None
        if not self._has_traces(terms[2], typical):
            probes = choose_probes(weights, _images(*terms, typical))
        exact = partial(_multipliers, *terms, probes)
        if len(rho) == 1 or not self.lag.order:
            return np.repeat(exact(rho[:1]), len(rho), axis=0)
        if self.lag.order == 1:
            excess = partial(relative, 10 * _TOLERANCE)
            table = weights[0].kept(
                (Impacts, *terms, probes and probes.distance),
                lambda: Table(exact, self.lag.ends[1], excess, points=6),
            )
            return np.moveaxis(table.values(rho[:, 0]), -1, 0)
        middle = exact(typical[None])
        size = 1 + np.abs(middle.ravel())

        def at_node(node: Array) -> list[Array]:
            return [np.tile(exact(node[None]).ravel() / size, (len(rho), 1))]

        reach = np.ptp(rho / self.lag.scale, axis=0).max() / self.lag.room(typical) / 2
        values, settled = interpolated(at_node, np.hstack, rho, 1.0, reach, _TOLERANCE)
        result = np.empty((len(rho), *middle.shape[1:]))
        if values is not None:
            result[:] = (values * size).reshape(result.shape)
        result[~settled] = exact(rho[~settled])
        return result

    def __call__(
        self, coefficients: Array, covariance: Array | None, typical: Array
    ) -> Effects:
        """Each sample's effects. Without covariances their errors and multiplier_moments are NaN."""
        found = self.multipliers(coefficients[:, self.lags], typical)
        direct, total = found.swapaxes(0, 1)
        multipliers = np.stack([direct, total - direct, total], axis=1)
        # The indirect multiplier passes through zero, so the total one stands in.
        scales = found[:, [0, 1, 1], 0]
        growth = scales[..., 1:] / scales[..., :1]
        values = np.empty((len(coefficients), len(self.chains), len(IMPACT_KINDS)))
        errors = np.full(values.shape, np.nan)
        multiplier_moments = np.full((*values.shape, 2), np.nan)
        for j, chain in enumerate(self.chains):
            own = multipliers[:, :, : len(chain)]
            summed = np.einsum("skld,sl->skd", own, coefficients[:, chain])
            values[:, j] = summed[:, :, 0]
            if covariance is None:
                continue
            gradient = np.concatenate([own[..., 0], summed[:, :, 1:]], axis=2)
            index, lags = np.array(chain + self.lags), slice(len(chain), None)
            block = covariance[:, index[:, None], index]
            moved = gradient @ block
            variance = (moved * gradient).sum(axis=2)
            errors[:, j] = np.sqrt(np.where(variance >= 0, variance, np.nan))
            multiplier_moments[:, j, :, 0] = (moved[..., lags] * growth).sum(axis=2)
            multiplier_moments[:, j, :, 1] = (
                (growth @ block[:, lags, lags]) * growth
            ).sum(axis=2)
        return Effects(values, errors, multiplier_moments)
