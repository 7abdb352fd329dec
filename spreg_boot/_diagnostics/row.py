"""One test in one form."""

from dataclasses import dataclass, field

from .._bootstrap import pvalues
from .._bootstrap.pvalues import ALPHA
from .._inputs import options
from .._storage.versioned import Versioned
from .._types import Array


@dataclass(frozen=True, eq=False)
class Row(Versioned):
    """One test in one form. What could not be computed is NaN, and `note` says why.

    Attributes
    ----------
    test, form : str
        The row's names.
    statistic : float
        On spreg's chi-square scale; Moran's I for ``moran``. For the tests for
        spillovers, the value whose chi-square tail is their rank among the draws.
    df : int
        The number of identified terms tested.
    z : float
        The signed root, positive for positive dependence. NaN when ``df > 1``.
    p_asymptotic, p_bootstrap : float
        The two p-values. The tests for spillovers have the first only without draws.
    p_se : float
        The Monte Carlo standard error of `p_bootstrap`.
    null_distribution : numpy.ndarray
        The B draws of `z`, or of `statistic` when ``df > 1``. Failed draws are NaN.
    note : str
        What the reader should know about this row. Usually empty.
    alternative, resampling, full : str
        The tail, the kind of draws and the full model's estimator that were used.
    failed : int
        The number of draws that failed.

    Examples
    --------
    >>> import spreg, spreg_boot
    >>> y, x, w = spreg_boot.load_columbus()
    >>> res = spreg_boot.diagnostics(spreg.OLS(y, x), w, seed=0)
    >>> row = res["lme", "classic"]
    >>> round(row.statistic, 3), row.df, round(row.z, 3)
    (5.206, 1, 2.282)
    """

    test: str
    form: str
    statistic: float
    df: int
    z: float
    p_asymptotic: float
    p_bootstrap: float
    p_se: float
    null_distribution: Array = field(repr=False)
    note: str
    alternative: str
    resampling: str
    full: str
    failed: int

    def critical_values(self, alpha: float = 0.05) -> tuple[float, float]:
        """Bootstrap critical values, on the scale of `null_distribution`.

        Parameters
        ----------
        alpha : float
            The test's level.

        Returns
        -------
        lower, upper : float
            The test rejects strictly outside them, exactly when ``p_bootstrap <=
            alpha``. A side that never rejects is infinite.

        Examples
        --------
        >>> import spreg, spreg_boot
        >>> y, x, w = spreg_boot.load_columbus()
        >>> row = spreg_boot.diagnostics(spreg.OLS(y, x), w, seed=0)["lme"]
        >>> lower, upper = row.critical_values()
        >>> lower < 0 < upper < row.z
        True
        """
        alpha = options.probability("alpha", alpha)
        return pvalues.critical(self.null_distribution, self.alternative, alpha)


def observed(row: Row) -> float:
    """The row's value on the scale of its null distribution."""
    return row.z if row.df == 1 else row.statistic


def disagrees(row: Row, plain: Row | None = None) -> bool:
    """Whether its draws reverse the asymptotic decision at 5%, or that of ``plain``."""
    one, other = (plain or row).p_asymptotic, row.p_bootstrap
    if pvalues.smallest(len(row.null_distribution), row.alternative) > ALPHA:
        return False  # the draws are too few to decide anything
    return one <= ALPHA < other or other <= ALPHA < one
