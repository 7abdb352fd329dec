"""A bootstrap's impacts as a table of their own."""

from typing import Any

import pandas as pd

from .._render import text
from .._render.choice import EVERYTHING, Choice
from .._render.sheet import Sheet
from .._render.tabular import Coefficients
from . import report


class ImpactTable(Coefficients):
    """Impacts with their intervals, for a paper. See `Inference.impact_table`.

    It prints as text, shows as HTML in a notebook, and has `to_latex`. In a
    ``maketables.ETable``, several stand side by side.

    Examples
    --------
    >>> import spreg_boot
    >>> y, x, w = spreg_boot.load_columbus()
    >>> boot = spreg_boot.bootstrap(spreg_boot.ML_SARAR(y, x, w, []), seed=0)
    >>> boot.impact_table(kinds="total").to_frame()["estimate"].round(2).tolist()
    [-1.82, -0.46]
    """

    def __init__(
        self, source: Any, kinds: list[str], horizons: list[str], choice: Choice
    ) -> None:
        self._source, self._kinds, self._horizons = source, kinds, horizons
        self._keep, self._drop, self._rename = choice.keep, choice.drop, choice.rename
        self.name_y = choice.name(source.name_y)

    def _tables(
        self, level: float, choice: Choice = EVERYTHING
    ) -> dict[str, pd.DataFrame]:
        own, found = Choice(self._keep, self._drop), dict[str, pd.DataFrame]()
        for horizon in self._horizons:
            names = self._source._shown_variables(horizon)
            known = self._source._names + self._source._variables
            names = [
                n for n in own.rows(names, known) if n in choice.rows(names, known)
            ]
            found |= self._source._by_kind(horizon, self._kinds, names, level)
        return found

    def to_frame(self) -> pd.DataFrame:
        """The table's numbers.

        Returns
        -------
        pandas.DataFrame
            Indexed by ``(kind, variable)``, with the columns of `Inference.to_frame`.

        Examples
        --------
        >>> import spreg_boot
        >>> y, x, w = spreg_boot.load_columbus()
        >>> boot = spreg_boot.bootstrap(spreg_boot.ML_SARAR(y, x, w, []), seed=0)
        >>> boot.impact_table(keep="INC").to_frame().shape
        (3, 7)
        """
        return pd.concat(self._renamed(self._source.level), names=["kind", "variable"])

    def _renamed(self, level: float) -> dict[str, pd.DataFrame]:
        name = Choice(rename=self._rename).name
        return {kind: own.rename(name) for kind, own in self._tables(level).items()}

    def _sheet(self, choice: Choice = EVERYTHING) -> Sheet:
        tables = self._tables(self._source.level, choice)
        choice = Choice(digits=choice.digits, rename=self._rename | choice.rename)
        sheet = report.sheet_of(self._source, choice, report.headed(tables))
        return sheet._replace(title="Impacts")

    def _coefficient_table(self) -> pd.DataFrame:
        return report.for_maketables(None, self._renamed(0.95))

    def _table_facts(self) -> dict[str, Any]:
        return self._source._table_facts()

    @property
    def _columns(self) -> list[str]:
        return self._source._names

    def __repr__(self) -> str:
        return text.block("Impacts", text.lines_of(self._sheet()))
