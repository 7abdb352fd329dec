"""The variance forms: how each centres the scores and estimates their covariance.

A form takes a ``Scorer`` and a block of m samples to their ``Moments``: the scores S
(m, terms), and their covariance V and slope D (m, terms, terms). docs/methods.md has
each one's formula and source. To add a form, write its function and list it in FORMS.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._linalg.quadratic_form import multiply, transpose
from .._linalg.tall import dot, inner
from .._models.layout import Layout, Need
from .._models.samples import Refits
from .._types import Array
from .areas import centred_by_areas
from .clusters import between_clusters
from .moments import Moments, gram, sample_matrices
from .quadratics import halves, pair_sums, quadratics, sensitivity
from .scorer import Loadings, Scorer
from .standardized import standardized, standardized_opg


class Form(NamedTuple):
    """A way to centre the scores and estimate their covariance.

    ``needs`` is what it must know of the generators: "traces", the "links" between
    near units, or whole "matrices".
    """

    title: str
    moments: Callable[[Scorer, Refits], Moments]
    resampling: str  # the default
    needs: str = "traces"
    estimator: str = "qml"  # of the null
    is_exact: bool = False  # corrects for beta exactly, so no theta may be estimated
    is_joint: bool = True  # can test several terms at once

    def suits(self, layout: Layout) -> bool:
        needs: list[Need] = [] if self.any_variances else ["independent units"]
        if self.is_exact or self.needs == "matrices":
            needs.append("likelihood")
        if self.is_exact:
            needs.append("independent rows")
        return all(map(layout.supports, needs))

    @property
    def robust_estimator(self) -> str:
        """For the fit behind wild draws, which are for unequal variances."""
        return "het" if self.estimator == "qml" else self.estimator

    @property
    def any_variances(self) -> bool:
        """Whether it takes each unit's variance from that unit's own residual."""
        return self.needs != "traces"


def classic(scorer: Scorer, refits: Refits) -> Moments:
    """The information matrix (Yang 2018, (4.4))."""
    size, s2, terms = scorer.quadratic, refits.s2, scorer.scored
    S = scorer.loadings.scores(refits, terms)
    for j, quadratic in zip(terms, quadratics(scorer, refits, terms), strict=True):
        S[..., j] += quadratic - scorer.traces[..., j, None] * s2
    s2 = s2[..., None, None]
    V = s2 * scorer.loadings.products(scorer.loadings, refits)
    V[..., :size, :size] += s2 * s2 * scorer.centred_products[..., None, :, :]
    return Moments(S, V, V)


def _outer(scorer: Scorer, refits: Refits, g: list[Array], runs: int) -> Array:
    """The cross products of the terms' contributions: the g, and e * b for WX.

    There is one for each of so many runs of rows: each row, or each unit.
    """
    size = scorer.quadratic
    if scorer.wx is None:
        return gram(g)
    wx, e = scorer.wx, refits.e
    V = sample_matrices(e, scorer.terms)
    V[..., size:, size:] = refits.kept(wx, runs, lambda: wx.gram(e, refits.u, runs))
    if size:
        V[..., :size, :size] = gram(g)
    for j, part in enumerate(g):
        by_row = scorer.layout.per_row(part) if runs < e.shape[-2] else part
        V[..., j, size:] = V[..., size:, j] = transpose(inner(wx.values, e * by_row))
    return V


def _martingale(scorer: Scorer, refits: Refits, loadings: Loadings) -> list[Array]:
    """e * (tril(R, -1) e + b): the score as a sum of uncorrelated terms."""
    squares, linear = scorer.generators.squares, loadings.vectors(refits)
    e, position, terms = refits.e, scorer.structure.position, []
    past = {G: multiply(G.lower(position), e) for G in dict.fromkeys(squares.values())}
    for j in range(len(squares)):
        factor = past[squares[j]] + linear[j] if j < scorer.p else past[squares[j]]
        if scorer.time_effects:
            factor = factor + scorer.time_effects.past(j, e, position)
        terms.append(e * factor)
    return terms


def opg(scorer: Scorer, refits: Refits) -> Moments:
    """Born and Breitung (2011); LMN of Yang (2018)."""
    S, _, D = classic(scorer, refits)
    g = _martingale(scorer, refits, scorer.loadings)
    # Baltagi and Yang's (22), for error components after OLS, does not centre u.
    centre = refits.s2[..., None, :] if scorer.structure.size else 0
    for j, diagonal in enumerate(scorer.diagonals):
        if diagonal.any():
            centred = diagonal - diagonal.mean(axis=-1, keepdims=True)
            g[j] += scorer.per_row(centred) * (refits.u - centre)
    return Moments(S, _outer(scorer, refits, g, scorer.layout.rows), D)


def _robust_scores(scorer: Scorer, refits: Refits, g: list[Array]) -> Array:
    S = np.zeros((*refits.e.shape[:-2], refits.e.shape[-1], scorer.terms))
    for j in scorer.scored:
        S[..., j] = np.einsum("...im->...m", g[j])
    if scorer.wx:
        S[..., scorer.quadratic :] = scorer.loadings.wx_scores(refits)
    return S


def het_opg(scorer: Scorer, refits: Refits) -> Moments:
    """LMNH of Yang (2018)."""
    loadings = scorer.printed_loadings
    g = _martingale(scorer, refits, loadings)
    S = _robust_scores(scorer, refits, g)
    V = _outer(scorer, refits, g, scorer.layout.rows)
    return Moments(S, V, sensitivity(scorer, refits, loadings))


def het(scorer: Scorer, refits: Refits) -> Moments:
    """The mean of the outer-product covariance over all orders of the units.

    With r = R e, its terms are regrouped as the cross products of e * (r/2 + b), plus
    those of e * r over 12, plus the pairs' term over 6. A panel sums e * r and e * b
    over each unit's periods first.
    """
    if not scorer.layout.supports("independent units"):
        return between_clusters(scorer, refits)
    e, layout = refits.e, scorer.layout
    if layout.areas is None or scorer.theta.any():
        own, pairs = halves(scorer, refits), pair_sums(scorer, refits)
    else:
        own, pairs = centred_by_areas(scorer, refits)
    g = list(own)
    for j, b in enumerate(scorer.lag_vectors(refits)):
        b *= e
        g[j] = layout.by_unit(b)
        g[j] += own[j]
    V = _outer(scorer, refits, g, layout.units)
    for (j, k), value in pairs.items():
        V[..., j, k] += dot(own[j], own[k]) / 3 + value / 6
        V[..., k, j] = V[..., j, k]
    D = sensitivity(scorer, refits, scorer.loadings)
    return Moments(_robust_scores(scorer, refits, g), V, D)


_ANY_ORDERED = "any variances, depends on row order"


FORMS = {
    "classic": Form("equal variances", classic, "iid"),
    "standardized": Form(
        "equal variances, exactly centred",
        standardized,
        "iid",
        is_exact=True,
        is_joint=False,
    ),
    "opg": Form("outer product, depends on row order", opg, "rademacher", "matrices"),
    "standardized_opg": Form(
        _ANY_ORDERED,
        standardized_opg,
        "rademacher",
        "matrices",
        is_exact=True,
    ),
    "het_opg": Form(_ANY_ORDERED, het_opg, "rademacher", "matrices", "het_opg"),
    "het": Form("robust to heteroskedasticity", het, "rademacher", "links", "het"),
}


# The forms that exist for every score test, after every null.
GENERAL = tuple(name for name, form in FORMS.items() if not form.is_exact)
