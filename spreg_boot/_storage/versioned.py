"""The version mark on pickled results and models."""

from collections.abc import Callable, Mapping
from typing import Any

from . import format1, format2, format3, format4

# See "Stored results" in docs/contributing.md before changing what an object holds.
FORMAT = 5
# From each earlier format to the next, by the name of the class that a step serves.
_MIGRATIONS: list[Mapping[str, Callable[[Any], None]]] = [
    *(format1.STEPS, format2.STEPS, format3.STEPS, format4.STEPS)
]


class Versioned:
    """Pickles as its attributes: builtins, NumPy arrays or other such objects."""

    _transient: tuple[str, ...] = ()  # attributes that are not stored

    def __getstate__(self) -> dict[str, Any]:
        kept = {k: v for k, v in self.__dict__.items() if k not in self._transient}
        return {"format": FORMAT, "attributes": kept}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > FORMAT:
            raise ValueError(
                f"This {type(self).__name__} was stored in format {state['format']} by "
                f"a newer spreg_boot; this one reads up to format {FORMAT}. Upgrade it."
            )
        self.__dict__.update(state["attributes"])
        for steps in _MIGRATIONS[state["format"] - 1 :]:
            for kind in reversed(type(self).__mro__):
                if step := steps.get(kind.__name__):
                    step(self)
