"""The layout's ``centres`` of the generators, at many values of theta.

The robust estimator needs them at every step of every draw, so for one matrix they come
from a table in its parameter. Each parameter's are (N, s).
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._linalg.basis import Design
from .._linalg.kriging import Kriged
from .._linalg.probes import DISTANCES, TRACE_TOLERANCE, Probes, probes_apart
from .._linalg.table import Table, absolute
from .._linalg.weights import Weights
from .._models.filters import Precision
from .._models.layout import Layout
from .._models.structure import Structure
from .._types import Array
from .generators import dense_diagonals, is_separable, is_small, stack_size
from .implicit import generators_at
from .own_theta import located

# The error allowed in interpolated centres, as the root of its mean square. It moves an
# estimate by less than 1e-3 standard errors.
_KRIGED_ERROR = 3e-4


def direct_centres(structure: Structure, theta: Array, probes: Probes) -> Array:
    """(d, N, s), for s thetas."""
    structure, probes = replace(structure, components=()), replace(probes, near=None)
    layout = structure.layout
    if not is_small(structure) or (
        is_separable(structure) and stack_size(structure) == 1
    ):
        each = (generators_at(structure, row, probes=probes) for row in theta)
        return np.stack([*map(layout.centres, each)], axis=-1)
    step, stacks = stack_size(structure), []
    for part in np.split(theta, range(step, len(theta), step)):
        if layout.supports(
            "independent rows"
        ):  # then the diagonals are all that counts
            stacks.append(dense_diagonals(structure, part))
        else:
            stacks.append(layout.centres(generators_at(structure, part)))
    return np.concatenate(stacks, axis=1).swapaxes(1, 2)


def _along(alone: Structure, probes: Probes, x: Array) -> Array:
    return direct_centres(alone, x[:, None], probes)[0].T


def _table(w: Weights, layout: Layout, distance: int) -> Table:
    alone = Structure(Design(np.empty((w.n, 0))), layout, "sarar", (w,))
    function = partial(_along, alone, probes_apart((w,), distance))
    # Over the root of n, so that a score moves by that many standard deviations.
    excess = partial(absolute, TRACE_TOLERANCE * w.radius / np.sqrt(w.n))
    return Table(function, alone.lag.ends[1], excess, points=6)


def _from_tables(structure: Structure, probes: Probes, theta: Array) -> list[Array]:
    # Single entries need units further apart than a trace does.
    distance = probes.distance and max(probes.distance, DISTANCES[1])
    key = structure.layout.one_period, distance
    return [
        w.kept((_table, key), partial(_table, w, *key)).values(x)
        for w, x in zip(structure.weights, theta.T, strict=True)
    ]


def _kriged(
    structure: Structure, probes: Probes, cloud: Array
) -> Callable[[Array], list[Array]]:
    """Their mean decides most, and is the log-determinant's slope, which is known."""
    scale = structure.scale[:, None]

    def deviations(theta: Array) -> Array:
        centres = direct_centres(structure, theta[None], probes)[:, :, 0]
        return (centres - centres.mean(axis=1, keepdims=True)) * scale

    kriged = Kriged(
        deviations, partial(located, structure, cloud), cloud, _KRIGED_ERROR
    )

    def centres(theta: Array) -> list[Array]:
        means = -structure.logdet(theta, "table").gradient / structure.layout.size
        return list((kriged(theta) / scale + means[:, :, None]).transpose(1, 2, 0))

    return centres


def centres_near(
    structure: Structure, cloud: Array, probes: Probes, precision: Precision
) -> Callable[[Array], list[Array]]:
    """From s thetas in or near a cloud to (N, s) for each spatial parameter."""
    is_quick = len(cloud) == 1 and stack_size(structure) > 1
    if is_separable(structure) and not is_quick:
        return partial(_from_tables, structure, probes)
    if precision == "table" and len(cloud) > 1:
        return _kriged(structure, probes, cloud)
    return lambda theta: list(direct_centres(structure, theta, probes))
