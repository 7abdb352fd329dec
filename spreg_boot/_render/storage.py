"""The version mark on pickled results and models."""

from typing import Any

# See "Stored results" in docs/contributing.md before changing what an object holds.
FORMAT = 5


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
        if state["format"] < 2:
            self._from_format_1()
        if state["format"] < 3:
            self._from_format_2()
        if state["format"] < 4:
            self._from_format_3()
        if state["format"] < 5:
            self._from_format_4()

    def _from_format_1(self) -> None:
        """Add what format 2 holds."""

    def _from_format_2(self) -> None:
        """Add what format 3 holds."""

    def _from_format_3(self) -> None:
        """Add what format 4 holds."""

    def _from_format_4(self) -> None:
        """Add what format 5 holds."""
