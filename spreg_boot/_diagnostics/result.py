"""The result of ``diagnostics``."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from .._bootstrap.run import Settings
from .._comparison.report import grid_of
from .._render import text
from .._render.sheet import Sheet
from .._render.tabular import Tabular
from . import plots, report
from .evaluation import Choices
from .row import Row

_COLUMNS = ("statistic", "df", "z", "p_asymptotic", "p_bootstrap", "p_se", "note")


class Found(NamedTuple):
    """The rows, and all that goes into the block with them."""

    rows: list[Row]
    null: str
    notes: list[str]
    cautions: list[str]  # the notes that are also warnings
    alerts: list[str]  # the warnings that the rows' own notes hold
    aliases: dict[str, str]
    comparison: Any = None
    answer: str = ""  # on spillovers, where no models can be compared


class Diagnostics(Tabular):
    """Tests with their asymptotic and bootstrap p-values. See `diagnostics`.

    ``res["lme", "het"]`` is a `Row`, and ``res["lme"]`` is that test's first form.
    ``res.lme`` is its ``(statistic, p_bootstrap)``, as on ``spreg.LMtests``.
    Iterating gives the rows.

    Attributes
    ----------
    B, seed : int
        The number of draws, and the seed that repeats them.
    scheme, alternative : str
        As requested. A row that departs from them says so in its note.
    null : str
        The null model, in words.
    notes : list of str
        Remarks on the whole run.
    comparison : Comparison or None
        Whether the data need spillovers and which model to fit, if `compare` was run.

    Examples
    --------
    >>> import spreg, spreg_boot
    >>> y, x, w = spreg_boot.load_columbus()
    >>> res = spreg_boot.diagnostics(spreg.OLS(y, x), w, seed=0)
    >>> statistic, p = res.lml
    >>> round(statistic, 3), p < 0.05
    (8.898, True)
    """

    def __init__(self, found: Found, choices: Choices, settings: Settings) -> None:
        self._rows, self._aliases = found.rows, found.aliases
        self.comparison, self._answer = found.comparison, found.answer
        self.B, self.seed = settings.B, settings.seed
        self.scheme, self.alternative = choices.scheme, choices.alternative
        self.null, self.notes = found.null, found.notes + found.cautions

    def _find(self, key: object) -> Row | None:
        if isinstance(key, tuple) and key and key[0] in self._aliases:
            key = (self._aliases[key[0]], *key[1:])
        elif isinstance(key, str):
            key = self._aliases.get(key, key)
        matches = (row for row in self._rows if key in (row.test, (row.test, row.form)))
        return next(matches, None)

    def __getitem__(self, key: str | tuple[str, str]) -> Row:
        if (row := self._find(key)) is None:
            have = ", ".join(f"{row.test}/{row.form}" for row in self._rows)
            raise KeyError(f"No row {key!r}. This result has: {have}.")
        return row

    def __getattr__(self, name: str) -> tuple[float, float]:
        if name.startswith("_") or (row := self._find(name)) is None:
            raise AttributeError(f"This result has no test or attribute {name!r}.")
        return row.statistic, row.p_bootstrap

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *{row.test for row in self._rows}]

    def __contains__(self, key: object) -> bool:
        return self._find(key) is not None

    def __iter__(self) -> Iterator[Row]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return self.summary

    def _sheet(self) -> Sheet:
        if report.pairs_of(self):
            return report.brief_sheet(self)
        sheet = report.long_sheet(self)
        return sheet._replace(header=sheet.header + report.how_to_read(self))

    def _sheets(self) -> list[Sheet]:
        verdict = [] if self.comparison is None else [grid_of(self.comparison)]
        return [*verdict, self._sheet()._replace(lead=self._answer)]

    @property
    def summary(self) -> str:
        """The block that goes into the model's summary: the verdict, then the tests."""
        lines = (
            report.brief_lines(self)
            if report.pairs_of(self)
            else report.long_lines(self)
        )
        if self.comparison is not None:
            grid = grid_of(self.comparison)
            verdict = text.wrapped([f"{grid.title.upper()}: {grid.lead}"])
            lines = [*verdict, *text.table_lines(grid), *grid.footer, "", *lines]
        elif self._answer:
            lines = [*text.wrapped([f"SPILLOVERS: {self._answer}"]), "", *lines]
        return text.block(report.TITLE, lines)

    @property
    def details(self) -> str:
        """The long text: each form's table, how it was drawn, and the likelihoods."""
        lines = report.long_lines(self)
        if self.comparison is not None:
            sheet = self.comparison._sheet()
            lines += ["", sheet.title.upper(), *text.lines_of(sheet)]
        return text.block(report.TITLE, lines)

    def to_frame(self) -> pd.DataFrame:
        """The rows as a table.

        Returns
        -------
        pandas.DataFrame
            Indexed by ``(test, form)``.

        Examples
        --------
        >>> import spreg, spreg_boot
        >>> y, x, w = spreg_boot.load_columbus()
        >>> table = spreg_boot.diagnostics(spreg.OLS(y, x), w, seed=0).to_frame()
        >>> int(table.loc[("sarma", "het"), "df"])
        2
        """
        index = pd.MultiIndex.from_tuples(
            [(row.test, row.form) for row in self], names=["test", "form"]
        )
        values = {name: [getattr(row, name) for row in self] for name in _COLUMNS}
        return pd.DataFrame(values, index=index)

    def plot(self, tests: Any = None, forms: Any = None) -> Any:
        """Draw each bootstrap distribution against its asymptotic one.

        Each panel has the observed value and both sets of 5% critical values. This
        needs matplotlib, from the ``plus`` extra.

        Parameters
        ----------
        tests, forms : str or list of str, optional
            The rows to draw, or ``"all"``. By default the lag, error, joint and WX
            tests, with ``classic`` and ``het`` side by side.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
            One for each row drawn, in the rows' order.

        Examples
        --------
        >>> import spreg, spreg_boot
        >>> y, x, w = spreg_boot.load_columbus()
        >>> res = spreg_boot.diagnostics(spreg.OLS(y, x), w, seed=0)
        >>> len(res.plot(["lml", "lme"]))
        4
        """
        return plots.null_distributions(list(self), tests, forms)
