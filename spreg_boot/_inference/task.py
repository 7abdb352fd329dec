"""What the steps of one call of ``bootstrap`` all work from."""

from collections.abc import Sequence
from typing import NamedTuple

from .._bootstrap.draws import WILD
from .._bootstrap.run import Settings
from .._fitted.problem import Problem
from .._fitted.record import Fitted
from .._models.impacts import Impacts


class Task(NamedTuple):
    fitted: Fitted  # with the first way of clustering, if there is one
    other_ways: Sequence[Fitted]  # the same fit, with each further way
    problem: Problem
    impacts: Impacts | None
    dependence: str | None  # None if the model itself says what its errors are
    settings: Settings
    level: float

    @property
    def ways(self) -> list[Fitted]:
        return [self.fitted, *self.other_ways]

    @property
    def is_wild(self) -> bool:
        return (self.settings.resampling or "rademacher") in WILD
