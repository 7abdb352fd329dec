"""Bootstrap spatial diagnostics and higher-order ML estimators for PySAL's spreg."""

from . import simulate
from ._comparison import Comparison, compare
from ._diagnostics import diagnostics
from ._dropin import LMtests, MoranRes
from ._estimators.components import ML_SEC
from ._estimators.filtered import ML_MESS, ML_SARAR
from ._example import load_columbus
from ._exceptions import (
    AlignmentWarning,
    BootstrapWarning,
    ConvergenceWarning,
    SpregBootWarning,
)
from ._inference import bootstrap
from ._intervals import ConfidenceSet, confidence_interval
from ._refined import local_power, refined_lm_error
from ._rejection import RejectionRates, rejection_rates
from ._report.inference import Inference
from ._report.result import Diagnostics
from ._report.row import Row
from ._selection import Selection, select

# Pickles name a class by its module. The public one stays put when files move.
for _class in (
    *(ML_MESS, ML_SARAR, ML_SEC, LMtests, MoranRes),
    *(Comparison, ConfidenceSet, Diagnostics, Inference),
    *(RejectionRates, Row, Selection),
):
    _class.__module__ = __name__

__version__ = "0.2.0"

__all__ = [
    "ML_MESS",
    "ML_SARAR",
    "ML_SEC",
    "AlignmentWarning",
    "BootstrapWarning",
    "Comparison",
    "ConfidenceSet",
    "ConvergenceWarning",
    "Diagnostics",
    "Inference",
    "LMtests",
    "MoranRes",
    "RejectionRates",
    "Row",
    "Selection",
    "SpregBootWarning",
    "bootstrap",
    "compare",
    "confidence_interval",
    "diagnostics",
    "load_columbus",
    "local_power",
    "refined_lm_error",
    "rejection_rates",
    "select",
    "simulate",
]
