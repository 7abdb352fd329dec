"""Spatial error components: ``A y = X beta + W v + eps`` (Yang 2018, (2.2)).

The disturbance has covariance ``sig2 * Omega``, with ``Omega = I + ratio * W W'``.
That is an autoregressive filter on ``W W'`` at ``-ratio``, whose algebra is reused.
"""

from dataclasses import dataclass
from functools import cache
from math import ceil

import numpy as np
from scipy import fft, optimize
from scipy.interpolate import CubicSpline

from .._lazy import lazy
from .._linalg.logdet import grid_points
from .._linalg.newton import Expansion, solve_each, with_numeric_hessian
from .._linalg.tall import dot
from .._linalg.weights import Weights
from .._types import Array
from .filters import Autoregressive, Filter, Operator
from .fit import Fit, close_rivals
from .likelihood import Likelihood, gaussian
from .modes import climb, find_modes
from .structure import Structure

# The search runs over an angle, with ratio * mean(diag(W W')) = tan(angle)**2. Then
# sig2_v = 0 is a regular stationary point, and sig2 = 0 is near this angle.
_LAST_ANGLE = np.pi / 2 - 1e-3
# An angle below this is a variance ratio below 1e-8, which is zero to within the
# search's own error.
_AT_ZERO = 1e-4
# The angles at which the first scan factors the covariance. The likelihood is smooth
# enough for a spline through these to find each mode.
_FACTORED_ANGLES = np.array([0, 0.3, 0.55, 0.8, 1.0, 1.2, 1.35, 1.48])


@dataclass(frozen=True, eq=False)
class Components:
    """A lag structure with error components. Theta is (rho, variance ratio)."""

    structure: Structure
    weights: Weights

    @lazy
    def filter(self) -> Filter:
        return Autoregressive.on((self.weights.outer,))

    @lazy
    def unit(self) -> float:
        """The ratio at which the two components have the same mean variance."""
        return self.weights.n / float(self.weights.outer.sparse.trace())

    @property
    def is_identified(self) -> bool:
        """Whether W W' differs from a multiple of the identity."""
        entries = self.weights.outer.sparse.data * self.unit
        return bool(entries @ entries > self.weights.n * (1 + 1e-10))

    def covariance(self, ratio: float) -> Operator:
        return self.filter.operators(np.array([-ratio]))[0]

    def regress(
        self, theta: Array, y: Array
    ) -> tuple[Array, Array, Array, list[Array]]:
        """GLS coordinates, u, Omega^-1 u, and the lag's slopes applied to y."""
        Ay, slopes = self.structure.lag.tangents(theta[None, :-1], y[:, None, None])
        basis = self.structure.design.basis
        # Removing what X explains first changes no score, and keeps the digits.
        columns = np.hstack([Ay[:, 0], *(slope[:, 0] for slope in slopes)])
        rest, *slopes = self.structure.design.residuals(columns).T
        weighted = self.covariance(theta[-1]).solve(np.column_stack([rest, basis]))
        products = basis.T @ weighted
        shift = solve_each(products[None, :, 1:], products[None, :, 0])[0]
        precise = weighted[:, 0] - weighted[:, 1:] @ shift
        return basis.T @ columns[:, 0] + shift, rest - basis @ shift, precise, slopes

    def whiten(self, ratio: float, u: Array) -> Array:
        """Omega^(-1/2) u for the symmetric root, by a Chebyshev series to 1e-12."""
        if ratio == 0:
            return u
        outer = self.weights.outer
        half = ratio * outer.radius / 2
        degree = ceil(14 * np.sqrt(1 + 2 * half))
        nodes = np.cos(np.pi * (np.arange(degree + 1) + 0.5) / (degree + 1))
        series = fft.dct((1 + half * (nodes + 1)) ** -0.5) / (degree + 1)
        previous, current = u, 2 * (outer @ u) / outer.radius - u
        total = series[0] / 2 * previous + series[1] * current
        for coefficient in series[2:]:
            mapped = 2 * (outer @ current) / outer.radius - current
            previous, current = current, 2 * mapped - previous
            total += coefficient * current
        return total


