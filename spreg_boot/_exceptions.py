"""Warning and error classes."""

import sys
import warnings


class SpregBootWarning(UserWarning):
    """Base class of every warning that spreg_boot issues.

    Examples
    --------
    >>> import spreg_boot
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", spreg_boot.SpregBootWarning)
    """


class AlignmentWarning(SpregBootWarning):
    """Data or weights carry the same ids in different orders.

    Examples
    --------
    >>> import spreg_boot
    >>> issubclass(spreg_boot.AlignmentWarning, spreg_boot.SpregBootWarning)
    True
    """


class BootstrapWarning(SpregBootWarning):
    """The bootstrap could not run as asked, or its result needs care.

    Examples
    --------
    >>> import spreg_boot
    >>> issubclass(spreg_boot.BootstrapWarning, spreg_boot.SpregBootWarning)
    True
    """


class ConvergenceWarning(SpregBootWarning):
    """A fit did not converge, has a close second mode, or is poorly determined.

    Examples
    --------
    >>> import spreg_boot
    >>> issubclass(spreg_boot.ConvergenceWarning, spreg_boot.SpregBootWarning)
    True
    """


class UnsupportedModelError(TypeError, ValueError):
    """A fitted model of a class, or with a specification, that a call cannot take.

    It is both a `TypeError` and a `ValueError`, and its message says what does work.

    Examples
    --------
    >>> import spreg_boot
    >>> issubclass(spreg_boot.UnsupportedModelError, ValueError)
    True
    """


class TooLargeError(ValueError, MemoryError):
    """A request past a size limit, or one that would not fit in memory."""


def warn(message: str, category: type[SpregBootWarning]) -> None:
    """Warn at the user's own line, however deep the cause lies."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(
        "spreg_boot."
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
