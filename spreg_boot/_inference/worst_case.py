"""The error processes that OLS's intervals must guard against.

Under a known process, OLS has a sandwich covariance in the process's innovations. But
the process is uncertain and never exactly right, so the best one's intervals are too
short. Like Mueller and Watson (2022) we guard against a worst case, but one that the
data choose:

1. The likelihood of far errors is found along lines of mu (``far_likelihood``).
2. Processes so persistent that the errors' mean would be mostly noise are set aside,
   unless the data clearly prefer them.
3. On each line, the strongest process whose likelihood is close to the best is kept.
4. ``upper_bound`` gives a matrix that is at least each one's covariance.

Two further kinds of process are added when the data show them: negative dependence, and
errors whose scale changes with the regressors. Arrays have n rows and k columns.
"""

from typing import NamedTuple

import numpy as np

from .._inputs.alignment import CLEARLY
from .._linalg.basis import Design
from .._linalg.weights import Weights
from .._models.layout import Layout
from .._models.structure import Structure
from .._types import Array
from .far_likelihood import FarLikelihood, Line, Process

# How far below the best log-likelihood a process is still plausible. At zero, tests at
# 5% reject up to 12% of true nulls under fields. At 1.92, the usual cut-off of a 95%
# set, they reject half as often as they may, and intervals are 7% longer.
_GAP = 1.0
# How far above independence a process must be to count at all. Independent errors pass
# by chance, which lengthens their intervals by 2% on average, and by a fifth with no
# such bar. A higher one overlooks more faint fields.
_EVIDENCE = 2.5
# The most variance that the errors' mean over the map may have, as a share of the
# residuals' variance. That is an average correlation of 0.2, where Mueller and Watson
# allow 0.03. Past it the likelihood is nearly flat, and the variances have no bound.
_MOST_SHARED = 0.25
# The first step in mu and the last mu, as -log(1 - mu): a reach of 400 steps.
_STEP, _LAST = 2 / 3, 6.0


class Processes(NamedTuple):
    plausible: list[Process]  # the best first; independence alone if none is better
    independence: Process
    is_too_persistent: bool  # whether the data clearly prefer one that was set aside


def neighbour_z(w: Weights, layout: Layout, residuals: Array) -> float:
    """How alike neighbours' residuals are, as a z that holds for any variances."""
    links, paths = (w.sparse + w.sparse.T).tocoo(), layout.paths(residuals)
    products = links.data * np.einsum("it,it->i", paths[links.row], paths[links.col])
    size = np.sqrt(2 * products @ products)  # each pair appears twice
    return float(products.sum() / size) if size else 0.0


def _lams(mu: float) -> Array:
    """From mu upwards, crowding at both ends: weak dependence, and the pole."""
    lams = 1 - (1 - mu) * np.exp(-(np.linspace(0, np.sqrt(_LAST + 1), 161) ** 2))
    return lams[lams <= -np.expm1(-_LAST - 1)]


def _lines(
    likelihood: FarLikelihood, *, sets_aside: bool = True
) -> tuple[list[Line], float]:
    """Lines without the processes that are set aside, and the best height of those.

    Lines are added around the plausible ones until there are several. The first has
    mu = 0, and starts from independence.
    """
    most = max(_MOST_SHARED * likelihood.structure.units, 4) if sets_aside else np.inf
    lines: dict[float, Line] = {}
    beyond, step = -np.inf, _STEP
    places = np.arange(0, _LAST + _STEP / 2, _STEP)
    for _ in range(4):
        for place in (place for place in places if place not in lines):
            mu = -np.expm1(-place)
            line = likelihood.line(mu, _lams(mu))
            is_aside = line.shared > most
            beyond = line.heights[is_aside].max(initial=beyond)
            heights = np.where(is_aside, -np.inf, line.heights)
            lines[place] = line._replace(heights=heights)
        peaks = np.array([lines[place].heights.max() for place in places])
        close = places[peaks >= peaks.max() - _GAP]
        if len(close) > 3:
            break
        step /= 2
        added = np.clip([close - step, close + step], 0, _LAST)
        places = np.union1d(places, added.round(9))
    return list(lines.values()), beyond


