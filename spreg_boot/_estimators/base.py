"""What every estimator offers once it is fitted."""

import sys
from collections.abc import Callable, Mapping
from html import escape
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from .._formula.fitting import caller_scope, from_frame
from .._inputs import options
from .._inputs.arrays import varying
from .._inputs.own_lags import SEVERAL_WEIGHTS, OwnLag
from .._inputs.user_model import Origin, UserModel
from .._linalg.threads import blas_for
from .._linalg.weights import Weights
from .._models.cells import arranged, order_of, stacked, under_weights
from .._models.families import make_filter
from .._models.impacts import IMPACT_KINDS, Impacts, Variables, variables_of
from .._models.layout import Layout, Panel
from .._render import text
from .._render.choice import EVERYTHING, Choice
from .._render.sheet import Sheet
from .._render.tabular import Coefficients
from .._types import Array
from . import report
from .advice import STANDARD_ERRORS, summarize
from .new_regressors import fitted_labels, given_labels
from .prediction import Request, predict
from .results import Labels, Matrices, Outcome, attributes_of


class _Default:
    """Stands for the class's own default, which is not None in every class."""

    def __repr__(self) -> str:
        return "<the class's default>"


_DEFAULT = _Default()


class Estimator(Coefficients):
    """See `ML_SARAR` for the attributes. ``_build`` alone sets them."""

    title: str
    summary: str
    y: Array
    x: Array
    n: int
    k: int
    betas: Array
    vm: Array
    std_err: Array
    z_stat: list[tuple[float, float]]
    rho: Array
    lam: Array
    mu: Array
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
    robust: str | None
    converged: bool
    rivals: list[tuple[Array, float]]
    trace_error: float
    slx_lags: int
    name_x: list[str]
    name_w: str
    case_weights: Array | None

    _dof: Array
    _profiles: Mapping[int, Array] = {}  # as ``ridge.Profiles``
    _is_moved: bool  # whether its weights came in another order than its rows
    _family: str
    _process: str | None  # of the errors, if it is not the family's own filter
    _derivatives: list[
        tuple[str, dict[str, Array]]
    ]  # of a formula's repeated variables
    _formula_variables: list[tuple[Any, ...]]  # as ``Variable``
    _labels: Any  # of all the rows that were given, if they had an index
    _rows: dict[str, Any]  # which of them the fit has
    _holes: dict[str, Array] | None  # the y and the x that fill them
    _name_case_weights: str | None
    _headings: list[str] | None  # of the user's x, if it was a frame
    _chains: dict[int, list[int]]  # each regressor's columns: x, W x, W W x and so on
    _own_lags: list[tuple[Any, ...]] | None  # those that the user made, as ``OwnLag``
    _sources: list[int | None]  # each column's place in the user's x
    _width: int  # of the user's x
    _weights: list[tuple[Array, ...]]
    _weight_names: list[str | None]  # of ``Matrices.distinct``
    _spread: tuple[Array, ...] | None
    _slx: tuple[Array, ...] | None
    _panel: dict[str, Any] | None
    _formula: dict[str, Any] | None
    _impacts: Array | None
    _notes: list[str]
    _scope: dict[str, Any]  # the caller's objects that its formula cannot store
    _transient = ("_scope",)
    _is_dynamic = False

    def _build(self, outcome: Outcome, labels: Labels) -> None:
        vars(self).update(attributes_of(outcome, labels))
        self._find_impacts(outcome.matrices)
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
        y, x, own, memory = from_frame(formula, data, scope, options, cls._is_dynamic)
        more = () if w_error is _DEFAULT else (w_error,)
        model = cls(y, x, w, *more, **own)  # type: ignore[call-arg]
        model._formula, model._scope = memory
        return model

    def _take_origin(self, origin: Origin) -> None:
        """Predict from the same data as the fit whose regressors this one was given."""
        self._sources = [
            None if place is None else origin.sources.get(name)
            for name, place in zip(self.name_x, self._sources, strict=False)
        ]
        self._width, self._headings = origin.width, origin.headings
        self._labels, self._rows = origin.labels, origin.rows
        self._formula, self._scope = origin.formula, origin.scope

    @property
    def dropped(self) -> pd.Index:
        """The labels of the rows that `missing` left out, or else their places."""
        is_dropped = self._rows["dropped"]
        return given_labels(self)[slice(0) if is_dropped is None else is_dropped]

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, index=self.name_x, name=name)

    @property
    def params(self) -> pd.Series:
        """The coefficients, by name."""
        return self._series(self.betas[:, 0], "estimate")

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        # maketables takes whatever has params, bse and pvalues for statsmodels' result,
        # and would then never ask for our own table, with its fixed effects.
        if sys._getframe(1).f_globals.get("__name__", "").startswith("maketables."):
            raise AttributeError(
                "maketables reads this fit through its plug-in protocol"
            )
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
        return pd.Series(self.u[:, 0], fitted_labels(self), copy=True)

    @property
    def fittedvalues(self) -> pd.Series:
        """`predy` by the rows' labels. It has any fixed effects and the observed Wy."""
        return pd.Series(self.predy[:, 0], fitted_labels(self), copy=True)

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
        first = self.x.shape[1] - len(self._lags_in_time)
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
        if self._own_lags is None:
            raise ValueError(f"There are no impacts, since {SEVERAL_WEIGHTS}.")
        if self._impacts is None:
            self._find_impacts(self._matrices())
        return self._impact_frame(self._impacts, self._variables(), Choice(keep, drop))

    def _impact_frame(
        self, values: Any, rows: Variables, choice: Choice
    ) -> pd.DataFrame:
        columns = [*IMPACT_KINDS, *(f"{kind}_se" for kind in IMPACT_KINDS)]
        table = pd.DataFrame(values, rows.names, columns, copy=True)
        return table[table.index.isin(choice.rows(rows.names, self.name_x))]

    def _shown_impacts(self, choice: Choice) -> dict[str, pd.DataFrame]:
        """Those that a report has, by heading: all that differ from the slopes."""
        if self._own_lags is None:
            return {}
        table = self.impacts(keep=choice.keep, drop=choice.drop)
        table = table.drop(index=self._variables().hidden, errors="ignore")
        kinds: tuple[str, ...] = IMPACT_KINDS
        if not (len(self.rho) or self._slx):
            # With no spillovers only an average derivative is anything new.
            kinds = ("total",)
            table = table[table.index.isin([name for name, _ in self._derivatives])]
        return {kind: table[[kind, f"{kind}_se"]] for kind in kinds if len(table)}

    def _variables(self) -> Variables:
        chains = list(self._chains.values())
        by_hand: Any = self._own_lags or ()
        return variables_of(
            self.name_x, chains, self._frame, self._derivatives, self._order, by_hand
        )

    def _find_impacts(self, matrices: Matrices) -> None:
        k, lag = self.x.shape[1], make_filter(self._family, matrices.lags)
        places = list(range(k, k + lag.order))
        impacts = Impacts(lag, matrices.slx, self._variables(), places)
        with blas_for(self._frame.units * any(w.is_dense for w in matrices.lags)):
            self._impacts = impacts.table(self.betas.T, self.vm[None])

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
        return predict(self, Request(x, w, kind, y, unit, time, caller_scope(1)))

    @property
    def _lags_in_time(self) -> list[str]:
        """Which of tau and eta a dynamic panel has. Their columns are the last of x."""
        return []

    def _carry_forward(
        self, trend: Array, X: Array, outcome: Callable[[int], Array]
    ) -> None:
        """Give each period of a dynamic panel's (T, N) trend the ``outcome`` before."""

    def _effects(self, which: str) -> pd.Series | None:
        if not self._panel or self._panel[f"{which}_effects"] is None:
            return None
        index = pd.Index(self._panel[f"{which}_labels"], name=which)
        return pd.Series(
            self._panel[f"{which}_effects"], index, name="effect", copy=True
        )

    @property
    def unit_effects(self) -> pd.Series | None:
        """A panel's estimated unit effects, by label. They hold the intercept."""
        return self._effects("unit")

    @property
    def time_effects(self) -> pd.Series | None:
        """Its estimated time effects, which sum to zero if it has unit effects too."""
        return self._effects("time")

    @property
    def _kept(self) -> Array:
        kept = self._rows["kept"]
        return np.ones(self.n, dtype=bool) if kept is None else kept

    @property
    def _order(self) -> Array:
        """The user's row of each cell, period by period, or -1 for a hole."""
        if self._panel:
            return self._panel["order"]
        return order_of(self._kept) if self._holes else np.arange(self.n)

    @property
    def _frame(self) -> Layout:
        """The layout that the map would have with no holes and no case weights."""
        return (
            Panel(*self._panel["layout"]) if self._panel else Layout(len(self._order))
        )

    def _cells(self) -> tuple[Array, Array]:
        """y and x period by period, with any holes filled."""
        holes: Any = self._holes or {"y": np.nan, "x": np.nan}
        y = stacked(self.y[:, 0], self._order, holes["y"])
        return y, stacked(self.x, self._order, holes["x"])

    def _matrices(self) -> Matrices:
        known: list[Weights] = []

        def unpacked(parts: Any) -> Any:
            if parts is None:
                return None
            known.append(Weights.unpacked(parts))
            return next(w for w in known if w.equals(known[-1]))

        filters, p = tuple(map(unpacked, self._weights)), len(self.rho)
        return Matrices(
            filters[:p], filters[p:], unpacked(self._spread), unpacked(self._slx)
        )

    def _as_user_model(self) -> UserModel:
        """This model as the bootstrap reads it."""
        k, matrices, (y, x) = self.x.shape[1], self._matrices(), self._cells()
        layout = arranged(self._frame, self._order, self.case_weights)
        slx = (matrices.slx,) * self.slx_lags if matrices.slx else ()
        layout = under_weights(layout, matrices.lags, matrices.errors, slx)
        lagged = [column for chain in self._chains.values() for column in chain[1:]]
        places = zip(self.name_x, self._sources, strict=False)
        sources = {name: place for name, place in places if place is not None}
        is_robust = self.robust in ("het", "het_opg")
        return UserModel(
            name=type(self).__name__,
            name_y=self.name_y,
            y=y,
            x=x,
            names=self.name_x,
            beta=self.betas[:k, 0],
            layout=layout,
            laggable=np.isin(np.arange(k), list(self._chains)) & varying(x, layout),
            is_wx=np.isin(np.arange(k), lagged),
            family=self._family if self._weights else None,
            process=self._process,
            rho=self.rho,
            lam=np.concatenate([self.lam, self.mu]),
            derivatives=self._derivatives,
            variables=self._formula_variables,
            lag_checks=tuple(w.resembles for w in matrices.lags),
            error_checks=tuple(w.resembles for w in matrices.errors),
            estimator=str(self.robust) if is_robust else "qml",
            robust=None if self.robust == "classic" else self.robust,
            is_moved=self._is_moved,
            weights=(matrices.lags, matrices.errors, matrices.slx),
            chains=list(self._chains.values()),
            own_lags=[OwnLag(*one) for one in self._own_lags or ()],
            panel=self._panel,
            cells=self._order,
            precisions=self.case_weights,
            facts=self._sample_facts(),
            origin=Origin(
                sources,
                self._width,
                self._headings,
                self._labels,
                self._formula,
                self._rows,
                getattr(self, "_scope", {}),
            ),
            intercepts=tuple(
                name
                for j, name in enumerate(self.name_x[:k])
                if j not in self._chains and j not in lagged
            ),
        )

    def _sheet(self, choice: Choice = EVERYTHING) -> Sheet:
        return report.sheet_of(self, choice)

    def _coefficient_table(self) -> pd.DataFrame:
        return self.to_frame().set_axis(["b", "se", "t", "p", "ci95l", "ci95u"], axis=1)

    def _sample_facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"dropped": len(self.dropped)}
        if self.case_weights is not None:
            facts["case_weights"] = self._name_case_weights
        if self._weights or self._slx or self._spread:
            facts["weights"] = "" if self.name_w == "unknown" else self.name_w
        if self._panel:
            facts["effects"] = effect_names(self._panel["effects"])
            names = dict(zip(("Unit", "Time"), self._panel["names"], strict=True))
            facts["fixef"] = [names[own] or own for own in facts["effects"]]
        return facts

    def _table_facts(self) -> dict[str, Any]:
        errors = STANDARD_ERRORS[self.robust][0]
        if self._is_dynamic:
            errors = "sandwich"
        elif np.isfinite(self._dof).any():
            errors = "by unit"
        elif np.isnan(self.logll) and len(self.rho) + len(self.lam):
            errors = "iid"
        elif self._panel and errors == "robust":
            errors = "by unit"
        return self._sample_facts() | {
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


def effect_names(effects: str) -> list[str]:
    return [name.capitalize() for name in ("unit", "time") if effects in (name, "both")]