class _Likelihood(Likelihood):
    """In (rho, angle)."""

    def __init__(self, model: Components, y: Array) -> None:
        super().__init__(model.structure, 1)
        self._model, self._y = model, y
        self.scale = np.append(self.scale, 1.0)
        self.axes = [*self.axes, np.linspace(0, _FACTORED_ANGLES[-1], 149)]

    def ratio(self, angle: Array) -> Array:
        return np.tan(angle) ** 2 * self._model.unit

    def _ratio_slope(self, angle: Array) -> Array:
        return 2 * np.tan(angle) / np.cos(angle) ** 2 * self._model.unit

    def _determinants(self, theta: Array, rough: bool) -> Expansion:
        total, angle = super()._determinants(theta, rough), theta[:, -1]
        inside = np.abs(angle) <= _LAST_ANGLE
        angle = angle * inside
        value, slope, curve = self._model.filter.logdet(-self.ratio(angle)[:, None])
        first = self._ratio_slope(angle)
        second = (2 + 6 * np.tan(angle) ** 2) / np.cos(angle) ** 2 * self._model.unit
        total.value[:] += np.where(inside, -value / 2, -np.inf)
        total.gradient[:, -1] = slope[:, 0] * first / 2
        total.hessian[:, -1, -1] = (
            slope[:, 0] * second - curve[:, 0, 0] * first**2
        ) / 2
        return total

    def _value_and_gradient(self, theta: Array, _: Array) -> tuple[Array, Array]:
        ssr, gradient = np.empty(len(theta)), np.empty(theta.shape)
        for row, (*rho, angle) in enumerate(theta):
            point = np.array([*rho, self.ratio(angle)])
            _, u, precise, slopes = self._model.regress(point, self._y)
            form = precise @ (self._model.weights.outer @ precise)
            ssr[row] = u @ precise
            gradient[row, :-1] = [precise @ slope for slope in slopes]
            gradient[row, -1] = form * self._ratio_slope(angle) / 2
        return gaussian(ssr, self.n), self.n * gradient / ssr[:, None]

    def _fit(self, theta: Array, samples: Array) -> Expansion:
        return with_numeric_hessian(
            self._value_and_gradient, theta, samples, self.scale
        )

    def _scan_ssr(self, lags: Array, errors: Array) -> Array:
        basis, k = self.structure.design.basis, self.structure.design.k
        stack = np.broadcast_to(self._y[:, None, None], (self.n, len(lags), 1))
        Ay = self.structure.design.residuals(self.structure.lag.apply(lags, stack))
        columns = np.hstack([basis, Ay[:, :, 0]])
        ssr = []
        for ratio in self.ratio(errors[:, 0]):
            weighted = self._model.covariance(ratio).solve(columns)
            products = basis.T @ weighted
            fitted = np.linalg.solve(products[:, :k], products[:, k:])
            own = dot(columns, weighted)[k:] - dot(fitted, products[:, k:])
            # The factors are at hand, so the determinant goes into the sum of squares.
            logdet = self._model.filter.scan([np.array([-ratio])])
            ssr.append(own * np.exp(logdet / self.n))
        return np.stack(ssr, axis=-1)[None]

    def scan(self, axes: list[Array]) -> Array:
        """The likelihood is smooth in the angle, so a few factorizations give it."""
        *lags, angles = axes
        ssr = self._scan_ssr(grid_points(lags), _FACTORED_ANGLES[:, None])
        values = CubicSpline(_FACTORED_ANGLES, gaussian(ssr[0], self.n), axis=1)(angles)
        return (values + self.structure.lag.scan(lags)[:, None]).reshape(1, -1)


def fit_components(model: Components, y: Array) -> tuple[Fit, str | None]:
    """The fit, whose residuals are u, and the variance that is at zero, if one is."""
    likelihood = _Likelihood(model, y)
    modes = find_modes(likelihood)[0]
    angles = np.abs(modes.x[:, -1])
    at_end = angles > _LAST_ANGLE - 1e-3
    if (~modes.converged & at_end).any():
        # If W W' is singular the likelihood can grow without limit as sig2 goes to
        # zero. Such a spike is no estimate, so any proper mode comes before it.
        spike = at_end & (_slope_at_end(likelihood, modes.x) > 0.25)
        order = np.argsort(spike, kind="stable")
        modes = modes._replace(converged=(modes.converged | at_end) & ~spike)
        modes, angles, at_end = modes.take(order), angles[order], at_end[order]
    modes.x[:, -1] = np.where(angles < _AT_ZERO, 0, likelihood.ratio(angles))
    theta = modes.x[0]
    coordinates, u, _, _ = model.regress(theta, y)
    rivals = [
        r for r in close_rivals(modes) if not np.allclose(r[0], theta, 1e-3, 1e-6)
    ]
    beta = model.structure.design.coefficients(coordinates)
    fit = Fit(theta, beta, u, bool(modes.converged[0]), float(modes.value[0]), rivals)
    return fit, "sig2" if at_end[0] else "sig2_v" if theta[-1] == 0 else None


def _slope_at_end(likelihood: _Likelihood, theta: Array) -> Array:
    """The likelihood's gain per unit of log(ratio): 1/2 or more on a spike."""
    gradient = likelihood(theta, np.zeros(len(theta), dtype=int)).gradient[:, -1]
    return gradient * np.sin(theta[:, -1]) * np.cos(theta[:, -1]) / 2


def ratio_interval(
    model: Components, y: Array, theta: Array, critical: float
) -> tuple[float, float]:
    """The variance ratios around the estimate whose likelihood ratio is below this.

    The lags are fitted anew at each ratio. An end is 0 or inf if no ratio is rejected.
    """
    likelihood, (*rho, ratio) = _Likelihood(model, y), theta
    lags, owner = np.arange(len(rho)), np.zeros(1, dtype=int)

    def height(angle: float) -> float:
        start = np.array([[*rho, angle]])
        if rho:
            return float(climb(likelihood, start, owner, lags, 1e-3)[0].value[0])
        logdet = model.filter.scan([-likelihood.ratio(start[0])])
        return float(likelihood._value_and_gradient(start, owner)[0][0] - logdet[0] / 2)

    centre = min(float(np.arctan(np.sqrt(ratio / model.unit))), _LAST_ANGLE - 1e-4)
    top = height(centre)

    @cache
    def excess(angle: float) -> float:
        """The ratio's root is nearly linear in the angle, so few trials find an end."""
        fall = 0.0 if angle == centre else max(top - height(angle), 0)
        return float(np.sqrt(2 * fall) - np.sqrt(critical))

    def end(last: float, if_none: float) -> float:
        # Steps double, so that a spike at the far end cannot hide a rejected stretch.
        near, step = centre, np.copysign(8 / np.sqrt(len(y)), last - centre)
        while near != last:
            far = near + step if abs(step) < abs(last - near) else last
            if excess(far) > 0:
                angle = optimize.brentq(excess, near, far, xtol=1e-4 * abs(step))
                return float(likelihood.ratio(np.array(angle)))
            near, step = far, 2 * step
        return if_none

    return end(0.0, 0.0), end(_LAST_ANGLE - 1e-4, np.inf)
