"""A filter that leaves a linear model's errors nearly independent, found on a grid.

It is ``B = (I - lam_2 W)(I - mu W)^-1 (I - lam_1 W)``, that of far errors filtered
twice, for a W that is symmetric in its links and row-standardized. With the image
``a = W (I - mu W)^-1 r`` of the residuals r, and ``c = mu - lam_1``,

    B r = r + c a - lam_2 (W r + c W a)

So each mu costs one solve, and the likelihood at any lams follows from four columns'
cross products. Beta and the filter are fitted in turn. The fit is rough, and serves
where a better one would only buy a little power. Arrays have n rows.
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


def _logdets(w: Weights) -> Array:
    """At each of ``_LAMS``. Over the parameter's square they are nearly flat."""
    x = np.tanh(_NODES)
    exact = Autoregressive.on((w,)).determinant.value(x[:, None])
    return CubicSpline(_NODES, exact / x**2)(np.arctanh(_LAMS)) * _LAMS**2


def _reached(w: Weights, mu: float, values: Array) -> Array:
    def factors() -> Operator:
        return Autoregressive.on((w,)).operators(np.array([mu]))[0]

    return w.kept((_reached, mu), factors).solve(w @ values)


def _filtered(w: Weights, layout: Layout, theta: Array, values: Array) -> Array:
    first, second, mu = theta
    once = values + (mu - first) * _reached(w, mu, values)
    return layout.centre(once - second * (w @ once))


def _best_theta(w: Weights, layout: Layout, residuals: Array) -> Array:
    """(lam_1, lam_2, mu) with the highest likelihood, given these residuals."""
    own = w.kept(_logdets, partial(_logdets, w))
    logdets = layout.logdet(own, np.log1p(-_LAMS))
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
    best = np.unravel_index(heights.argmax(), heights.shape)
    return np.array([_LAMS[best[1]], _LAMS[best[2]], _MUS[best[0]]])


def whitener(
    design: Design, layout: Layout, y: Array, w: Weights
) -> Callable[[Array], Array]:
    """The filter that suits y's errors, as a function of (n, c) values."""
    plain = residuals = design.residuals(y)
    for turn in range(_TURNS):
        apply = partial(_filtered, w, layout, _best_theta(w, layout, residuals))
        if turn < _TURNS - 1:
            filtered = apply(np.column_stack([design.basis, plain]))
            shift = np.linalg.lstsq(filtered[:, :-1], filtered[:, -1])[0]
            residuals = plain - design.basis @ shift
    return apply
