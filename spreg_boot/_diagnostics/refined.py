"""Normal-theory refinements of the LM error test (Robinson and Rossi 2014)."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial
from scipy import special

from .. import _memory
from .._bootstrap import pvalues
from .._fitted.outcome_lags import refuse_lags_of_y
from .._fitted.problem import read_problem
from .._fitted.support import require
from .._inputs import options
from .._linalg import sizes
from .._models.samples import Refits
from .._readers.reading import read_null
from .._scores.forms import classic
from .._scores.hypothesis import identified
from .._scores.moments import statistic
from .._scores.normal_theory import ExactLaw, Expansions, transformation
from .._scores.scorer import Scorer
from .._scores.standardized import ratio_moments

_ROWS = (
    "chi2",
    "edgeworth",
    "transformation",
    "mean_variance",
    "edgeworth_complete",
    "exact",
)
_FAR = "The expansion is not monotone out to this statistic, so it gives no p-value."

# A row's statistic, critical value, p-value and note.
_Row = tuple[float, float, float, str]


def _observe(ols: Any, w: Any, unit: Any = None) -> tuple[Scorer, Refits]:
    fitted = read_null(ols, unit)
    require(fitted, "refined_lm_error")
    problem = read_problem(fitted, w, None)[1]
    if len(problem.error_weights) != 1:
        raise ValueError(
            f"w must be one weights matrix, not {len(problem.error_weights)}."
        )
    refuse_lags_of_y(fitted, problem.weights)
    model = replace(problem.null, error_weights=problem.error_weights)
    scorer = Scorer(model, np.zeros(1))
    return scorer, scorer.observe(problem.y[:, None])


def refined_lm_error(
    ols: Any,
    w: Any,
    alpha: float = 0.05,
    alternative: str = "symmetric",
    *,
    h: str = "bounded",
    unit: Any = None,
) -> pd.DataFrame:
    """Refine the LM error test for independent normal errors, without simulation.

    Parameters
    ----------
    ols : fitted model
        spreg's OLS. For the pure autoregression use ``ML_SARAR(y, None, [],
        constant=False)``, and for the intercept model ``ML_SARAR(y, None, [])``.
    w : weights
        One matrix, used as given.
    alpha : float
        The level of the critical values.
    alternative : {"symmetric", "two-sided", "greater", "less"}
        ``"symmetric"`` is the paper's test, the upper tail of LM. ``"two-sided"``
        changes the ``exact`` row alone, to equal tails as in `diagnostics`; its
        critical value is then the one on the observed side. The one-sided tests are
        on the scale of LM's signed root.
    h : {"bounded", "divergent"}
        Whether the number of neighbours is taken to stay bounded as n grows. The
        bounded formulas keep terms in 1/n, and are valid in both cases.
    unit : str or sequence, optional
        As in `diagnostics`.

    Returns
    -------
    pandas.DataFrame
        Columns ``statistic``, ``critical_value``, ``p_value`` and ``note``. Rows:
        ``chi2``; ``edgeworth``, ``transformation`` and ``mean_variance`` as published;
        ``edgeworth_complete``, with the term that the paper omits; and ``exact``, which
        is NaN past 6,000 rows. An Edgeworth p-value is the level at which the
        corrected critical value meets the statistic.

    Examples
    --------
    >>> import spreg, spreg_boot
    >>> y, x, w = spreg_boot.load_columbus()
    >>> table = spreg_boot.refined_lm_error(spreg.OLS(y, x), w, alternative="greater")
    >>> table.loc[["chi2", "exact"], "p_value"].round(4).tolist()
    [0.0113, 0.0051]
    """
    alpha = options.probability("alpha", alpha)
    options.choice("alternative", alternative, pvalues.ALTERNATIVES)
    bounded = options.choice("h", h, ("bounded", "divergent")) == "bounded"
    scorer, sample = _observe(ols, w, unit)
    if identified(scorer, sample, [0]):
        t = float(statistic(classic(scorer, sample), [0], [])[0])
        if alternative in ("greater", "less"):
            rows = _one_sided(scorer, t, alpha, alternative)
        else:
            rows = _two_sided(Expansions(scorer), t * t, alpha, bounded)
        rows.append(_exact(scorer, t, alpha, alternative))
    else:
        note = "Not identified: given the regressors, the statistic cannot vary."
        rows = [(np.nan, np.nan, np.nan, note)] * len(_ROWS)
    columns = ["statistic", "critical_value", "p_value", "note"]
    return pd.DataFrame(rows, index=list(_ROWS), columns=columns)


def _invert(quantile: Polynomial, value: float, start: float) -> float:
    """Where ``quantile`` meets the value, if it is monotone from ``start`` to it."""

    def real_roots(polynomial: Polynomial) -> list[float]:
        roots = map(complex, polynomial.trim(1e-14).roots())
        return [root.real for root in roots if abs(root.imag) < 1e-9]

    slope = quantile.deriv()
    turns = real_roots(slope)
    low = max((x for x in turns if x < start), default=-np.inf)
    high = min((x for x in turns if x > start), default=np.inf)
    found = [x for x in real_roots(quantile - value) if low <= x <= high]
    return found[0] if found and slope(start) > 0 else np.nan


def _two_sided(
    expansions: Expansions, lm: float, alpha: float, bounded: bool
) -> list[_Row]:
    x = float(special.chdtri(1, alpha))

    def plain(value: float) -> _Row:
        return value, x, special.chdtrc(1, max(value, 0)), ""

    def corrected(omega: Polynomial) -> _Row:
        quantile = Polynomial([0, 1]) - omega
        level = special.chdtrc(1, np.maximum(_invert(quantile, lm, x), 0))
        return lm, quantile(x), level, _FAR if np.isnan(level) else ""

    omega = expansions.omega(bounded=bounded)
    return [
        plain(lm),
        corrected(omega),
        plain(transformation(omega)(lm)),
        plain(expansions.mean_variance(lm, bounded=bounded)),
        corrected(expansions.omega(bounded=bounded, complete=True)),
    ]


def _one_sided(scorer: Scorer, t: float, alpha: float, alternative: str) -> list[_Row]:
    """The paper's corollaries for T, in the same order as the two-sided rows."""
    expansions = Expansions(scorer)
    z = float(special.ndtri(alpha)) * (-1 if alternative == "greater" else 1)

    def plain(value: float) -> _Row:
        return value, z, pvalues.asymptotic(value, 1, alternative), ""

    def corrected(omega: Polynomial) -> _Row:
        quantile = Polynomial([0, 1]) - omega
        level = pvalues.asymptotic(_invert(quantile, t, z), 1, alternative)
        return t, quantile(z), level, _FAR if np.isnan(level) else ""

    mean, variance = ratio_moments(scorer)
    omega = expansions.signed_omega()
    return [
        plain(t),
        corrected(omega),
        plain(transformation(omega)(t)),
        plain((t * np.sqrt(expansions.K) / scorer.n - mean) / np.sqrt(variance)),
        corrected(expansions.signed_omega(complete=True)),
    ]