def _overconfidence(structure: Structure, best: Process) -> float:
    """How many times serial correlation within units raises a score's variance.

    The likelihood counts a panel's periods as independent, and must be discounted so.
    """
    paths = structure.layout.paths(best.innovations)
    links = structure.error_weights[0].sparse.tocoo()
    products = links.data[:, None] * paths[links.row] * paths[links.col]
    apart = np.vdot(products, products)
    return max(1.0, np.square(products.sum(axis=1)).sum() / apart) if apart else 1.0


def _plausible(
    likelihood: FarLikelihood, lines: list[Line], beyond: float = -np.inf
) -> Processes:
    """The best process on these lines, and on each the strongest that is close."""
    independence, plain = Process(likelihood, 0.0, 0.0), lines[0].heights[0]
    lines = sorted(lines, key=lambda line: -line.heights.max())
    top = lines[0].heights.max()
    best = Process(likelihood, lines[0].lams[lines[0].heights.argmax()], lines[0].mu)
    factor = _overconfidence(likelihood.structure, best)
    floor = max(top - factor * _GAP, plain + factor * _EVIDENCE)
    strongest = [
        Process(likelihood, line.lams[line.heights >= floor][-1], line.mu)
        for line in lines
        if line.heights.max() >= floor
    ]
    return Processes(
        [best, *strongest] if strongest else [independence],
        independence,
        bool(beyond > top + factor * 2 * _GAP),
    )


def _deviations(design: Design, u: Array) -> Array | None:
    """Standard deviations whose logarithm is linear in X, if the data need them."""
    # The offset keeps an innovation near zero from dominating, and flattens the slopes
    # by a factor of 1.45 for normal errors.
    sizes = np.log(np.abs(u) + 0.3 * np.abs(u).mean())
    sizes -= sizes.mean()
    coordinates = design.basis.T @ sizes
    # Sizes are correlated in space, so only an F ratio far above one is evidence.
    chance = 8 * np.var(sizes) * max(design.k - 1, 1)
    if (explained := coordinates @ coordinates) <= chance:
        return None
    fitted = design.basis @ coordinates * 1.45 * (1 - chance / explained)
    # A line says little about the few extreme rows, which weigh most in a slope.
    fitted = np.clip(fitted, *np.quantile(fitted, [0.05, 0.95]))
    return np.exp(np.clip(fitted, -1.5, 1.5))


def processes_for(structure: Structure, residuals: Array) -> Processes:
    """From OLS's residuals. The structure has the smoother as its error matrix."""
    likelihood = FarLikelihood(structure, residuals, np.ones(len(residuals)))
    found = _plausible(likelihood, *_lines(likelihood))
    kept = [one for one in found.plausible if one.lam]
    if found.is_too_persistent:
        every = _plausible(likelihood, _lines(likelihood, sets_aside=False)[0])
        kept += [one for one in every.plausible if one.lam]
    deviations = _deviations(structure.design, kept[0].innovations) if kept else None
    if deviations is not None:
        scaled = FarLikelihood(structure, residuals, deviations)
        kept += _plausible(scaled, *_lines(scaled)).plausible
    if neighbour_z(structure.error_weights[0], structure.layout, residuals) < -CLEARLY:
        below = likelihood.line(0.0, np.expm1(-np.linspace(0, 4, 41)))
        kept += [one for one in _plausible(likelihood, [below]).plausible if one.lam]
    return found._replace(plausible=kept or [found.independence])


def upper_bound(covariances: list[Array]) -> Array:
    """A matrix that exceeds each of these in every direction, and little more.

    In coordinates where the bound so far is the identity and the next matrix is
    diagonal, each entry is raised to the larger of the two. So no unit of X matters.
    """
    bound = covariances[0]
    for other in covariances[1:]:
        root = np.linalg.cholesky(bound + 1e-12 * np.trace(bound) * np.eye(len(bound)))
        whitened = np.linalg.solve(root, np.linalg.solve(root, other).T)
        values, vectors = np.linalg.eigh(whitened)
        half = root @ vectors * np.sqrt(np.maximum(values, 1))
        bound = half @ half.T
    return bound
