"""How a formula's columns change with a variable that enters it more than once."""

from typing import NamedTuple

from .._types import Array


class Derivative(NamedTuple):
    """A row of the impacts: the columns that it draws on, and their changes."""

    name: str
    changes: dict[str, Array]
