"""How a formula's columns change with a variable that enters it more than once."""

from collections.abc import Callable
from typing import NamedTuple

from .._types import Array


class Derivative(NamedTuple):
    """A row of the impacts: the columns that it draws on, and their changes."""

    name: str
    changes: dict[str, Array]

    def mapped(self, action: Callable[[Array], Array]) -> "Derivative":
        return Derivative(self.name, {c: action(d) for c, d in self.changes.items()})


class Variable(NamedTuple):
    """A column of numbers that a formula reads, or a function of some: np.log(p)."""

    name: str
    values: Array  # in the present period, with NaN where unknown
    made_of: list[str]  # the frame's columns that it reads
    columns: list[str]  # the regressors that read any of those


def shifted_name(name: str, back: int) -> str:
    more = f", {abs(back)}" * (abs(back) > 1)
    return f"{'lag' if back > 0 else 'lead'}({name}{more})" if back else name
