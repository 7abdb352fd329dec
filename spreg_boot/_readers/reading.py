"""Choose the reader of a fitted model, by the package that defines its class."""

from collections.abc import Callable
from typing import Any

from .._exceptions import UnsupportedModelError
from .._inputs.user_model import UserModel
from .spreg_models import SUPPORTED, read_spreg
from .statsmodels_models import read_statsmodels

# Each takes the model, and the name of the argument that it came as.
READERS: dict[str, Callable[[Any, str], UserModel]] = {
    "spreg": read_spreg,
    "statsmodels": read_statsmodels,
}


def read_model(model: Any, argument: str = "model") -> UserModel:
    """Describe a fitted model. Nothing on it changes."""
    if not isinstance(model, type) and hasattr(model, "_as_user_model"):
        return model._as_user_model()
    for kind in type(model).__mro__:
        if reader := READERS.get(kind.__module__.partition(".")[0]):
            return reader(model, argument)
    raise TypeError(
        f"{argument} must be a fitted model, not {type(model).__name__}. {SUPPORTED}"
    )


def read_null(model: Any) -> UserModel:
    """Describe a model that is to serve as a null."""
    user = read_model(model)
    if user.whitened is not None:
        raise UnsupportedModelError(
            "ML_SEC cannot be a null: the bootstrap would need its two errors apart, "
            "and its residuals do not separate them. To test its error components, run "
            "tests='sec' on the OLS or lag model without them, with full= this model "
            f"if you wish. To test its lags, read their z statistics. {SUPPORTED}"
        )
    return user
