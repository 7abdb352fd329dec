"""What every estimator offers once it is fitted."""

from html import escape
from operator import attrgetter
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from .._fitted.record import Fitted
from .._formula.fitting import caller_scope, from_frame
from .._inputs import options
from .._inputs.own_lags import SEVERAL_WEIGHTS
from .._inputs.sample import Sample
from .._models.impacts import IMPACT_KINDS, Variables
from .._prediction.call import Request, predict
from .._render import text
from .._render.choice import EVERYTHING, Choice
from .._render.sheet import Sheet
from .._render.tabular import Coefficients, hide_from_maketables
from .._types import Array
from . import report
from .advice import STANDARD_ERRORS, summarize
from .doubts import widen_impacts
from .results import Labels, Outcome, measures_of, record_of


def _view(path: str) -> Any:
    return property(attrgetter(f"_fitted.{path}"))


class _Default:
    """Stands for the class's own default, which is not None in every class."""

    def __repr__(self) -> str:
        return "<the class's default>"


_DEFAULT = _Default()


class Estimator(Coefficients):
    """A view of a ``Fitted``, with measures of the fit that ``_build`` alone sets.

    See `ML_SARAR` for the attributes.
    """

    title: str
    summary: str
    vm: Array
    std_err: Array
    z_stat: list[tuple[float, float]]
    u: Array
    predy: Array
    e_filtered: Array
    sig2: float
    logll: float
    aic: float
    schwarz: float
    pr2: float
    lr_test: tuple[float, float]
    lr_df: int
    common_factor: tuple[float, int, float] | None
    converged: bool
    rivals: list[tuple[Array, float]]
    trace_error: float
    name_w: str
    _fitted: Fitted
    _dof: Array
    _profiles: dict[int, Array]  # as ``ridge.Profiles``
    _impacts: Array
    _notes: list[str]
    _lags_outcome = False  # whether the class adds last period's y to a formula

    n = _view("data.n")
    name_y = _view("data.name_y")
    name_x = _view("names")
    case_weights = _view("data.precisions")
    slx_lags = _view("spec.slx_lags")
    robust = _view("method.robust")
    rho = _view("estimates.rho")
    y = property(lambda self: self._fitted.data.in_rows(self._fitted.data.y)[:, None])
    x = property(lambda self: self._fitted.data.in_rows(self._fitted.data.x))
    k = property(lambda self: len(self._fitted.data.names) + len(self.rho))
    betas = property(lambda self: self._fitted.estimates.coefficients[:, None])
    mu = property(lambda self: self._fitted.estimates.lam[len(self.lam) :])

    @property
    def lam(self) -> Array:
        own = self._fitted.estimates.lam
        return own[: len(own) - self._fitted.spec.names.count("mu")]

    def _build(self, outcome: Outcome, labels: Labels, sample: Sample) -> None:
        spec, facts = outcome.model.spec, {}
        name_w = str(labels.name_w or ", ".join(filter(None, spec.weight_names)))
        if sample.name_precisions is not None:
            facts["case_weights"] = sample.name_precisions
        if outcome.model.weights.distinct:
            facts["weights"] = name_w
        fitted = record_of(outcome, type(self).__name__, facts, sample.guessed())
        self._fitted, self.name_w = fitted.renewed(), name_w or "unknown"
        self.name_ds = str(labels.name_ds or "unknown")
        vars(self).update(measures_of(outcome, fitted))
        vars(self).update(self._impact_tables(fitted))
        widen_impacts(outcome, fitted, self._impacts)
        self._notes, self.summary = summarize(self, outcome, labels)

    @classmethod
    def from_formula(
        cls, formula: str, data: Any, w: Any, w_error: Any = _DEFAULT, **options: Any
    ) -> Self:
        """Fit a model that a formula describes.

        A formula is code: it is evaluated by formulaic, with the caller's variables and
        functions in reach. Never pass one from a source that you do not trust.

        Parameters
        ----------
        formula : str
            Such as ``"np.log(price) ~ rooms + C(district)"``. Put a column name with
            spaces in backticks. ``- 1`` leaves out the intercept, and ``I(x**2)`` is a
            square. A name is a column or index level if there is one, and else a
            variable of the caller's. Text is a category, even if it looks like a
            number. In a panel, ``lag(x)``, ``lag(x, 2)``, ``lead(x)`` and ``diff(x)``
            work within a unit and by period, on any term, and the rows that they use
            up are left out.
        data : pandas, GeoPandas or Polars frame
            One row for each unit, in the order of `w`, or for each unit and period. A
            missing value is an error, unless `missing` says what to do with its row.
        w, w_error
            As in the class. For `ML_SEC` the fourth argument is its `w_lag`.
        **options
            The class's keyword arguments. `unit`, `time` and `case_weights` may name
            columns.

        Returns
        -------
        The fitted model. Its `predict` takes a frame.

        Examples
        --------
        >>> import spreg_boot
        >>> y, x, w = spreg_boot.load_columbus()
        >>> data = x.assign(CRIME=y)
        >>> model = spreg_boot.ML_SARAR.from_formula("CRIME ~ INC + HOVAL", data, w, [])
        >>> model.params.round(2).to_dict()
        {'CONSTANT': 45.6, 'INC': -1.05, 'HOVAL': -0.27, 'W_CRIME': 0.42}
        """
        scope = caller_scope(1)
        y, x, own = from_frame(formula, data, scope, options, cls._lags_outcome)
        more = () if w_error is _DEFAULT else (w_error,)
        return cls(y, x, w, *more, **own)  # type: ignore[call-arg]

    @property
    def dropped(self) -> pd.Index:
        """The labels of the rows that `missing` left out, or else their places."""
        origin = self._fitted.data.source
        return origin.index[origin.dropped if origin.dropped.any() else slice(0)]

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, index=self.name_x, name=name)

    @property
    def params(self) -> pd.Series:
        """The coefficients, by name."""
        return self._series(self.betas[:, 0], "estimate")

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        hide_from_maketables()
        return self._series(self.std_err, "std_err")

    @property
    def tvalues(self) -> pd.Series:
        """The coefficients over their standard errors, or a profile's signed root."""
        return self._series(np.reshape(self.z_stat, (-1, 2))[:, 0], "z")

    @property
    def pvalues(self) -> pd.Series:
        """Their two-sided p-values: from the normal law, or if clustered the t law."""
        return self._series(np.reshape(self.z_stat, (-1, 2))[:, 1], "p")

    @property
    def dof(self) -> pd.Series:
        """The degrees of freedom of each ratio's t law: infinite for the normal law."""
        return self._series(self._dof.copy(), "dof")

    @property
    def resid(self) -> pd.Series:
        """`u` by the rows' labels: y less `fittedvalues`."""
        return pd.Series(self.u[:, 0], self._fitted.data.source.kept_index, copy=True)

    @property
    def fittedvalues(self) -> pd.Series:
        """`predy` by the rows' labels. It has any fixed effects and the observed Wy."""
        return pd.Series(
            self.predy[:, 0], self._fitted.data.source.kept_index, copy=True
        )

    @property
    def utu(self) -> float:
        """The sum of squares of `u`, which spreg's helper functions read."""
        return float(np.square(self.u).sum())

    @property
    def sig2n(self) -> float:
        """`utu` over n, as in spreg."""
        return self.utu / self.n

    @property
    def sig2n_k(self) -> float:
        """`utu` over n - k, as in spreg."""
        return self.utu / (self.n - self.k)

    nobs = property(lambda self: self.n, doc="`n`, by statsmodels' name.")
    llf = property(lambda self: self.logll, doc="`logll`, by statsmodels' name.")
    bic = property(lambda self: self.schwarz, doc="`schwarz`, by statsmodels' name.")
    prsquared = property(lambda self: self.pr2, doc="`pr2`, by statsmodels' name.")
    cov_type = property(
        lambda self: self._table_facts()["se_type"], doc="The errors' kind."
    )

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals. In small samples those of `bootstrap` cover better.

        A panel's default ones for a lag and an error term invert the likelihood ratio.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        pandas.DataFrame
            With the columns ``lower`` and ``upper``.

        Examples
        --------
        >>> import spreg_boot
        >>> y, x, w = spreg_boot.load_columbus()
        >>> spreg_boot.ML_SARAR(y, x, w, []).conf_int().loc["W_CRIME"].round(2).tolist()
        [0.19, 0.66]
        """
        tail = options.probability("alpha", alpha) / 2
        critical = np.outer(special.stdtrit(self._dof, tail), [1, -1])
        ends = self.betas + critical * self.std_err[:, None]
        for j, profile in self._profiles.items():
            ends[j] = np.interp(critical[j], *profile)
        return pd.DataFrame(ends, self.name_x, ["lower", "upper"])

    def to_frame(self, *, keep: Any = None, drop: Any = None) -> pd.DataFrame:
        """The coefficient table.

        Parameters
        ----------
        keep, drop : str or list of str, optional
            Variables, columns or terms to show or to leave out.

        Returns
        -------
        pandas.DataFrame
            By name: ``estimate``, ``std_err``, ``z``, ``p``, and the 95% Wald interval
            from ``lower`` to ``upper``.

        Examples
        --------
        >>> import spreg_boot
        >>> y, x, w = spreg_boot.load_columbus()
        >>> spreg_boot.ML_SARAR(y, x, w, []).to_frame().loc["INC"].round(2).tolist()
        [-1.05, 0.31, -3.41, 0.0, -1.65, -0.45]
        """
        columns = [self.params, self.bse, self.tvalues, self.pvalues, self.conf_int()]
        first = len(self._fitted.data.names) - len(self._fitted.spec.lags_in_time)
        rows = Choice(keep, drop).rows(self.name_x, always=self.name_x[first:])
        table = pd.concat(columns, axis=1)
        return table[table.index.isin(rows)]

    @property
    def output(self) -> pd.DataFrame:
        """The coefficient table, with spreg's column names."""
        table = self.to_frame().iloc[:, :4].reset_index()
        return table.set_axis(
            ["var_names", "coefficients", "std_err", "zt_stat", "prob"], axis=1
        )

    def impacts(self, *, keep: Any = None, drop: Any = None) -> pd.DataFrame:
        """Average effects of each regressor on y, through its SLX terms and the lags.

        They are right for any scaling of the weights. Standard errors are by the delta
        method, from `vm`. For intervals see `bootstrap`.

        A variable that enters a formula more than once, through a square, an
        interaction or a spline, has its average derivative over the sample. A category
        has its average change from the reference.

        Parameters
        ----------
        keep, drop : str or list of str, optional
            Variables, columns or terms to show or to leave out.

        Returns
        -------
        pandas.DataFrame
            One row for each regressor, with columns ``direct``, ``indirect``,
            ``total``, ``direct_se``, ``indirect_se`` and ``total_se``.

        Examples
        --------
        >>> import spreg_boot
        >>> y, x, w = spreg_boot.load_columbus()
        >>> spreg_boot.ML_SARAR(y, x, w).impacts()[["direct", "total"]].round(2)
               direct  total
        INC     -1.08  -1.65
        HOVAL   -0.29  -0.44
        """
        if self._fitted.data.own_lags is None:
            raise ValueError(f"There are no impacts, since {SEVERAL_WEIGHTS}.")
        return self._impact_frame(self._impacts, self._variables(), Choice(keep, drop))

    def _impact_frame(
        self, values: Any, rows: Variables, choice: Choice
    ) -> pd.DataFrame:
        columns = [*IMPACT_KINDS, *(f"{kind}_se" for kind in IMPACT_KINDS)]
        table = pd.DataFrame(values, rows.names, columns, copy=True)
        return table[table.index.isin(choice.rows(rows.names, self.name_x))]

    def _shown_impacts(self, choice: Choice) -> dict[str, pd.DataFrame]:
        """Those that a report has, by heading: all that differ from the slopes."""
        if self._fitted.data.own_lags is None:
            return {}
        table = self.impacts(keep=choice.keep, drop=choice.drop)
        table = table.drop(index=self._variables().hidden, errors="ignore")
        kinds: tuple[str, ...] = IMPACT_KINDS
        if not (len(self.rho) or self._fitted.spec.own_weights.slx):
            # With no spillovers only an average derivative is anything new.
            kinds = ("total",)
            table = table[table.index.isin(dict(self._fitted.data.derivatives))]
        return {kind: table[[kind, f"{kind}_se"]] for kind in kinds if len(table)}

    def _variables(self) -> Variables:
        return self._fitted.data.impact_rows()

    def _impact_tables(self, fitted: Fitted) -> dict[str, Any]:
        return {"_impacts": fitted.impact_table(self.vm)}

    def predict(
        self,
        x: Any = None,
        w: Any = None,
        *,
        kind: str = "reduced",
        y: Any = None,
        unit: Any = None,
        time: Any = None,
    ) -> Any:
        """Predict y for the sample's units, at other regressors, or for new units.

        For new units pass `x`, `w` and `y` for old and new units together. Rows with
        an index are matched to the fit's by label, and so is `y`. A panel predicts any
        rows of its own units, with their estimated effects, while all other cells keep
        the sample's regressors. A new period takes the last one's time effect, with a
        warning. If the fit left rows out, a row that lacks a regressor, or that was
        dropped from the map, gets NaN. A formula's term that depends on other rows,
        such as a rank, keeps the sample's values, and is refused if its data change.

        Parameters
        ----------
        x : array or DataFrame, optional
            Regressors as they were given to the fit: without the constant and the SLX
            terms, which are rebuilt. After `from_formula`, a frame.
        w : weights, or a list of them, optional
            One for each distinct matrix of the fit, in the order lag, error, SLX, or
            in a dict by the names that they had.
        kind : {"reduced", "trend", "best"}
            ``"trend"`` is X beta and ``"reduced"`` is A^-1 X beta, the mean of y. They
            are spatialreg's ``trend`` and ``TC``. ``"best"`` is its ``BP``: the best
            linear predictor of each unit, given the y of the others.
        y : array or Series, optional
            For ``"best"``; by default the sample's. If it has NaN, those units are
            predicted from the rest, and the rest come back as they are. In a dynamic
            panel it also starts the next period.
        unit, time : sequence, optional
            For a panel, the unit and the period of each row of `x`. By default they are
            the columns of `x` that have the names of the fit's.

        Returns
        -------
        numpy.ndarray or pandas.Series
            One value for each row: a Series if `x` has an index.

        Examples
        --------
        >>> import spreg_boot
        >>> y, x, w = spreg_boot.load_columbus()
        >>> model = spreg_boot.ML_SARAR(y, x, w, [])
        >>> model.predict()[:3].round(1)
        array([16.8, 25.7, 36.3])
        >>> filled = model.predict(kind="best", y=y.where(y.index != 4))
        >>> round(float(filled[4]), 1)
        41.5
        """
        options.choice("kind", kind, ("reduced", "trend", "best"))
        request = Request(x, w, kind, y, unit, time, caller_scope(1))
        return predict(self._fitted.renewed(), request)

    def _effects(self, name: str, values: Array | None, side: str) -> pd.Series | None:
        if values is None:
            return None
        index = getattr(self._fitted.data.panel, side).rename(name)
        return pd.Series(values, index, name="effect", copy=True)

    @property
    def unit_effects(self) -> pd.Series | None:
        """A panel's estimated unit effects, by label. They hold the intercept."""
        return self._effects("unit", self._fitted.estimates.unit_effects, "units")

    @property
    def time_effects(self) -> pd.Series | None:
        """Its estimated time effects, which sum to zero if it has unit effects too."""
        return self._effects("time", self._fitted.estimates.time_effects, "periods")

    def _sheet(self, choice: Choice = EVERYTHING) -> Sheet:
        return report.sheet_of(self, choice)

    def _coefficient_table(self) -> pd.DataFrame:
        return self.to_frame().set_axis(["b", "se", "t", "p", "ci95l", "ci95u"], axis=1)

    def _table_facts(self) -> dict[str, Any]:
        errors = STANDARD_ERRORS[self.robust][0]
        if np.isfinite(self._dof).any():
            errors = "by unit"
        elif np.isnan(self.logll) and len(self.rho) + len(self.lam):
            errors = "iid"
        elif self._fitted.data.panel and errors == "robust":
            errors = "by unit"
        return self._fitted.facts | {
            "N": self.n,
            "ll": self.logll,
            "aic": self.aic,
            "bic": self.schwarz,
            "pseudo_r2": self.pr2,
            "se_type": errors,
        }

    def _repr_html_(self) -> str:
        """The table, and then the blocks that later calls have put into the summary."""
        blocks = (f"\n<pre>{escape(one)}</pre>" for one in text.attached(self.summary))
        return f"<div>{super()._repr_html_()}{''.join(blocks)}</div>"

    def __str__(self) -> str:
        return self.summary

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.title}, n = {self.n}>"
