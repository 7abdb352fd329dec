"""The result of ``compare``."""

from typing import Any

import numpy as np
import pandas as pd

from .._bootstrap import pvalues
from .._estimators.filtered import ML_SARAR
from .._inputs.weights import Labelled
from .._linalg.weights import Weights
from .._render import text
from .._render.sheet import Sheet
from .._render.tabular import Tabular
from .._types import Array
from . import plots, report
from .candidates import MODELS

_COLUMNS = (
    "parameters",
    "logll",
    "aic",
    "schwarz",
    "lr",
    "p_bootstrap",
    "plausible",
    "note",
)


class Comparison(Tabular):
    """The models that the data do not reject. See `compare`.

    Attributes
    ----------
    plausible : list of str
        The labels that are not rejected. They hold the true model with probability
        `level`, if it is among the candidates.
    best : str
        The plausible label with the fewest parameters, and among those the one with the
        highest likelihood.
    conclusion : str
        What to conclude, in one sentence.
    level : float
        The confidence level.
    B, seed : int
        The number of draws for each candidate, and the seed that repeats them.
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
    _data: dict[str, Any]  # what ``fit`` needs
    _model: ML_SARAR | None

    @property
    def model(self) -> ML_SARAR:
        """The `best` model, fitted."""
        if self._model is None:
            self._model = self.fit(self.best)
        return self._model

    def fit(self, label: str, **options: Any) -> ML_SARAR:
        """Fit any candidate.

        Parameters
        ----------
        label : str
            As in the table.
        **options
            Passed to `ML_SARAR`, such as ``robust="het"``.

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
        row, data = self._rows[label], dict(self._data)
        kind, names = MODELS[row["kind"]], data["name_x"]
        if kind.wx and not row["lagged"]:
            raise ValueError(f"{label} cannot be fitted. {row['note']}")
        weights, units, lag, error = data.pop("weights"), data.pop("units"), None, None
        if any(kind[:3]):
            lag, error = (
                Labelled(Weights.unpacked(parts).sparse, units)
                for parts in weights[row["weights"]]
            )
        if kind.wx:
            data |= {"slx_lags": 1, "w_slx": lag}
            data["slx_vars"] = [j in row["lagged"] for j in range(len(names))]
        if row["weights"] is not None:
            data["name_w"] = row["weights"]
        y, x = data.pop("y"), data.pop("x")
        return ML_SARAR(y, x, [lag] * kind.lag, [error] * kind.error, **data | options)

    def to_frame(self) -> pd.DataFrame:
        """The candidates as a table.

        Returns
        -------
        pandas.DataFrame
            Indexed by label, with ``parameters``, ``logll``, ``aic``, ``schwarz``,
            ``lr``, ``p_bootstrap``, ``plausible`` and ``note``. ``plausible`` is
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
        return report.sheet_of(self, self._rows)

    @property
    def summary(self) -> str:
        """The table and its conclusion, as text."""
        sheet = self._sheet()
        header = [f"B = {self.B}, seed = {self.seed}", *sheet.header]
        return text.block(sheet.title, text.lines_of(sheet._replace(header=header)))

    def __repr__(self) -> str:
        return self.summary
