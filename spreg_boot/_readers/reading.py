"""Choose the reader of a fitted model, by the package that defines its class."""

from collections.abc import Callable
from typing import Any

from .._inputs.user_model import UserModel
from .linearmodels_models import read_linearmodels
from .placing import placed
from .pyfixest_models import read_pyfixest
from .relocating import relocated
from .spreg_models import SUPPORTED, read_spreg
from .statsmodels_models import read_statsmodels
from .working import WorkingRegression

# Each takes the model, and the name of the argument that it came as.
READERS: dict[str, Callable[[Any, str], UserModel | WorkingRegression]] = {
    "linearmodels": read_linearmodels,
    "pyfixest": read_pyfixest,
    "spreg": read_spreg,
    "statsmodels": read_statsmodels,
}


def _read(model: Any, argument: str) -> UserModel | WorkingRegression:
    if not isinstance(model, type) and hasattr(model, "_as_user_model"):
        return model._as_user_model()
    for kind in type(model).__mro__:
        if reader := READERS.get(kind.__module__.partition(".")[0]):
            return reader(model, argument)
    raise TypeError(
        f"{argument} must be a fitted model, not {type(model).__name__}. {SUPPORTED}"
    )


def read_model(
    model: Any,
    argument: str = "model",
    unit: Any = None,
    time: Any = None,
    *,
    is_null: bool = False,
) -> UserModel:
    """Describe a fitted model, whose rows may be placed. Nothing on it changes."""
    found = _read(model, argument)
    if isinstance(found, WorkingRegression):
        return placed(found, unit, time, is_null=is_null)
    return relocated(found, unit, time)


def read_null(model: Any, unit: Any = None, time: Any = None) -> UserModel:
    """Describe a model that is to serve as a null."""
    return read_model(model, unit=unit, time=time, is_null=True)
