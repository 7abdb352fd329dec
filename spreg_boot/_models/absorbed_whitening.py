"""The filter of ``whitening`` after absorbed effects, which it must estimate anew.

Least squares leaves each level's mean error in its rows. Under smooth errors these
means are steps, which a filter B magnifies and no neighbourhood holds. So the effects
are fitted again beside B, as dummies would be: a column r becomes ``B (r + v)``, for
the v among the effects that makes it shortest. Conjugate gradients find v with the
layout's own projection, and no dummy is formed. A hole counts as an effect.

Arrays have n rows and c columns.
"""

from collections.abc import Callable

import numpy as np

from .._linalg.basis import Design
from .._linalg.tall import dot
from .._linalg.weights import Weights
from .._types import Array
from .filters import Autoregressive
from .layout import Layout
from .whitening import best_theta, filtered_at

# The effects and the filter are fitted in turn, from a strong filter. From a weak one
# the steps would stay, and would pass for independent errors.
_START, _TURNS = np.array([0.9, 0.0, 0.0]), 2
# The search stops when a step takes less than this share off the squared length.
_GAIN, _MOST_STEPS = 1e-4, 200


def _transposed(w: Weights, layout: Layout, theta: Array, values: Array) -> Array:
    """B' values."""
    first, second, mu = theta
    solve = w.kept(
        (_transposed, mu), lambda: Autoregressive.on((w,)).operators(np.array([mu]))[1]
    ).solve
    values = layout.centre(values)
    once = values - second * (w.T @ values)
    return once + (mu - first) * solve(w.T @ once)


def _refitted(
    w: Weights, layout: Layout, theta: Array, values: Array
) -> tuple[Array, Array]:
    """r + v and ``B (r + v)``, for (n, c) values r."""
    whole = layout.complete.unclustered
    found, rest = values.copy(), filtered_at(w, whole, theta, values)
    direction, previous = np.zeros(values.shape), np.ones(values.shape[1])
    for _ in range(_MOST_STEPS):
        slope = _transposed(w, whole, theta, rest)
        slope -= layout.centre(slope)
        size = dot(slope, slope)
        direction = direction * (size / previous) - slope
        image = filtered_at(w, whole, theta, direction)
        step = size / np.maximum(dot(image, image), 1e-300)
        found += step * direction
        rest += step * image
        if (step * size <= _GAIN * dot(rest, rest)).all():
            break
        previous = np.maximum(size, 1e-300)
    return found, rest


def whitener_with_effects(
    design: Design, layout: Layout, y: Array, w: Weights
) -> Callable[[Array], Array]:
    """As ``whitener``. Its values are orthogonal to the filtered effects."""
    columns, theta = np.column_stack([design.basis, design.residuals(y)]), _START
    for _ in range(_TURNS):
        own, filtered = _refitted(w, layout, theta, columns)
        shift = np.linalg.lstsq(filtered[:, :-1], filtered[:, -1])[0]
        residuals = own[:, -1] - own[:, :-1] @ shift
        theta = best_theta(w, layout.complete.unclustered, residuals)
    return lambda values: _refitted(w, layout, theta, values)[1]
