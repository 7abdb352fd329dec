"""Another package's private attributes may change with any of its versions."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from .._exceptions import UnsupportedModelError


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
