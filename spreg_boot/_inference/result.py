"""The result of ``bootstrap``."""

from typing import Any

import numpy as np
import pandas as pd

from .._adjusted.horizons import HORIZONS, NO_LONG_RUN
from .._bootstrap import pvalues
from .._bootstrap.run import Settings
from .._inputs import options
from .._models.impacts import IMPACT_KINDS
from .._render import figures, text
from .._render.choice import EVERYTHING, Choice
from .._render.levels import MANY_LEVELS
from .._render.sheet import Sheet
from .._render.tabular import Coefficients, hide_from_maketables
from .._scores.wald import hotelling
from . import plots, report
from .first_stages import weak_test
from .impact_table import ImpactTable
from .refitting import Findings
from .restrictions import read_restrictions
from .safeguards import LEAST, fewest_clusters, no_safeguards
from .score_intervals import score_ends, score_test
from .studentized import Studentized, table_of, with_coherent_ends
from .wald import SPARE, check_identified, wald_statistics


class Inference(Coefficients):
    """Corrected estimates, intervals, impacts and Wald tests. See `bootstrap`.

    In a ``maketables.ETable`` it shows the corrected estimates, their bootstrap
    standard errors and p-values, and then the impacts, which ``drop="impact"`` leaves
    out. An impact with no bound shows its estimate, an error of inf and no stars.

    Attributes
    ----------
    level : float
        The intervals' confidence level.
    B, seed : int
        The number of draws in each of the two rounds, and the seed that repeats them.
    resampling : str
        The kind of draws.
    dependence : {"far", "none"} or None
        What is assumed of the errors of a model with no spatial parameter.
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
        variables: list[str],
        found: Findings,
        settings: Settings,
        level: float,
    ) -> None:
        self._names, self._variables, self._wald = names, variables, found.wald
        self._coefficients: Any = tuple(found.coefficients)
        self._effects: Any = None if found.effects is None else tuple(found.effects)
        self._long_run: Any = found.long_run and tuple(found.long_run)
        self._bounds, self._facts = found.bounds, dict(found.facts)
        self._safeguards = self._facts.pop("safeguards", no_safeguards(settings.seed))
        self.name_y = found.facts["name_y"]
        self.level, self.B, self.seed = level, settings.B, settings.seed
        self.resampling = settings.resampling or "rademacher"
        self.dependence = found.facts.get("dependence")
        self.failed, self.on_edge = found.failed, found.on_edge
        self.notes = found.notes + found.alerts

    def _table(self, parts: Any, level: float) -> pd.DataFrame:
        """With clusters the draws are wider than the estimate's law, by design."""
        table = table_of(own := Studentized(*parts), level)
        # Without a standard error there is no interval, and not one of no length.
        table.loc[np.isnan(own.error), ["std_err", "lower", "upper"]] = np.nan
        is_clustered = "clusters" in self._facts or "by_units" in self._facts
        # The draws' noise must not take a standard error below its floor.
        is_exact = is_clustered or self._safeguards["floors"]
        return table.assign(std_err=own.error) if is_exact else table

    @property
    def draws(self) -> pd.DataFrame:
        """The estimates of the draws from the fitted model. Failed ones are NaN."""
        draws = Studentized(*self._coefficients).draws
        return pd.DataFrame(draws, columns=self._names, copy=True)

    def _estimates(self, level: float) -> pd.DataFrame:
        table = self._table(self._coefficients, level).set_axis(self._names)
        for end in ("lower", "corrected", "upper"):
            table[end] = np.clip(table[end].to_numpy(), *self._bounds.T)
        table["bias"] = table["estimate"] - table["corrected"]
        table.iloc[len(table) - self._facts["irregular"] :, -1] = np.nan
        return table

    def _chosen(self, choice: Choice) -> list[str]:
        spatial = self._names[len(self._names) - self._facts["spatial"] :]
        return choice.rows(self._names, self._variables, spatial)

    def to_frame(self, *, keep: Any = None, drop: Any = None) -> pd.DataFrame:
        """The coefficients.

        Parameters
        ----------
        keep, drop : str or list of str, optional
            Variables, columns or terms to show or to leave out.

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
        table = self._estimates(self.level)
        return table[table.index.isin(self._chosen(Choice(keep, drop)))]

    @property
    def params(self) -> pd.Series:
        """The ``corrected`` estimates of `to_frame`, which are what a table shows."""
        return self.to_frame()["corrected"]

    @property
    def bse(self) -> pd.Series:
        """Their standard errors. The intervals are not a multiple of these."""
        hide_from_maketables()
        return self.to_frame()["std_err"]

    @property
    def pvalues(self) -> pd.Series:
        """Their two-sided bootstrap p-values."""
        return self.to_frame()["p_bootstrap"]

    def conf_int(self, alpha: float | None = None) -> pd.DataFrame:
        """The coefficients' intervals at any level, from the same draws.

        Parameters
        ----------
        alpha : float, optional
            One less the confidence level, which by default is `level`.

        Returns
        -------
        pandas.DataFrame
            With the columns ``lower`` and ``upper``.

        Examples
        --------
        >>> import spreg_boot
        >>> y, x, w = spreg_boot.load_columbus()
        >>> boot = spreg_boot.bootstrap(spreg_boot.ML_SARAR(y, x, w, []), seed=0)
        >>> bool((boot.conf_int(0.1)["upper"] < boot.conf_int()["upper"]).all())
        True
        """
        level = self.level
        if alpha is not None:
            level = options.level(1 - options.probability("alpha", alpha), self.B, 2)
        if "score_set" in self._facts and level not in (self.level, 0.95):
            ends = score_ends(self._facts["score_set"], level, self._names)
            return ends.where(self.bse.notna(), axis=0)
        return self._estimates(level)[["lower", "upper"]]

    @property
    def _horizons(self) -> list[str]:
        return list(HORIZONS[: 1 + (self._long_run is not None)])

    def _rows(self, horizon: str) -> list[str]:
        if options.choice("horizon", horizon, HORIZONS) not in self._horizons:
            if "long_run" in self._facts:
                raise ValueError(NO_LONG_RUN)
            raise ValueError(
                f"This {self._facts['model']} is static, so it has no horizon. "
                "Long-run impacts follow a DynamicPanel."
            )
        if self._effects is None:
            raise ValueError(next(note for note in self.notes if "no impacts" in note))
        return self._variables if horizon == "short" else self._facts["long_run"]

    def _impacts(self, level: float, horizon: str = "short") -> pd.DataFrame:
        index = pd.MultiIndex.from_tuples(
            [(name, kind) for name in self._rows(horizon) for kind in IMPACT_KINDS],
            names=["variable", "kind"],
        )
        parts = self._effects if horizon == "short" else self._long_run
        table = with_coherent_ends(self._table(parts, level), Studentized(*parts))
        return table.set_axis(index)

    def impacts(
        self, *, horizon: str = "short", keep: Any = None, drop: Any = None
    ) -> pd.DataFrame:
        """Each regressor's direct, indirect and total effect on y.

        A variable that enters a formula more than once has its average derivative.

        Parameters
        ----------
        horizon : {"short", "long"}
            After a `DynamicPanel`: in the period of a lasting change, or once y has
            settled. Past a unit root there is no long run, which is an error.
        keep, drop : str or list of str, optional
            Variables, columns or terms to show or to leave out.

        Returns
        -------
        pandas.DataFrame
            Indexed by ``(variable, kind)``, with the columns of `to_frame`. The
            intervals are Fieller's. An end is infinite if the data do not rule out a
            lag so strong, in space or time, that the impact has no bound. Its
            p-value then speaks of its sign alone. An impact through a lag has as
            ``std_err`` half the range of its draws' middle 68%, or infinity if its 95%
            interval under the normal law has no bound. After a dynamic panel with no
            firm root, the intervals invert the scores, and ``std_err`` is the longer
            side over 1.96.

        Examples
        --------
        >>> import spreg_boot
        >>> y, x, w = spreg_boot.load_columbus()
        >>> boot = spreg_boot.bootstrap(spreg_boot.ML_SARAR(y, x, w, []), seed=0)
        >>> boot.impacts().loc["INC", "estimate"].round(2).to_dict()
        {'direct': -1.1, 'indirect': -0.72, 'total': -1.82}
        """
        chosen = Choice(keep, drop).rows(self._rows(horizon), self._names)
        table = self._impacts(self.level, horizon)
        return table[table.index.isin(chosen, level="variable")]

    def impact_table(
        self,
        kinds: Any = IMPACT_KINDS,
        *,
        keep: Any = None,
        drop: Any = None,
        horizon: Any = "short",
        rename: Any = None,
    ) -> ImpactTable:
        """The impacts alone, as a table for a paper.

        ``maketables.ETable([a.impact_table(), b.impact_table()])`` puts models, or one
        model under several weights, side by side.

        Parameters
        ----------
        kinds : str or list of str
            Any of ``"direct"``, ``"indirect"`` and ``"total"``.
        keep, drop : str or list of str, optional
            Variables, columns or terms to show or to leave out.
        horizon : str or list of str
            After a `DynamicPanel`: ``"short"``, ``"long"`` or both.
        rename : dict, optional
            New names for variables and for y, as plain text.

        Returns
        -------
        ImpactTable

        Examples
        --------
        >>> import spreg_boot
        >>> y, x, w = spreg_boot.load_columbus()
        >>> boot = spreg_boot.bootstrap(spreg_boot.ML_SARAR(y, x, w, []), seed=0)
        >>> table = boot.impact_table("total", rename={"INC": "Income"})
        >>> "Income &" in table.to_latex("Impacts on crime", digits=2)
        True
        """
        horizons = options.choices("horizon", horizon, HORIZONS) or ["short"]
        choice = Choice(keep, drop, rename=rename)
        for own in horizons:
            choice.rows(self._rows(own), self._names)  # which checks both
        kinds = options.choices("kind", kinds, IMPACT_KINDS) or list(IMPACT_KINDS)
        if not any(map(self._rows, horizons)):
            raise ValueError("This model has no regressor that varies, so no impacts.")
        return ImpactTable(self, kinds, horizons, choice)

    def _shown_variables(self, horizon: str) -> list[str]:
        return [
            name for name in self._rows(horizon) if name not in self._facts["hidden"]
        ]

    def _by_kind(
        self, horizon: str, kinds: Any, names: list[str], level: float
    ) -> dict[str, pd.DataFrame]:
        """Each kind's impacts of ``names``, by the heading they have in a table."""
        table = self._impacts(level, horizon)
        prefix = f"{horizon}-run " if "long_run" in self._facts else ""
        return {
            prefix + kind: table.xs(kind, level="kind").loc[names] for kind in kinds
        }

    def _has_spillovers(self, horizon: str = "short") -> bool:
        parts = self._effects if horizon == "short" else self._long_run
        return parts is not None and bool(Studentized(*parts).error[1::3].any())

    def _shown_impacts(self, choice: Choice, level: float) -> dict[str, pd.DataFrame]:
        """Those that a printed table has: all that differ from the slopes."""
        found: dict[str, pd.DataFrame] = {}
        for horizon in self._horizons if self._effects else ():
            names = choice.rows(
                self._shown_variables(horizon), self._names + self._variables
            )
            kinds: tuple[str, ...] = IMPACT_KINDS
            if not self._has_spillovers(horizon):
                kinds = ("total",)
                if "long_run" not in self._facts:
                    names = [name for name in names if name in self._facts["derived"]]
            found |= self._by_kind(horizon, kinds * bool(names), names, level)
        return found

    def test(self, restrictions: Any) -> pd.Series:
        """A bootstrap Wald test of linear restrictions on the coefficients.

        Like the intervals, it is centred on the corrected estimates.

        Parameters
        ----------
        restrictions : str, list of str, or (R, q)
            Equations in the coefficients' names, such as ``"INC = HOVAL"`` or
            ``"W_INC = 0, W_HOVAL = 0"``; or the matrix and vector of ``R b = q``.

        Returns
        -------
        pandas.Series
            ``statistic``, ``df``, ``p_asymptotic`` and ``p_bootstrap``. The first is
            by the chi-square law, or with clusters or a panel by Hotelling's.

        Raises
        ------
        ValueError
            If the restrictions' covariance is singular, as with more of them than
            clusters that carry them, or if one of them rests on a single cluster or is
            on an error parameter that has no p-value.

        Examples
        --------
        >>> import spreg_boot
        >>> y, x, w = spreg_boot.load_columbus()
        >>> boot = spreg_boot.bootstrap(spreg_boot.ML_SARAR(y, x, w, []), seed=0)
        >>> bool(boot.test("INC = 0, HOVAL = 0")["p_bootstrap"] < 0.05)
        True
        """
        R, targets = read_restrictions(restrictions, self._names)
        if "withheld" in self._facts:
            raise ValueError(f"There is no test. {self._facts['withheld']}")
        if R[:, len(self._names) - self._facts["irregular"] :].any():
            raise ValueError(
                "There is no test of these error parameters, for the reason that the "
                "notes give for their missing p-values. Use diagnostics or compare."
            )
        if "score_set" in self._facts:
            check_identified(R, fewest_clusters(self._safeguards, R)[0] < LEAST)
            return score_test(self._facts["score_set"], R, targets, self.B)
        own, (covariance, gaps, covariances) = (
            Studentized(*self._coefficients),
            self._wald,
        )
        bias = np.nan_to_num(own.estimate - own.corrected)
        gap, wald = (
            R @ (own.estimate - bias) - targets,
            (covariance, gaps - bias, covariances),
        )
        value, draws, count = wald_statistics(
            wald, self._safeguards, R, gap, self._facts.get("clusters")
        )
        if count < len(R) + SPARE:
            raise ValueError(
                f"In effect {count:.1f} clusters, or units of a panel, carry these "
                f"{len(R)} restrictions, as when few are treated. A joint test needs "
                "more of them than restrictions. Test fewer at a time, or their sum."
            )
        p = pvalues.bootstrap(value, draws, "greater")[0]
        if "weak" in self._facts and not np.isnan(p):
            value, p = weak_test(value, draws, R, self._wald[0], self._facts["weak"])
        found = {
            "statistic": value,
            "df": len(R),
            "p_asymptotic": hotelling(value, len(R), count - 1),
        }
        return pd.Series(found | {"p_bootstrap": p}, name="Wald test")

    def plot(
        self,
        variables: str | list[str] | None = None,
        *,
        keep: Any = None,
        drop: Any = None,
        horizon: str = "short",
    ) -> Any:
        """Draw the intervals of the spatial parameters and of each variable's impacts.

        The levels of one category, such as an event study's periods, share an axis.
        matplotlib comes with the ``plus`` extra.

        Parameters
        ----------
        variables : str or list of str, optional
            Those to show, in this order. By default all. The figure names those that it
            leaves out: any past twelve, and categories with over twenty dummies.
        keep, drop : str or list of str, optional
            Variables, columns or terms to show or to leave out.
        horizon : {"short", "long"}
            As in `impacts`.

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
        slopes = self._slopes_alone()
        known = known + [name for name in slopes if name not in known]
        chosen = options.choices("variable", variables, known)
        shown = [v for v in known if v in slopes or v not in self._facts["hidden"]]
        shown = Choice(keep, drop).rows(chosen or shown, self._names)
        is_asked = bool(chosen or keep)
        term_of = {row: term for term, own in self._levels.items() for row in own}
        groups: dict[str, list[str]] = {}
        for name in shown:
            groups.setdefault(term_of.get(name, name), []).append(name)
        drawn = list(groups)
        if not is_asked:  # hundreds of fixed effects would not fit on a page
            drawn.sort(key=lambda term: len(groups[term]) > MANY_LEVELS)
        few = sum(is_asked or len(own) <= MANY_LEVELS for own in groups.values())
        drawn, remark = figures.first_few(drawn, is_asked=is_asked, most=few)
        panels = {"Spatial parameters": table.iloc[-count:]} if count else {}
        has_impacts = self._effects is not None or horizon != "short"
        impacts = self.impacts(horizon=horizon) if has_impacts else table
        for term in drawn:
            panels |= self._panels(term, groups[term], table, impacts, horizon)
        return plots.intervals(panels, self.level, remark)

    def _slopes_alone(self) -> list[str]:
        """Columns with no impacts of their own, such as a treatment's in each year."""
        by_level = [v for v in self._facts["hidden"] if "[T." in v or "::" in v]
        return [*self._facts["no_impacts"], *by_level]

    def _panels(
        self,
        term: str,
        names: list[str],
        table: pd.DataFrame,
        impacts: pd.DataFrame,
        horizon: str,
    ) -> dict[str, pd.DataFrame]:
        """A variable's, or a category's, whose levels share each axis."""
        is_dynamic, (name, *others) = "long_run" in self._facts, names
        what = f"{horizon}-run impacts" if is_dynamic else "impacts"
        if name in self._slopes_alone() or not (is_dynamic or self._has_spillovers()):
            if name in self._facts["derived"]:
                total = impacts.xs("total", level="kind").loc[names]
                return {f"Average effect of {term if others else name}": total}
            title = f"Slopes of {term}" if others else f"Slope of {name}"
            return {title: table.loc[names]}
        if not others:
            return {f"{what.capitalize()} of {name}": impacts.xs(name)}
        by_kind = {k: impacts.xs(k, level="kind").loc[names] for k in IMPACT_KINDS}
        return {f"{k.capitalize()} {what} of {term}": v for k, v in by_kind.items()}

    @property
    def _levels(self) -> dict[str, list[str]]:
        return self._facts["levels"]

    def _sheet(self, choice: Choice = EVERYTHING) -> Sheet:
        tables = {"Coefficients": self.to_frame(keep=choice.keep, drop=choice.drop)}
        tables |= report.headed(self._shown_impacts(choice, self.level))
        tables = {
            title: table.loc[choice.printed(table.index, self._levels)]
            for title, table in tables.items()
        }
        return report.sheet_of(self, choice, tables)

    @property
    def summary(self) -> str:
        """The block that goes into the model's summary."""
        return text.block(report.TITLE, text.lines_of(self._sheet()))

    def __repr__(self) -> str:
        return self.summary

    def _coefficient_table(self) -> pd.DataFrame:
        impacts = self._shown_impacts(EVERYTHING, 0.95)
        return report.for_maketables(self._estimates(0.95), impacts)

    def _table_facts(self) -> dict[str, Any]:
        kind = "spatial bootstrap" if self.dependence == "far" else "bootstrap"
        if "clusters" in self._facts:
            kind = f"by: {self._facts['cluster_name'] or 'cluster'}"
            kind += ", spatial" * (self.dependence == "far")
        return self._facts | {"se_type": kind}

    @property
    def _columns(self) -> list[str]:
        return self._names
