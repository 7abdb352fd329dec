"""The model ``B (A y - X beta) = eps``, apart from its parameters' values.

This is the form of Yang (2018), with A the lag filter and B the error filter. One
immutable object describes a fit, a null, and a test's full model, so that caches can
use it as a key. Theta is (d,), or (s, d) for a stack, and samples are columns of n
rows.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._lazy import lazy
from .._linalg.basis import Design
from .._linalg.gram import GramColumns
from .._linalg.logdet import grid_points
from .._linalg.newton import Expansion, solve_each
from .._linalg.weights import Weights
from .._types import Array
from .factored import Factored
from .families import DEFAULT_FAMILY, make_filter
from .filters import Filter, Precision, select
from .layout import Layout

# An estimate within this share of the stable region's edge counts as on it, and
# searches stop there. Any nearer, a generator's entries swamp the rest of a statistic.
EDGE_MARGIN = 2e-3


class State(NamedTuple):
    """A least-squares fit at given spatial parameters, for each of s samples."""

    coordinates: Array  # (k, s): X beta in the design's basis
    residuals: Array  # (n, s): e
    tangents: Array  # (d, n, s): minus the derivative of e in each spatial parameter


@dataclass(frozen=True, eq=False)
class Structure:
    """Regressors, family and weights. Theta lists the lags and then the errors.

    A score test's full model may also have terms that are never estimated: error
    components and WX columns. Its terms then run: lags, errors, components, WX.
    """

    design: Design
    layout: Layout
    family: str = DEFAULT_FAMILY
    lag_weights: tuple[Weights, ...] = ()
    error_weights: tuple[Weights, ...] = ()
    process: str | None = None  # of the errors, if it is not the family's own filter
    components: tuple[Weights, ...] = ()  # each one is W W'
    wx: GramColumns | None = None  # what X leaves of the WX columns
    position: Array | None = None  # the user's row of each unit, if they were reordered

    @lazy
    def lag(self) -> Filter:
        return make_filter(self.family, self.lag_weights)

    @lazy
    def error(self) -> Filter:
        return make_filter(self.process or self.family, self.error_weights)

    @property
    def weights(self) -> tuple[Weights, ...]:
        return self.lag_weights + self.error_weights

    @property
    def p(self) -> int:
        return len(self.lag_weights)

    @property
    def q(self) -> int:
        return len(self.error_weights)

    @property
    def size(self) -> int:
        return len(self.weights)

    @property
    def quadratic(self) -> int:
        """How many terms have a generator, and so a quadratic form in their score."""
        return self.size + len(self.components)

    @property
    def terms(self) -> int:
        return self.quadratic + (self.wx.count if self.wx else 0)

    @property
    def units(self) -> int:
        return self.layout.units

    @property
    def dense_size(self) -> int:
        """The shorter side of the largest dense matrices that it multiplies."""
        return self.units if any(w.is_dense for w in self.weights) else self.design.k

    @property
    def is_first_order(self) -> bool:
        """Whether this is SARAR(1,1) or less, for which tables serve every sample."""
        return self.lag.is_linear and not self.process and max(self.p, self.q) <= 1

    @lazy
    def scale(self) -> Array:
        return np.concatenate([self.lag.scale, self.error.scale])

    @lazy
    def _norms(self) -> Array:
        """They take the size of theta to a bound on each filter's norm, less one."""
        is_lag = np.arange(self.size) < self.p
        norms = np.array([w.norm for w in self.weights])
        return np.column_stack([norms * is_lag, norms * ~is_lag])

    def split(self, theta: Array) -> tuple[Array, Array]:
        return theta[..., : self.p], theta[..., self.p :]

    def alone(self, j: int) -> Filter:
        """The filter that has spatial parameter j and no other."""
        return make_filter(self.family, (self.weights[j],))

    def on_boundary(self, theta: Array) -> Array:
        """The parameters that standard errors must take as known."""
        held = np.zeros(self.size, dtype=bool)
        if isinstance(self.error, Factored):
            held[self.p :] = self.error.on_boundary(theta[self.p :])
        return held

    def subset(self, mask: Array) -> "Structure":
        """The model with the other spatial parameters at zero."""
        if mask.all():
            return self
        lags, errors = self.split(mask)
        return replace(
            self,
            lag_weights=select(self.lag_weights, lags),
            error_weights=select(self.error_weights, errors),
        )

    def stable(self, theta: Array) -> Array:
        """Which rows of theta lie in the parameter space."""
        inside = (np.abs(theta) @ self._norms).max(axis=1) < 1 - 1e-12
        if inside.all():
            return inside
        active = (theta != 0).any(axis=0)
        active[self.p :] |= bool(self.process)  # a product keeps all of its factors
        model = self.subset(active)
        rho, lam = model.split(theta[:, active])
        return model.lag.stable(rho) & model.error.stable(lam)

    def pull_in(self, inside: Array, outside: Array) -> Array:
        """The last stable point on the way from one that is to one that is not."""
        while np.abs((outside - inside) / self.scale).max() > 1e-6:
            middle = (inside + outside) / 2
            if self.stable(middle[None])[0]:
                inside = middle
            else:
                outside = middle
        return inside

    def room(self, theta: Array) -> Array:
        """Roughly how far each parameter is from a pole."""
        rho, lam = self.split(theta)
        rooms = self.lag.room(rho), self.error.room(lam)
        return self.scale * np.repeat(rooms, [self.p, self.q])

    def filter_logdet(
        self, part: Filter, theta: Array, precision: Precision
    ) -> Expansion:
        """What one of the two filters adds to the log-likelihood."""
        own = part.logdet(theta, precision)
        total = Expansion(*self.layout.logdets(own, lambda: part.on_constant(theta)))
        total.value[np.isnan(total.value)] = -np.inf
        return total

    def filter_scan(self, part: Filter, axes: list[Array]) -> Array:
        """The same, roughly, at each point of a grid."""
        return self.layout.logdets(
            [part.scan(axes)], lambda: [part.on_constant(grid_points(axes)).value]
        )[0]

    def logdet(self, theta: Array, precision: Precision = "exact") -> Expansion:
        """What both filters add. Columns of theta past the model's own get zeros."""
        total = Expansion.undefined(*theta.shape)
        total.value[:] = 0
        places = slice(self.p), slice(self.p, self.size)
        for part, index in zip((self.lag, self.error), places, strict=True):
            if part.order:
                own = self.filter_logdet(part, theta[:, index], precision)
                total.value[:] += own.value
                total.gradient[:, index] = own.gradient
                total.hessian[:, index, index] = own.hessian
        return total

    def filtered(self, theta: Array, y: Array) -> Array:
        """B A y, for (n, s, c) values and s thetas."""
        rho, lam = self.split(theta)
        return self.layout.centre(self.error.apply(lam, self.lag.apply(rho, y)))

    def filtered_columns(self, theta: Array, columns: Array) -> Array:
        """B times shared columns: (n, c) for one theta, and (s, n, c) for s of them."""
        lam = np.atleast_2d(self.split(theta)[1])
        stack = np.broadcast_to(
            columns[:, None], (len(columns), len(lam), columns.shape[1])
        )
        if lam.any():
            stack = self.layout.centre(self.error.apply(lam, stack))
        return stack.swapaxes(0, 1) if theta.ndim == 2 else stack[:, 0]

    def innovations(self, theta: Array, y: Array, mean: Array) -> Array:
        """B (A y - mean), for one sample."""
        rho, lam = self.split(theta[None])
        u = self.lag.apply(rho, y[:, None, None]) - mean[:, None, None]
        return self.layout.centre(self.error.apply(lam, u)).ravel()

    def coefficients_at(self, theta: Array, y: Array) -> Array:
        """The best beta for the (n,) data at this theta, and then theta."""
        coordinates = self.state(theta[None], y[:, None]).coordinates
        return np.append(self.design.coefficients(coordinates[:, 0]), theta)

    def responder(self, theta: Array) -> "Responder":
        rho, lam = self.split(theta)
        return Responder(self, rho, lam)

    def respond(self, theta: Array, mean: Array, innovations: Array) -> Array:
        """The samples y, one a column, that these innovations give."""
        return self.responder(theta)(mean[:, None], innovations)

    def state(self, theta: Array, y: Array) -> State:
        """Concentrate out beta, for s thetas and the s columns of y."""
        rho, lam = self.split(theta)
        basis, centre = self.design.basis, self.layout.centre
        Ay, slopes = self.lag.tangents(rho, y[:, :, None])
        own = centre(self.error.apply(lam, np.concatenate([Ay, *slopes], axis=2)))
        # The slopes lose their part in B X too. No score changes, and a y with a
        # large mean keeps its digits.
        if lam.any():
            BX, own = self.filtered_columns(theta, basis), own.swapaxes(0, 1)
            fitted = solve_each(BX.swapaxes(1, 2) @ BX, BX.swapaxes(1, 2) @ own)
            lag_slopes = (own[:, :, 1:] - BX @ fitted[:, :, 1:]).swapaxes(0, 1)
            coordinates = fitted[:, :, 0].T
        else:
            coordinates = basis.T @ own[:, :, 0]
            lag_slopes = (
                self.design.residuals(own[:, :, 1:]) if self.p else own[..., 1:]
            )
        u = Ay - (basis @ coordinates)[:, :, None]
        e, error_slopes = self.error.tangents(lam, centre(u))
        tangents = np.concatenate([lag_slopes, *error_slopes], axis=2)
        return State(coordinates, centre(e[:, :, 0]), tangents.transpose(2, 0, 1))


class Responder:
    """From innovations to y at one theta. It keeps the filters' factors."""

    def __init__(self, structure: Structure, rho: Array, lam: Array) -> None:
        self._lag = structure.lag.operators(rho)[0]
        self._error = structure.error.operators(lam)[0]
        self._layout = structure.layout

    def __call__(self, mean: Array, innovations: Array) -> Array:
        y = self._lag.solve(mean + self._error.solve(innovations))
        return self._layout.centre(y)
