"""The result of ``bootstrap``."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._bootstrap import pvalues
from .._inputs import options
from .._linalg.newton import solve_each
from .._models.impacts import IMPACT_KINDS
from .._render import text
from .._render.sheet import DRAWS, Section, Sheet, number, p_text
from .._render.tabular import Coefficients
from .._types import Array
from . import fieller, plots
from .restrictions import read_restrictions

_TITLE = "Bootstrap estimates and impacts"
_UNBOUNDED = (
    "An interval that ends in inf has no bound on that side: the data do not rule out "
    "a lag at the edge of the stable region, where impacts are infinite."
)
_MOST_PLOTTED = 6  # variables, each with a panel of its own


class Studentized(NamedTuple):
    """Some quantities: their estimates, the standard errors that studentize them, their
    corrected values, their draws from the estimates, and the draws' t ratios.

    With ``multiplier_moments`` the t ratios are Fieller's.
    """

    estimate: Array
    error: Array
    corrected: Array
    draws: Array
    ratios: Array
    multiplier_moments: Array | None = None


def _table(parts: Studentized, level: float) -> pd.DataFrame:
    rows = []
    multiplier_moments = (
        np.zeros((len(parts.error), 2))
        if parts.multiplier_moments is None
        else parts.multiplier_moments
    )
    for estimate, error, corrected, draws, ratios, moments in zip(
        *parts[:3], parts.draws.T, parts.ratios.T, multiplier_moments, strict=True
    ):
        gaps, p = np.zeros(2), np.nan
        if error > 0:  # an impact that the model holds at zero has none
            critical = pvalues.critical(ratios, "two-sided", 1 - level)
            gaps = fieller.gap(np.array(critical), error, moments)
            observed = float(fieller.ratio(estimate, error, moments))
            p = pvalues.bootstrap(observed, ratios, "two-sided")[0]
        spread = np.nanstd(draws, ddof=1) if np.isfinite(draws).sum() > 1 else np.nan
        interval = estimate - gaps[::-1]
        rows.append((estimate, estimate - corrected, corrected, spread, *interval, p))
    columns = [
        "estimate",
        "bias",
        "corrected",
        "std_err",
        "lower",
        "upper",
        "p_bootstrap",
    ]
    return pd.DataFrame(rows, columns=columns, dtype=float)


class Inference(Coefficients):
    """Corrected estimates, intervals, impacts and Wald tests. See `bootstrap`.

    In a ``maketables.ETable`` it shows the corrected estimates, their bootstrap
    standard errors and p-values, and then the impacts, which ``drop="impact"`` leaves
    out.

    Attributes
    ----------
    level : float
        The intervals' confidence level.
    B, seed : int
        The number of draws in each of the two rounds, and the seed that repeats them.
    resampling : str
        The kind of draws.
    failed, on_edge : int
        How many draws of both rounds could not be fitted, and how many ended on or past
        the edge of the stable region.
    notes : list of str
        Remarks on the whole run.

    Examples
    --------
    >>> import spreg_boot
    >>> y, x, w = spreg_boot.load_columbus()
    >>> boot = spreg_boot.bootstrap(spreg_boot.ML_SARAR(y, x, w, []), seed=0)
    >>> boot.draws.shape, boot.failed
    ((699, 4), 0)
    """

    def __init__(
        self,
        names: list[str],
        coefficients: Studentized,
        wald: tuple[Array, Array, Array],
        variables: list[str],
        effects: Studentized | None,
        *,
        bounds: Array,
        facts: dict[str, Any],
        level: float,
        B: int,
        seed: int,
        resampling: str,
        failed: int,
        on_edge: int,
        notes: list[str],
    ) -> None:
        self._names, self._variables, self._wald = names, variables, wald
        self._coefficients: Any = tuple(coefficients)
        self._effects: Any = None if effects is None else tuple(effects)
        self._bounds, self._facts, self.name_y = bounds, facts, facts["name_y"]
        self.level, self.B, self.seed, self.resampling = level, B, seed, resampling
        self.failed, self.on_edge, self.notes = failed, on_edge, notes

    @property
    def draws(self) -> pd.DataFrame:
        """The estimates of the draws from the fitted model. Failed ones are NaN."""
        draws = Studentized(*self._coefficients).draws
        return pd.DataFrame(draws, columns=self._names, copy=True)

    def _estimates(self, level: float) -> pd.DataFrame:
        table = _table(Studentized(*self._coefficients), level).set_axis(self._names)
        for end in ("lower", "upper"):
            table[end] = np.clip(table[end].to_numpy(), *self._bounds.T)
        return table

    def to_frame(self) -> pd.DataFrame:
        """The coefficients.

        Returns
        -------
        pandas.DataFrame
            By name: the model's ``estimate``, its ``bias``, the ``corrected`` estimate,
            the draws' standard deviation ``std_err``, the bootstrap-t interval from
            ``lower`` to ``upper``, and the two-sided ``p_bootstrap`` of a zero.

        Examples
        --------
        >>> import spreg_boot
        >>> y, x, w = spreg_boot.load_columbus()
        >>> boot = spreg_boot.bootstrap(spreg_boot.ML_SARAR(y, x, w, []), seed=0)
        >>> boot.to_frame().loc["W_CRIME", ["estimate", "corrected"]].round(1).tolist()
        [0.4, 0.5]
        """
        return self._estimates(self.level)

    def _impacts(self, level: float) -> pd.DataFrame:
        if self._effects is None:
            raise ValueError(next(note for note in self.notes if "no impacts" in note))
        index = pd.MultiIndex.from_tuples(
            [(name, kind) for name in self._variables for kind in IMPACT_KINDS],
            names=["variable", "kind"],
        )
        return _table(Studentized(*self._effects), level).set_axis(index)

    def impacts(self) -> pd.DataFrame:
        """Each regressor's direct, indirect and total effect on y.

        Returns
        -------
        pandas.DataFrame
            Indexed by ``(variable, kind)``, with the columns of `to_frame`. The
            intervals are Fieller's. An end is infinite if the data do not rule out a
            lag so strong that the impact has no bound.

        Examples
        --------
        >>> import spreg_boot
        >>> y, x, w = spreg_boot.load_columbus()
        >>> boot = spreg_boot.bootstrap(spreg_boot.ML_SARAR(y, x, w, []), seed=0)
        >>> boot.impacts().loc["INC", "estimate"].round(2).to_dict()
        {'direct': -1.1, 'indirect': -0.72, 'total': -1.82}
        """
        return self._impacts(self.level)

    def test(self, restrictions: Any) -> pd.Series:
        """A bootstrap Wald test of linear restrictions on the coefficients.

        Parameters
        ----------
        restrictions : str, list of str, or (R, q)
            Equations in the coefficients' names, such as ``"INC = HOVAL"`` or
            ``"W_INC = 0, W_HOVAL = 0"``; or the matrix and vector of ``R b = q``.

        Returns
        -------
        pandas.Series
            ``statistic``, ``df``, ``p_asymptotic`` and ``p_bootstrap``.

        Examples
        --------
        >>> import spreg_boot
        >>> y, x, w = spreg_boot.load_columbus()
        >>> boot = spreg_boot.bootstrap(spreg_boot.ML_SARAR(y, x, w, []), seed=0)
        >>> bool(boot.test("INC = 0, HOVAL = 0")["p_bootstrap"] < 0.05)
        True
        """
        R, q = read_restrictions(restrictions, self._names)
        covariance, deviations, covariances = self._wald

        def wald(gaps: Array, matrices: Array) -> Array:
            usable = np.isfinite(gaps).all(axis=1) & np.isfinite(matrices).all(
                axis=(1, 2)
            )
            values = np.full(len(gaps), np.nan)
            solved = solve_each(R @ matrices[usable] @ R.T, gaps[usable])
            values[usable] = (gaps[usable] * solved).sum(axis=1)
            return values

        estimate = Studentized(*self._coefficients).estimate
        (value,) = wald((R @ estimate - q)[None], covariance[None])
        p = pvalues.bootstrap(value, wald(deviations @ R.T, covariances), "greater")[0]
        found = {
            "statistic": value,
            "df": len(R),
            "p_asymptotic": special.chdtrc(len(R), value),
        }
        return pd.Series(found | {"p_bootstrap": p}, name="Wald test")

    def _has_spillovers(self) -> bool:
        return self._effects is not None and bool(
            Studentized(*self._effects).error[1::3].any()
        )

    def plot(self, variables: str | list[str] | None = None) -> Any:
        """Draw the intervals of the spatial parameters and of each variable's impacts.

        Parameters
        ----------
        variables : str or list of str, optional
            Those to show. By default the first six. matplotlib comes with the ``plus``
            extra.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes

        Examples
        --------
        >>> import spreg_boot
        >>> y, x, w = spreg_boot.load_columbus()
        >>> boot = spreg_boot.bootstrap(spreg_boot.ML_SARAR(y, x, w, []), seed=0)
        >>> [ax.get_title("left") for ax in boot.plot()]
        ['Spatial parameters', 'Impacts of INC', 'Impacts of HOVAL']
        """
        table, count = self.to_frame(), self._facts["spatial"]
        known = self._variables or self._names[: len(table) - count]
        chosen = options.choices("variable", variables, known) or known[:_MOST_PLOTTED]
        panels = {"Spatial parameters": table.iloc[-count:]} if count else {}
        if self._has_spillovers():
            impacts = self.impacts()
            panels |= {f"Impacts of {name}": impacts.xs(name) for name in chosen}
        else:
            panels |= {f"Slope of {name}": table.loc[[name]] for name in chosen}
        return plots.intervals(panels, self.level)

    def _sheet(self) -> Sheet:
        floor = pvalues.smallest(self.B, "two-sided")

        def cells(table: pd.DataFrame) -> list[tuple[str, ...]]:
            return [
                (
                    str(name),
                    *(
                        number(row[c], 3)
                        for c in ("estimate", "corrected", "std_err", "lower", "upper")
                    ),
                    "-"
                    if np.isnan(row["p_bootstrap"])
                    else p_text(row["p_bootstrap"], floor),
                )
                for name, row in table.iterrows()
            ]

        sections = [Section("Coefficients", cells(self.to_frame()))]
        notes = list(self.notes)
        if self._has_spillovers():
            impacts = self.impacts()
            notes += [_UNBOUNDED] * bool(np.isinf(impacts.to_numpy()).any())
            sections += [
                Section(
                    f"{kind.capitalize()} impacts",
                    cells(impacts.xs(kind, level="kind")),
                )
                for kind in IMPACT_KINDS
            ]
        header = [
            f"Model: {self._facts['model']} of {self.name_y}",
            f"B = {self.B}, seed = {self.seed}. Draws are {DRAWS[self.resampling]}.",
            "Corrected is the estimate less its bias. Intervals are "
            f"{100 * self.level:g}% bootstrap-t.",
        ]
        columns = (
            "Variable",
            "Estimate",
            "Corrected",
            "Std. err",
            "Lower",
            "Upper",
            "Boot p",
        )
        return Sheet(_TITLE, header, columns, "lrrrrrr", sections, notes)

    @property
    def summary(self) -> str:
        """The block that goes into the model's summary."""
        return text.block(_TITLE, text.lines_of(self._sheet()))

    def __repr__(self) -> str:
        return self.summary

    def _coefficient_table(self) -> pd.DataFrame:
        table = self._estimates(0.95)
        if self._has_spillovers():
            impacts = self._impacts(0.95)
            parts = [
                impacts.xs(kind, level="kind").add_suffix(f" ({kind} impact)", axis=0)
                for kind in IMPACT_KINDS
            ]
            table = pd.concat([table, *parts])
        table["t"] = table["corrected"] / table["std_err"]
        chosen = table[["corrected", "std_err", "t", "p_bootstrap", "lower", "upper"]]
        return chosen.set_axis(["b", "se", "t", "p", "ci95l", "ci95u"], axis=1)

    def _table_facts(self) -> dict[str, Any]:
        return self._facts | {"se_type": "bootstrap"}
