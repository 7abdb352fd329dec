"""The model ``B (A y - X beta) = eps``, apart from its parameters' values."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._lazy import lazy
from .._linalg.basis import Design
from .._linalg.newton import solve_each
from .._linalg.weights import Weights
from .._types import Array
from .filters import Filter, make_filter, select


class State(NamedTuple):
    """A least-squares fit at given spatial parameters, for each of s samples."""

    coordinates: Array  # (s, k): X beta in the design's basis
    residuals: Array  # (n, s): e
    mean: Array  # (n, s): B X beta
    tangents: Array  # (d, n, s): minus the derivative of e in each spatial parameter


@dataclass(frozen=True, eq=False)
class Structure:
    """Regressors, family and weights. Theta lists the lags and then the errors."""

    design: Design
    family: str = "sarar"
    lag_weights: tuple[Weights, ...] = ()
    error_weights: tuple[Weights, ...] = ()
    periods: int = 1

    @lazy
    def lag(self) -> Filter:
        return make_filter(self.family, self.lag_weights)

    @lazy
    def error(self) -> Filter:
        return make_filter(self.family, self.error_weights)

    @property
    def weights(self) -> tuple[Weights, ...]:
        return self.lag_weights + self.error_weights

    @property
    def p(self) -> int:
        return len(self.lag_weights)

    @property
    def size(self) -> int:
        return len(self.weights)

    @property
    def units(self) -> int:
        return self.design.n // self.periods

    @lazy
    def scale(self) -> Array:
        return np.concatenate([self.lag.scale, self.error.scale])

    def split(self, theta: Array) -> tuple[Array, Array]:
        return theta[..., : self.p], theta[..., self.p :]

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
        active = np.count_nonzero(theta, axis=0) > 0
        model = self.subset(active)
        rho, lam = model.split(theta[:, active])
        return model.lag.stable(rho) & model.error.stable(lam)

    def filtered(self, theta: Array, y: Array) -> Array:
        """B A y, for (n, s, c) values and s thetas."""
        rho, lam = self.split(theta)
        return self.error.apply(lam, self.lag.apply(rho, y))

    def filtered_design(self, theta: Array) -> Array:
        """B times the design's basis, (s, n, k), for s thetas."""
        n, k = self.design.basis.shape
        stack = np.broadcast_to(self.design.basis[:, None], (n, len(theta), k))
        return self.error.apply(self.split(theta)[1], stack).swapaxes(0, 1)

    def innovations(self, theta: Array, y: Array, mean: Array) -> Array:
        """B (A y - mean), for one sample."""
        rho, lam = self.split(theta[None])
        u = self.lag.apply(rho, y[:, None, None]) - mean[:, None, None]
        return self.error.apply(lam, u).ravel()

    def respond(self, theta: Array, mean: Array, innovations: Array) -> Array:
        """The samples y, one a column, that these innovations give."""
        rho, lam = self.split(theta)
        u = self.error.operators(lam)[0].solve(innovations)
        return self.lag.operators(rho)[0].solve(mean[:, None] + u)

    def state(self, theta: Array, y: Array) -> State:
        """Concentrate out beta, for s thetas and the s columns of y."""
        rho, lam = self.split(theta)
        basis, (n, count) = self.design.basis, y.shape
        Ay, slopes = self.lag.tangents(rho, y[:, :, None])
        stack = np.broadcast_to(basis[:, None], (n, count, self.design.k))
        columns = self.error.apply(lam, np.concatenate([Ay, *slopes, stack], axis=2))
        own, BX = np.split(columns.swapaxes(0, 1), [1 + self.p], axis=2)
        # The slopes lose their part in B X too. No score changes, and a y with a
        # large mean keeps its digits.
        fitted = solve_each(BX.swapaxes(1, 2) @ BX, BX.swapaxes(1, 2) @ own)
        lag_slopes = (own[:, :, 1:] - BX @ fitted[:, :, 1:]).swapaxes(0, 1)
        u = Ay - (basis @ fitted[:, :, 0].T)[:, :, None]
        e, error_slopes = self.error.tangents(lam, u)
        tangents = np.concatenate([lag_slopes, *error_slopes], axis=2)
        e, mean = e[:, :, 0], columns[:, :, 0] - e[:, :, 0]
        return State(fitted[:, :, 0], e, mean, tangents.transpose(2, 0, 1))
