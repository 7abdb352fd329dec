"""A cached property that threads can compute side by side."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from functools import cached_property as lazy
else:

    class lazy:
        """Python 3.11's ``cached_property`` holds one lock for all instances.

        Blocks of draws in different threads would wait for each other.
        """

        def __init__(self, function: Any) -> None:
            self._function, self.__doc__ = function, function.__doc__

        def __get__(self, instance: Any, owner: Any = None) -> Any:
            if instance is None:
                return self
            value = self._function(instance)
            return instance.__dict__.setdefault(self._function.__name__, value)


__all__ = ["lazy"]
