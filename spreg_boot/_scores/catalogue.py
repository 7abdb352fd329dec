"""The tests and the variance forms, as tables."""

from collections.abc import Callable
from typing import NamedTuple

from . import forms, standardized
from .frame import Frame, Sample
from .moments import Moments


class Form(NamedTuple):
    """A way to centre the scores and estimate their covariance."""

    moments: Callable[[Frame, Sample], Moments]
    resampling: str  # the default
    explicit: bool = False  # needs whole generator matrices
    robust: bool = (
        False  # the null is fitted by the heteroskedasticity-robust estimator
    )


FORMS = {
    "classic": Form(forms.classic, "iid"),
    "standardized": Form(standardized.standardized, "iid"),
    "opg": Form(forms.opg, "rademacher", explicit=True),
    "standardized_opg": Form(
        standardized.standardized_opg, "rademacher", explicit=True
    ),
    "het_opg": Form(forms.het_opg, "rademacher", explicit=True, robust=True),
    "het": Form(forms.het, "rademacher", explicit=True, robust=True),
}
MORAN = Form(standardized.moran, "iid")

_GENERAL = ("classic", "opg", "het_opg", "het")
_JOINT = (*_GENERAL, "standardized_opg")


class Test(NamedTuple):
    """The kinds of term that a test adds, and those it holds at zero but allows for."""

    label: str
    tested: tuple[str, ...]
    held: tuple[str, ...] = ()
    forms: tuple[str, ...] = _GENERAL
    conditional: bool = False  # exists after a spatial model too
    durbin: bool = False  # stands in spreg's second table


TESTS = {
    "moran": Test("Moran's I (error)", ("error",), forms=("classic",)),
    "ak": Test("Anselin-Kelejian Test", ("error",), (), ("classic",), True),
    "lml": Test("Lagrange Multiplier (lag)", ("lag",), (), tuple(FORMS), True),
    "rlml": Test("Robust LM (lag)", ("lag",), ("error",)),
    "lme": Test("Lagrange Multiplier (error)", ("error",), (), tuple(FORMS), True),
    "rlme": Test("Robust LM (error)", ("error",), ("lag",)),
    "sarma": Test("Lagrange Multiplier (SARMA)", ("lag", "error"), (), _JOINT, True),
    "sec": Test("LM (error components)", ("sec",), (), tuple(FORMS), True),
    "lmwx": Test("LM test for WX", ("wx",), conditional=True, durbin=True),
    "rlmwx": Test("Robust LM WX test", ("wx",), ("lag",), durbin=True),
    "rlmdurlag": Test("Robust LM Lag - SDM", ("lag",), ("wx",), durbin=True),
    "lmspdurbin": Test("Joint test for SDM", ("lag", "wx"), durbin=True),
    "lmslxerr": Test("Joint test for SLX error", ("error", "wx"), durbin=True),
}


def form_of(test: str, form: str) -> Form:
    return MORAN if test == "moran" else FORMS[form]
