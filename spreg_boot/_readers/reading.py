"""Choose the reader of a fitted model, by the package that defines its class."""

from collections.abc import Callable
from typing import Any

from .._fitted.record import Fitted
from .linearmodels_models import read_linearmodels
from .placing import placed
from .pyfixest_models import read_pyfixest
from .relocating import relocated
from .spreg_models import SUPPORTED, read_spreg
from .statsmodels_models import read_statsmodels
from .working import WorkingRegression


def _read_own(model: Any, argument: str) -> Fitted:
    if (fitted := getattr(model, "_fitted", None)) is None:
        raise _not_a_model(model, argument)
    return fitted.renewed().under_own_weights()


def _not_a_model(model: Any, argument: str) -> TypeError:
    return TypeError(
        f"{argument} must be a fitted model, not {type(model).__name__}. {SUPPORTED}"
    )


# Each takes the model, and the name of the argument that it came as.
READERS: dict[str, Callable[[Any, str], Fitted | WorkingRegression]] = {
    "linearmodels": read_linearmodels,
    "pyfixest": read_pyfixest,
    "spreg": read_spreg,
    "spreg_boot": _read_own,
    "statsmodels": read_statsmodels,
}


def _read(model: Any, argument: str) -> Fitted | WorkingRegression:
    for kind in type(model).__mro__:
        if reader := READERS.get(kind.__module__.partition(".")[0]):
            return reader(model, argument)
    raise _not_a_model(model, argument)


def read_model(
    model: Any,
    argument: str = "model",
    unit: Any = None,
    time: Any = None,
    *,
    is_null: bool = False,
) -> Fitted:
    """Describe a fitted model, whose rows may be placed. Nothing on it changes."""
    found = _read(model, argument)
    if isinstance(found, WorkingRegression):
        return placed(found, unit, time, is_null=is_null)
    return relocated(found, unit, time)


def read_null(model: Any, unit: Any = None, time: Any = None) -> Fitted:
    """Describe a model that is to serve as a null."""
    return read_model(model, unit=unit, time=time, is_null=True)
