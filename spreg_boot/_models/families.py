"""The filters by name. Stored fits hold these names, so they must not change."""

from .._linalg.weights import Weights
from .factored import Factored, Far, MovingAverage, Twice, TwiceFar
from .filters import Autoregressive, Filter
from .mess import Exponential, ExponentialProduct

FAMILIES: dict[str, type[Filter]] = {
    "sarar": Autoregressive,
    "mess": Exponential,
    "mess_product": ExponentialProduct,
}
# The error processes that are not their family's own filter, by ``errors=`` and
# ``error_order=``.
PROCESSES: dict[str, type[Factored]] = {
    "ar2": Twice,
    "far": Far,
    "far2": TwiceFar,
    "ma": MovingAverage,
}
DEFAULT_FAMILY = Autoregressive.family
# What ``family=`` may name. The product form of MESS is an option of its estimator.
FAMILY_NAMES = tuple(dict.fromkeys(kind.family for kind in FAMILIES.values()))


def make_filter(name: str, weights: tuple[Weights, ...]) -> Filter:
    """The filter of a family, or of an error process."""
    return (FAMILIES | PROCESSES)[name].on(weights)
