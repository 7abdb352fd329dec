"""The version mark on pickled results and models."""

from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

from . import format1, format2, format3, format4
from .records import packed, unpacked

# See "Stored results" in docs/contributing.md before changing what an object holds.
FORMAT = 5
# From each earlier format to the next, by the name of the class that a step serves.
_MIGRATIONS: list[Mapping[str, Callable[[Any], None]]] = [
    *(format1.STEPS, format2.STEPS, format3.STEPS, format4.STEPS)
]


class Versioned:
    """Pickles as its attributes: builtins, NumPy arrays, records or such objects."""

    def __getstate__(self) -> dict[str, Any]:
        own = {name: packed(value) for name, value in vars(self).items()}
        return {"format": FORMAT, "attributes": own}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > FORMAT:
            raise ValueError(
                f"This {type(self).__name__} was stored in format {state['format']} by "
                f"a newer spreg_boot; this one reads up to format {FORMAT}. Upgrade it."
            )
        # A step sees what was stored, and nothing of today's class but its name.
        own = SimpleNamespace(**state["attributes"], class_name=type(self).__name__)
        for steps in _MIGRATIONS[state["format"] - 1 :]:
            for kind in reversed(type(self).__mro__):
                if step := steps.get(kind.__name__):
                    step(own)
        del own.class_name
        vars(self).update({name: unpacked(v, []) for name, v in vars(own).items()})
