"""A filter that leaves a linear model's errors nearly independent, found on a grid.

It is ``B = (I - lam_2 W)(I - mu W)^-1 (I - lam_1 W)``, that of far errors filtered
twice, for a W that is symmetric in its links and row-standardized. With the image
``a = W (I - mu W)^-1 r`` of the residuals r, and ``c = mu - lam_1``,

    B r = r + c a - lam_2 (W r + c W a)

So each mu costs one solve, and the likelihood at any lams follows from four columns'
cross products. Beta and the filter are fitted in turn. The fit is rough, and serves
where a better one would only buy a little power.

That likelihood fails where X takes much of the smooth variation out of the residuals,
as dummies for areas do: beside 120 of them it finds a lam of 0.7 to be 0.17. Far errors
are then fitted by the restricted likelihood, with no lam_2. Arrays have n rows.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.interpolate import CubicSpline

from .._linalg.basis import Design
from .._linalg.weights import Weights
from .._types import Array
from .filters import Autoregressive, Operator
from .layout import Layout

# Parameters are placed by their inverse hyperbolic tangent, which crowds them towards
# the pole. The log-determinant is exact at the nodes, and interpolated between them.
_NODES = np.linspace(-1.2, 3.6, 7)
_LAMS = np.tanh(np.linspace(-1.2, 3.6, 49))
_MUS = _LAMS[12:43:6]
_TURNS = 2
# Each of these costs the restricted likelihood a solve for every column of X.
_RESTRICTED_MUS = _MUS[:4]


def _logdets(w: Weights, layout: Layout) -> Array:
    """At each of ``_LAMS``. Over the parameter's square they are nearly flat."""

    def interpolated() -> Array:
        x = np.tanh(_NODES)
        exact = Autoregressive.on((w,)).determinant.value(x[:, None])
        return CubicSpline(_NODES, exact / x**2)(np.arctanh(_LAMS)) * _LAMS**2

    return layout.logdet(w.kept(_logdets, interpolated), np.log1p(-_LAMS))


def _reached(w: Weights, mu: float, values: Array) -> Array:
    def factors() -> Operator:
        return Autoregressive.on((w,)).operators(np.array([mu]))[0]

    return w.kept((_reached, mu), factors).solve(w @ values)


def filtered_at(w: Weights, layout: Layout, theta: Array, values: Array) -> Array:
    """B values, for a theta of (lam_1, lam_2, mu)."""
    first, second, mu = theta
    once = values + (mu - first) * _reached(w, mu, values)
    return layout.centre(once - second * (w @ once))


def _heights(w: Weights, layout: Layout, residuals: Array) -> Array:
    """The log-likelihood of these residuals on the grid of (mu, lam_1, lam_2)."""
    logdets = _logdets(w, layout)
    heights = np.empty((len(_MUS), len(_LAMS), len(_LAMS)))
    for j, mu in enumerate(_MUS):
        pair = np.column_stack([residuals, _reached(w, mu, residuals)])
        columns = layout.centre(np.hstack([pair, w @ pair]))
        c, second = np.meshgrid(mu - _LAMS, _LAMS, indexing="ij")
        mix = np.stack([np.ones(c.shape), c, -second, -second * c], axis=-1)
        ssr = np.maximum((mix @ (columns.T @ columns) * mix).sum(axis=-1), 1e-300)
        determinant = logdets[:, None] + logdets - logdets[mu == _LAMS]
        heights[j] = np.where(
            c <= 0, determinant - layout.size / 2 * np.log(ssr), -np.inf
        )
    return heights


def best_theta(w: Weights, layout: Layout, residuals: Array) -> Array:
    """(lam_1, lam_2, mu) with the highest likelihood, given these residuals."""
    heights = _heights(w, layout, residuals)
    best = np.unravel_index(heights.argmax(), heights.shape)
    return np.array([_LAMS[best[1]], _LAMS[best[2]], _MUS[best[0]]])


def likeliest(among: list[Weights], layout: Layout, residuals: Array) -> Weights:
    """The matrix whose filter suits the residuals best."""
    return max(among, key=lambda w: _heights(w, layout, residuals).max())


def _biases_lam(w: Weights, layout: Layout, basis: Array) -> bool:
    """Whether X moves the mean of lam's score at zero by over a standard deviation."""
    links = w.sparse
    variance = layout.trace(links.multiply(links.T).sum() * 2)
    return bool(np.vdot(basis, w @ basis) ** 2 > variance)


def _restricted_theta(w: Weights, layout: Layout, columns: Array) -> Array:
    """(lam_1, 0, mu), given the basis of X with the residuals in a last column."""
    logdets, spare = _logdets(w, layout), layout.size - columns.shape[1] + 1
    plain, heights = columns.T @ columns, np.empty((len(_RESTRICTED_MUS), len(_LAMS)))
    for j, mu in enumerate(_RESTRICTED_MUS):
        image = layout.centre(_reached(w, mu, columns) if mu else w @ columns)
        mixed, squared = columns.T @ image, image.T @ image
        # A Cholesky factor has the roots of |X'B'B X| and of the sum of squares.
        products = (
            plain + c * (mixed + mixed.T) + c * c * squared
            for c in mu - np.tanh(_NODES)
        )
        diagonals = [np.linalg.cholesky(own).diagonal().copy() for own in products]
        costs = np.log(diagonals) @ np.r_[np.ones(len(plain) - 1), spare]
        own = CubicSpline(_NODES, costs)(np.arctanh(_LAMS))
        heights[j] = logdets - logdets[mu == _LAMS] - own
        heights[j, (mu > 0) & (mu > _LAMS)] = -np.inf
    best = np.unravel_index(heights.argmax(), heights.shape)
    return np.array([_LAMS[best[1]], 0, _RESTRICTED_MUS[best[0]]])


def whitener(
    design: Design, layout: Layout, y: Array, w: Weights
) -> Callable[[Array], Array]:
    """The filter that suits y's errors, as a function of (n, c) values."""
    plain = residuals = design.residuals(y)
    if _biases_lam(w, layout, design.basis):
        theta = _restricted_theta(w, layout, np.column_stack([design.basis, plain]))
        return partial(filtered_at, w, layout, theta)
    for turn in range(_TURNS):
        apply = partial(filtered_at, w, layout, best_theta(w, layout, residuals))
        if turn < _TURNS - 1:
            filtered = apply(np.column_stack([design.basis, plain]))
            shift = np.linalg.lstsq(filtered[:, :-1], filtered[:, -1])[0]
            residuals = plain - design.basis @ shift
    return apply
