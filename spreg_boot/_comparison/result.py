"""The result of ``compare``."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._bootstrap import pvalues
from .._estimators.filtered import ML_SARAR
from .._estimators.refit import refitted
from .._fitted.data import Data
from .._inputs import options
from .._inputs.cutting import check_unbiased
from .._linalg.weights import Weights
from .._models.impacts import IMPACT_KINDS
from .._render import figures, text
from .._render.choice import Choice
from .._render.sheet import Sheet
from .._render.tabular import Tabular
from .._types import Array
from . import plots, report, verdict
from .kinds import ESTIMATES, MODELS
from .span import intervals_of, span_of, unbounded_note, withheld_note

_COLUMNS = (
    "parameters",
    "logll",
    "aic",
    "schwarz",
    "lr",
    "p_bootstrap",
    "plausible",
    "note",
    *ESTIMATES,
    "draws",
)


class Comparison(Tabular):
    """The models that the data do not reject. See `compare`.

    Attributes
    ----------
    plausible : list of str
        The labels that are not rejected. They hold the true model with probability
        `level`, if it is among the candidates. One without spillovers must also pass
        the test for them, and so is left out up to twice as often.
    best : str
        The plausible label with the fewest parameters, and among those the one with the
        highest likelihood. If none is plausible, the one that fits best.
    conclusion : str
        Whether the data need spillovers, of which kind, and what to fit.
    level : float
        The confidence level.
    B, seed : int
        The most draws for a candidate, and the seed that repeats them.
    notes : list of str
        Remarks on the whole comparison.

    Examples
    --------
    >>> import spreg, spreg_boot
    >>> y, x, w = spreg_boot.load_columbus()
    >>> found = spreg_boot.compare(spreg.OLS(y, x), w, seed=0)
    >>> found.best, "OLS" in found.plausible
    ('LAG', False)
    >>> found.model.rho.round(2)
    array([0.42])
    """

    plausible: list[str]
    best: str
    conclusion: str
    level: float
    B: int
    seed: int
    notes: list[str]
    _rows: dict[str, dict[str, Any]]
    _draws: dict[str, Array]
    _data: Data
    _pairs: list[tuple[str | None, Weights, Weights]]  # by name, the lag and the error
    _model: ML_SARAR | None
    # The rows of the impacts, those that plots hide, and each plausible model's table.
    _intervals: tuple[list[str], list[str], dict[str, Array]] | None
    _spillovers: tuple[Any, ...]  # the fields of ``Spillovers``
    _resampling: str | None

    @property
    def p_spillovers(self) -> float:
        """The p-value of the bootstrap LM test for spillovers.

        If it is small, the data need them. If not, they may still have some: see
        `impacts`. With several weights it is the smallest p-value times their number.
        If the `conclusion` names a lagged column that every candidate keeps, the test
        is for further spillovers.

        Without ``ERROR2-FAR`` among the candidates, and in results of version 0.3.0 or
        earlier, it is the highest p-value of those with neither a lag nor WX terms. It
        is NaN if there is no such candidate.
        """
        label = verdict.without_spillovers(self._rows)
        if np.isnan(self._spillovers[0]) and label is not None:
            return self._rows[label]["p_bootstrap"]
        return self._spillovers[0]

    @property
    def p_spillovers_local(self) -> float:
        """That of the local test, which holds the regressors' regional averages fixed.

        If only `p_spillovers` is small, a regional cause could explain it. NaN if the
        test was not run.
        """
        return self._spillovers[1]

    @property
    def model(self) -> ML_SARAR:
        """The `best` model, fitted."""
        if self._model is None:
            self._model = self.fit(self.best)
        return self._model

    def fit(self, label: str, **more: Any) -> ML_SARAR:
        """Fit any candidate.

        Parameters
        ----------
        label : str
            As in the table.
        **more
            Passed to `ML_SARAR`, such as ``robust="het"``. `case_weights` and `w_slx`
            are matched to the rows and units of the fit that was compared.

        Returns
        -------
        ML_SARAR

        Examples
        --------
        >>> import spreg, spreg_boot
        >>> y, x, w = spreg_boot.load_columbus()
        >>> found = spreg_boot.compare(spreg.OLS(y, x), w, seed=0)
        >>> found.fit("SDM").name_x
        ['CONSTANT', 'INC', 'HOVAL', 'W_INC', 'W_HOVAL', 'W_CRIME']
        """
        if not isinstance(label, str) or label not in self._rows:
            raise ValueError(
                f"Unknown label {label!r}. Valid: {', '.join(self._rows)}."
            )
        row = self._rows[label]
        kind, key = MODELS[row["kind"]], row["weights"]
        if kind.wx and not row["lagged"]:
            raise ValueError(f"{label} cannot be fitted. {row['note']}")
        if kind.has_spillovers and (origin := self._data.origin):
            check_unbiased(origin.lost_unasked, f"The spillovers of {label}")
        _, lag, error = next((p for p in self._pairs if p[0] == key), self._pairs[0])
        own: dict[str, Any] = {"name_w": key, "error_order": 1 + kind.is_twin}
        return refitted(
            self._data,
            (lag,) * kind.lag,
            (error, lag)[: kind.error + kind.is_twin],
            (lag, row["lagged"]),
            key,
            **own | {"errors": "far" if kind.is_far else "ar"} | more,
        )

    def _find_intervals(self) -> tuple[list[str], list[str], dict[str, Array]]:
        options = {"B": self.B, "level": self.level, "seed": self.seed}
        labels = verdict.simplest_first(self._rows, self.plausible or [self.best])
        found, notes = {}, []
        for label in labels:
            try:
                found[label] = intervals_of(
                    partial(self.fit, label), resampling=self._resampling, **options
                )
            except ValueError as error:
                if label == labels[0]:
                    raise
                notes.append(f"In impacts(), {label} has no interval. {error}")
            else:
                notes += [f"In impacts(), {label}: {a}" for a in found[label].alerts]
        first = found[labels[0]]
        # A model that gives no interval rules out no value.
        unknown = np.tile([np.nan, -np.inf, np.inf], (len(first.table), 1))
        tables = {n: found[n].table if n in found else unknown for n in labels}
        notes += [
            own(tables, first.variables) for own in (withheld_note, unbounded_note)
        ]
        self.notes += filter(None, notes)
        return first.variables, first.hidden, tables

    def _by_model(self) -> tuple[list[str], list[str], dict[str, Array]]:
        if self._intervals is None:
            options.level(self.level, self.B, 2)
            self._intervals = self._find_intervals()
        return self._intervals

    def impacts(
        self, *, models: Any = None, keep: Any = None, drop: Any = None
    ) -> pd.DataFrame:
        """Each regressor's effects, with intervals that hold under any plausible model.

        Every plausible model has the intervals of ``bootstrap(fit(label))``, with this
        comparison's `B`, `level`, `seed` and resampling. The first call makes those
        draws, and adds to `notes` what they warn of, and which models leave an impact
        with no bound.

        Parameters
        ----------
        models : str or list of str, optional
            The plausible models to span. By default all. A span over fewer holds only
            if the truth is among them.
        keep, drop : str or list of str, optional
            Variables, columns or terms to show or to leave out.

        Returns
        -------
        pandas.DataFrame
            Indexed by ``(variable, kind)``, for the direct, indirect and total impact:
            the simplest model's ``estimate``; ``lower`` and ``upper``, which span the
            models' intervals; and ``lowest`` and ``highest``, the models that set them.
            If some models leave an impact with no bound, ``lower_bounded`` and
            ``upper_bounded`` give the span without those. An impact that rests on one
            unit has NaN for its ends.

        Examples
        --------
        >>> import spreg, spreg_boot
        >>> y, x, w = spreg_boot.load_columbus()
        >>> found = spreg_boot.compare(spreg.OLS(y, x), w, 99, seed=0)
        >>> total = found.impacts().loc["INC", "total"]
        >>> round(float(total["estimate"]), 1), bool(total["lower"] < -3)
        (-1.8, True)
        """
        names, _, tables = self._by_model()
        index = pd.MultiIndex.from_product(
            [names, IMPACT_KINDS], names=["variable", "kind"]
        )
        labels = options.choices("model", models, tables) or list(tables)
        table = span_of(
            {name: tables[name] for name in tables if name in labels}, index
        )
        chosen = Choice(keep, drop).rows(names, self._data.names)
        return table[index.isin(chosen, level="variable")]

    def plot_impacts(
        self, kind: str = "total", *, keep: Any = None, drop: Any = None
    ) -> Any:
        """Draw the span of `impacts`, with each plausible model's interval beneath it.

        Parameters
        ----------
        kind : {"total", "direct", "indirect"}
            Which impact.
        keep, drop : str or list of str, optional
            Variables, columns or terms to show or to leave out. Past twelve, the figure
            says which are left out. matplotlib comes with the ``plus`` extra.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes

        Examples
        --------
        >>> import spreg, spreg_boot
        >>> y, x, w = spreg_boot.load_columbus()
        >>> found = spreg_boot.compare(spreg.OLS(y, x), w, 99, seed=0)
        >>> [ax.get_title("left") for ax in found.plot_impacts()]
        ['Total impact of INC', 'Total impact of HOVAL']
        """
        place = IMPACT_KINDS.index(options.choice("kind", kind, IMPACT_KINDS))
        names, hidden, tables = self._by_model()
        shown = [name for name in names if name not in hidden]
        shown = Choice(keep, drop).rows(shown, self._data.names)
        shown, remark = figures.first_few(shown, is_asked=keep is not None)
        panels = {
            f"{kind.capitalize()} impact of {name}": {
                label: table[len(IMPACT_KINDS) * names.index(name) + place]
                for label, table in tables.items()
            }
            for name in shown
        }
        return plots.spans(panels, self.best, self.level, remark)

    def to_frame(self) -> pd.DataFrame:
        """The candidates as a table.

        Returns
        -------
        pandas.DataFrame
            Indexed by label, with ``parameters``, ``logll``, ``aic``, ``schwarz``,
            ``lr``, ``p_bootstrap``, ``plausible`` and ``note``; the estimates ``rho``,
            ``lam``, ``lam2`` and ``mu``; and the number of ``draws``. ``plausible`` is
            missing for a candidate that could not be judged.

        Examples
        --------
        >>> import spreg, spreg_boot
        >>> y, x, w = spreg_boot.load_columbus()
        >>> table = spreg_boot.compare(spreg.OLS(y, x), w, seed=0).to_frame()
        >>> table.loc[["OLS", "LAG"], "logll"].round(2).tolist()
        [-187.38, -182.67]
        """
        values = {name: [row[name] for row in self._rows.values()] for name in _COLUMNS}
        table = pd.DataFrame(values, index=pd.Index(list(self._rows), name="model"))
        return table.astype({"plausible": "boolean"})

    def plot(self, ax: Any = None) -> Any:
        """Draw each model's likelihood ratio against the range of its own draws.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. matplotlib comes with the ``plus`` extra.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import spreg, spreg_boot
        >>> y, x, w = spreg_boot.load_columbus()
        >>> ax = spreg_boot.compare(spreg.OLS(y, x), w, seed=0).plot()
        >>> ax.get_yticklabels()[1].get_text()
        'LAG (best)'
        """
        critical = [
            pvalues.critical(
                self._draws.get(label, np.empty(0)), "greater", 1 - self.level
            )[1]
            for label in self._rows
        ]
        return plots.likelihood_ratios(
            self.to_frame(), np.array(critical), self.best, self.level, ax
        )

    def _sheet(self) -> Sheet:
        return report.sheet_of(self)

    @property
    def summary(self) -> str:
        """The table and its conclusion, as text."""
        return text.block(report.TITLE, text.lines_of(self._sheet()))

    def __repr__(self) -> str:
        return self.summary
