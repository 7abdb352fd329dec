"""Bootstrap spatial diagnostics and higher-order ML estimators for PySAL's spreg."""

from . import simulate
from ._diagnostics import diagnostics
from ._dropin import LMtests, MoranRes
from ._estimators.components import ML_SEC
from ._estimators.filtered import ML_MESS, ML_SARAR
from ._exceptions import (
    AlignmentWarning,
    BootstrapWarning,
    ConvergenceWarning,
    SpregBootWarning,
)
from ._intervals import ConfidenceSet, confidence_interval
from ._refined import local_power, refined_lm_error
from ._rejection import RejectionRates, rejection_rates
from ._report.result import Diagnostics
from ._report.row import Row
from ._selection import Selection, select

__version__ = "0.1.0"

__all__ = [
    "ML_MESS",
    "ML_SARAR",
    "ML_SEC",
    "AlignmentWarning",
    "BootstrapWarning",
    "ConfidenceSet",
    "ConvergenceWarning",
    "Diagnostics",
    "LMtests",
    "MoranRes",
    "RejectionRates",
    "Row",
    "Selection",
    "SpregBootWarning",
    "confidence_interval",
    "diagnostics",
    "local_power",
    "refined_lm_error",
    "rejection_rates",
    "select",
    "simulate",
]
