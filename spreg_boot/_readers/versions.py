"""Another package's private attributes may change with any of its versions."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._exceptions import UnsupportedModelError


def class_in(package: str, model: Any) -> str:
    """The most particular of an object's classes that is the package's own."""
    own = (c for c in type(model).__mro__ if c.__module__.startswith(f"{package}."))
    return next(own, type(model)).__name__


@contextmanager
def readable(package: str, tested: str) -> Iterator[None]:
    """Refuse a fit whose attributes are not those of the ``tested`` version."""
    try:
        yield
    except UnsupportedModelError:  # which is a TypeError too
        raise
    except (AttributeError, LookupError, TypeError) as error:
        version = getattr(sys.modules.get(package), "__version__", "unknown")
        raise UnsupportedModelError(
            f"This fit of {package} (version {version}) cannot be read: {error!r}. "
            f"spreg_boot reads the fits of {package} {tested}. Fit the model with that "
            "version, or upgrade spreg_boot."
        ) from error