def _exact(scorer: Scorer, t: float, alpha: float, alternative: str) -> _Row:
    one_sided = alternative in ("greater", "less")
    value = t if one_sided else t * t
    if scorer.n > sizes.MATRIX_UNITS:
        note = (
            "The exact law needs all eigenvalues and is limited to "
            f"{sizes.MATRIX_UNITS:,} rows. Use edgeworth_complete, or "
            "diagnostics(resampling='normal')."
        )
        return value, np.nan, np.nan, note
    _memory.require(40 * scorer.n**2, "Use diagnostics(resampling='normal').")
    law = ExactLaw(scorer)
    if alternative != "two-sided":
        critical = law.critical(alpha, alternative)
        return (
            value,
            critical if one_sided else critical**2,
            law.tail(t, alternative),
            "",
        )
    p, side = min((law.tail(t, side), side) for side in ("greater", "less"))
    critical = law.critical(alpha / 2, side)
    note = f"Equal tails: z = {t:.4f} against {critical:.4f} ({side})."
    return value, critical**2, min(1.0, 2 * p), note


def local_power(
    ols: Any, w: Any, lam: Any, alpha: float = 0.05, *, published: bool = False
) -> Any:
    """The chi-square LM error test's power near the null, for normal errors.

    This is Theorem 4.1 of Robinson and Rossi (2014). It is an expansion around zero,
    so it loses accuracy as `lam` grows, and below a few hundred rows it can overstate
    the power by 0.1 (the example's exact power is 0.20). See also `rejection_rates`.

    Parameters
    ----------
    ols, w
        As in `refined_lm_error`. Only the regressors are used.
    lam : float or sequence of float
        The true error parameter.
    alpha : float
        The test's nominal level.
    published : bool
        Use the theorem as printed. Two of its constants disagree with the exact law,
        and by default they are corrected.

    Returns
    -------
    float or numpy.ndarray
        The probability of rejection, in the shape of `lam`.

    Examples
    --------
    >>> import spreg, spreg_boot
    >>> y, x, w = spreg_boot.load_columbus()
    >>> spreg_boot.local_power(spreg.OLS(y, x), w, [0.0, 0.3]).round(2)
    array([0.05, 0.29])
    """
    values = options.numbers("lam", lam)
    z = -float(special.ndtri(options.probability("alpha", alpha) / 2))
    options.flag("published", published)
    scorer, sample = _observe(ols, w)
    if not identified(scorer, sample, [0]):
        raise ValueError(
            "Given these regressors and w, the LM error statistic cannot vary."
        )
    stable = scorer.structure.stable(values[:, None])
    if not stable.all():
        raise ValueError(
            f"lam = {values[~stable][0]} is outside the stable region of w."
        )
    power = Expansions(scorer).local_power(values, z, published=published)
    return power if np.ndim(lam) else float(power[0])
