"""The version mark on pickled results and models."""

from typing import Any

# See "Stored results" in docs/contributing.md before changing what an object holds.
FORMAT = 1


class Versioned:
    """Pickles as its attributes: builtins, NumPy arrays or other such objects."""

    def __getstate__(self) -> dict[str, Any]:
        return {"format": FORMAT, "attributes": self.__dict__}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > FORMAT:
            raise ValueError(
                f"This {type(self).__name__} was stored in format {state['format']} by "
                f"a newer spreg_boot; this one reads up to format {FORMAT}. Upgrade it."
            )
        self.__dict__.update(state["attributes"])
