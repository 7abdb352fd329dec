"""Bootstrap spatial diagnostics and higher-order ML estimators for PySAL's spreg."""

from . import simulate
from ._comparison.call import compare
from ._comparison.result import Comparison
from ._diagnostics.call import diagnostics
from ._diagnostics.dropin import LMtests, MoranRes
from ._diagnostics.refined import local_power, refined_lm_error
from ._diagnostics.rejection import RejectionRates, rejection_rates
from ._diagnostics.result import Diagnostics
from ._diagnostics.row import Row
from ._estimators.components import ML_SEC
from ._estimators.dynamic import DynamicPanel
from ._estimators.filtered import ML_MESS, ML_SARAR
from ._example import load_castle, load_columbus, load_countries, load_mobility
from ._exceptions import (
    AlignmentWarning,
    BootstrapWarning,
    ConvergenceWarning,
    SpregBootWarning,
    UnsupportedModelError,
)
from ._inference.call import bootstrap
from ._inference.confidence_sets import ConfidenceSet, confidence_interval
from ._inference.impact_table import ImpactTable
from ._inference.result import Inference
from ._inputs.spatial_lag import spatial_lag
from ._selection.call import Selection, select

# Pickles name a class by its module. The public one stays put when files move.
for _class in (
    *(ML_MESS, ML_SARAR, ML_SEC, DynamicPanel, LMtests, MoranRes),
    *(Comparison, ConfidenceSet, Diagnostics, ImpactTable, Inference),
    *(RejectionRates, Row, Selection),
):
    _class.__module__ = __name__

__version__ = "0.5.0"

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
    "DynamicPanel",
    "ImpactTable",
    "Inference",
    "LMtests",
    "MoranRes",
    "RejectionRates",
    "Row",
    "Selection",
    "SpregBootWarning",
    "UnsupportedModelError",
    "bootstrap",
    "compare",
    "confidence_interval",
    "diagnostics",
    "load_castle",
    "load_columbus",
    "load_countries",
    "load_mobility",
    "local_power",
    "refined_lm_error",
    "rejection_rates",
    "select",
    "simulate",
    "spatial_lag",
]
