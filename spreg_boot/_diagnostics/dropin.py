"""Replacements for spreg's LMtests and MoranRes."""

from typing import Any

from .._fitted.problem import read_problem
from .._inputs import options
from .._readers.reading import read_null
from .._storage.versioned import Versioned
from .analysis import Analysis
from .call import diagnostics
from .catalogue import MORAN, TESTS
from .result import Diagnostics

_LM_TESTS = [name for name, test in TESTS.items() if test.in_spreg_lmtests]
# spreg also sets the tests that it derives another from.
_INGREDIENTS = {
    "lmslxerr": ["lme", "lmwx"],
    "rlmwx": ["lml", "lmspdurbin"],
    "rlmdurlag": ["lmwx", "lmspdurbin"],
}


class _ShowsDiagnostics(Versioned):
    diagnostics: Diagnostics

    def __repr__(self) -> str:
        return self.diagnostics.summary

    def _repr_html_(self) -> str:
        return self.diagnostics._repr_html_()


class LMtests(_ShowsDiagnostics):
    """``spreg.LMtests``, with bootstrap p-values in the tuples.

    Parameters
    ----------
    ols : fitted model
        As in `diagnostics`. Its summary is left alone unless ``attach=True``.
    w : weights
        As in `diagnostics`.
    tests : list of str
        spreg's names, or ``["all"]``.
    B : int
        Bootstrap draws.
    form : str
        The variance form. spreg's statistics are ``"classic"``.
    **kwargs
        Passed to `diagnostics`, such as `seed`.

    Attributes
    ----------
    lme, lml, rlme, rlml, sarma, lmwx, rlmwx, rlmdurlag, lmspdurbin, lmslxerr : tuple
        ``(statistic, p_bootstrap)``, for the tests that were run.
    diagnostics : Diagnostics
        The whole result.

    Examples
    --------
    >>> import spreg, spreg_boot
    >>> y, x, w = spreg_boot.load_columbus()
    >>> tests = spreg_boot.LMtests(spreg.OLS(y, x), w, seed=0)
    >>> round(tests.lme[0], 3), tests.lme[1] < 0.05
    (5.206, True)
    """

    def __init__(
        self,
        ols: Any,
        w: Any,
        tests: Any = ("all",),
        B: int = 699,
        *,
        form: str = "classic",
        **kwargs: Any,
    ) -> None:
        names = options.choices("test", tests, _LM_TESTS) or _LM_TESTS
        names = names + [part for name in names for part in _INGREDIENTS.get(name, [])]
        kwargs = {"attach": False, "forms": form, **kwargs}
        self.diagnostics = diagnostics(ols, w, B, tests=names, **kwargs)
        for row in self.diagnostics:
            setattr(self, row.test, getattr(self.diagnostics, row.test))


class MoranRes(_ShowsDiagnostics):
    """``spreg.MoranRes``, with a bootstrap p-value.

    Parameters
    ----------
    ols : fitted OLS model
        Its summary is left alone unless ``attach=True``.
    w : weights
        One matrix, used as given.
    z : bool
        Also set the normal-theory attributes.
    B : int
        Bootstrap draws.
    **kwargs
        Passed to `diagnostics`, such as `seed` and `alternative`.

    Attributes
    ----------
    I : float
        Moran's I of the residuals.
    p_sim : float
        Its bootstrap p-value, two-sided by default.
    eI, vI, zI, p_norm : float
        With ``z=True``: its exact mean and variance for normal errors, its z, and the
        normal p-value.
    diagnostics : Diagnostics
        The whole result.

    Examples
    --------
    >>> import spreg, spreg_boot
    >>> y, x, w = spreg_boot.load_columbus()
    >>> moran = spreg_boot.MoranRes(spreg.OLS(y, x), w, z=True, seed=0)
    >>> round(moran.I, 4), round(moran.zI, 3), moran.p_sim < 0.05
    (0.2221, 2.839, True)
    """

    def __init__(
        self, ols: Any, w: Any, z: bool = False, B: int = 699, **kwargs: Any
    ) -> None:
        kwargs = {"attach": False, **kwargs}
        self.diagnostics = diagnostics(ols, w, B, tests="moran", **kwargs)
        row = self.diagnostics["moran"]
        self.I, self.p_sim = row.statistic, row.p_bootstrap
        if z:
            problem = read_problem(read_null(ols), w, kwargs.get("w_error"))[1]
            self.eI, self.vI = MORAN.moments(Analysis(problem))
            self.zI, self.p_norm = row.z, row.p_asymptotic
