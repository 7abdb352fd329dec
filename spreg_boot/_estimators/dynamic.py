"""Dynamic spatial panels."""

from typing import Any

import numpy as np
import pandas as pd

from .._adjusted.horizons import HORIZONS, NO_LONG_RUN, Horizons
from .._adjusted.memory import TERMS
from .._fitted.methods import DynamicScores
from .._fitted.record import Fitted, ModelWeights, Spec
from .._inputs import options
from .._inputs.dynamic import check_exogenous, read_dynamic
from .._inputs.sample import RowOptions, read_data
from .._linalg.threads import blas_for
from .._linalg.weights import releasing
from .._models.impacts import IMPACT_KINDS
from .._render.choice import Choice
from .._types import Array
from . import plots
from .base import Estimator
from .dynamic_fit import fit_dynamic, horizons_of, method_of
from .regression import Terms, build_regression, check_fit
from .results import Labels


def _read_terms(terms: Any) -> tuple[str, ...]:
    given = options.choices("term", terms, TERMS) or TERMS
    if "tau" not in given:
        raise ValueError(
            "terms must include 'tau'. For a panel with no lag in time, fit ML_SARAR."
        )
    return tuple(name for name in TERMS if name in given)


def _refuse(others: dict[str, Any]) -> None:
    for name, value in others.items():
        if name not in ("missing", "case_weights"):
            raise TypeError(
                f"DynamicPanel got an unexpected keyword argument {name!r}."
            )
        if value is not None and not (isinstance(value, str) and value == "raise"):
            raise ValueError(
                f"{name} is not built for DynamicPanel, which needs a balanced and "
                "unweighted panel. Use robust='het' for unequal variances, or ML_SARAR "
                "for a static model."
            )


class DynamicPanel(Estimator):
    """A spatial panel with last period's y, and with fixed effects.

    ``y_t = tau y_(t-1) + eta W y_(t-1) + rho W y_t + X_t beta + effects + u_t``. Least
    squares and QML are biased by about 1/T here. This is Yang's (2018b) adjusted-score
    estimator, which holds for short panels and long ones. Beside the attributes below
    it has those of `ML_SARAR`, for the rows after the first period. It has no
    likelihood, so `logll` is NaN.

    Parameters
    ----------
    y, x
        As in `ML_SARAR`, for every period. The first supplies the initial y alone, so
        its `x` may be NaN. A regressor that was made from y is refused.
    w : weights
        One matrix, which also makes the WX terms. ``[]`` serves if no term needs it.
    w_error : weights, optional
        For an error term ``u = lam W u + eps``. By default there is none, and ``None``
        means `w`.
    unit, time : sequence
        Each row's unit and period. The panel must be balanced, with at least four
        evenly spaced periods.
    terms : sequence of {"tau", "eta", "rho"}
        ``"eta"`` and ``"rho"`` may be left out.
    effects : {"unit", "both"}
        The fixed effects.
    robust : {None, "classic", "het"}
        ``"het"`` lets each unit have its own variance (Li and Yang 2020).
        ``"classic"`` is the same as None.
    slx_lags, slx_vars, w_slx, vm, name_y, name_x, name_w, name_ds
        As in `ML_SARAR`.

    Attributes
    ----------
    tau, eta, rho, lam : numpy.ndarray
        Each is empty if the model lacks it. `betas` has them after the slopes.
    is_root : bool
        False if the equations have no root, as is common near a unit root. The fit is
        then the one-step estimator, which is bias-corrected QML, and `title` says so.

    Warns
    -----
    ConvergenceWarning
        If there is no root, the root is barely determined, or there is no long run.
        With no firm root the standard errors are widened, and `bootstrap` inverts the
        adjusted scores.

    Examples
    --------
    >>> import spreg_boot
    >>> data, w = spreg_boot.load_countries(step=5, complete=True)
    >>> fit = spreg_boot.DynamicPanel.from_formula(
    ...     "np.log(gdp / emp) ~ np.log(capital / emp) + hc",
    ...     data, w, unit="iso", time="year", effects="both",
    ... )
    >>> fit.tau.round(2), fit.eta.round(2), fit.rho.round(2)
    (array([0.84]), array([-0.21]), array([0.25]))
    """

    is_root: bool
    _long_run: Array | None  # as ``_impacts``, if there is one
    _lags_outcome = True

    @releasing
    def __init__(
        self,
        y: Any,
        x: Any,
        w: Any,
        w_error: Any = (),
        *,
        unit: Any,
        time: Any,
        terms: Any = TERMS,
        effects: str = "unit",
        slx_lags: int = 0,
        slx_vars: Any = "all",
        w_slx: Any = None,
        robust: str | None = None,
        vm: bool = False,
        name_y: str | None = None,
        name_x: list[str] | None = None,
        name_w: str | None = None,
        name_ds: str | None = None,
        **others: Any,
    ) -> None:
        _refuse(others)
        terms = _read_terms(terms)
        options.choice("effects", effects, ("unit", "both"))
        options.choice("robust", robust, (None, "classic", "het"))
        robust = None if robust == "classic" else robust
        rows = RowOptions(unit=unit, time=time, effects=effects)
        given = read_data(y, x, name_y, name_x)
        sample, start, timeline, first = read_dynamic(given, rows, (w, w_error, w_slx))
        reader = sample.reader()
        lags, errors = reader.pair(w, w_error)
        if len(lags) > 1 or len(errors) > 1 or (len(terms) > 1 and not lags):
            raise ValueError(
                "DynamicPanel takes one matrix as w, and at most one as w_error. For a "
                "panel with no spatial term, pass terms=['tau']."
            )
        cells = sample.y.values[sample.order, 0].reshape(-1, len(start))
        before = np.vstack([start, cells[:-1]])
        own_x = sample.x.values[sample.order].reshape(*cells.shape, len(sample.x.names))
        check_exogenous(
            np.vstack([start, cells]), own_x, sample.x.names, next(iter(lags), None)
        )
        columns = {f"lag({sample.y.names[0]})": before.ravel()}
        if "eta" in terms:
            columns[f"W_lag({sample.y.names[0]})"] = (lags[0] @ before.T).T.ravel()
        own = lags if "rho" in terms else ()
        slx = next(iter(lags), None) if w_slx is None else w_slx
        shape = Terms(True, slx_lags, slx_vars, slx)
        in_time = lags[0] if len(terms) > 1 else None
        spec = Spec(
            weights=ModelWeights(own, errors, in_time=in_time),
            lags_in_time=[name for name in terms if name != "rho"],
            timeline=tuple(timeline),
        )
        model = build_regression(sample, reader, spec, shape, columns)
        check_fit(model)
        method = DynamicScores(
            robust=robust,
            terms=terms,
            start=start,
            timings=dict(sample.x.timings or {}),
        )
        with blas_for(model.structure.dense_size):
            outcome = fit_dynamic(model, method, timeline.labels[:first])
            self._build(outcome, Labels(vm, name_w, name_ds), sample)

    @property
    def _is_firm(self) -> bool:
        return not method_of(self._fitted).is_widened

    def _gamma(self, name: str) -> Array:
        terms = self._fitted.spec.lags_in_time
        return self._fitted.estimates.beta[-len(terms) :][[t == name for t in terms]]

    @property
    def tau(self) -> Array:
        """The coefficient of last period's y."""
        return self._gamma("tau")

    @property
    def eta(self) -> Array:
        """That of its spatial lag."""
        return self._gamma("eta")

    def _horizons(self) -> Horizons:
        return horizons_of(self._fitted.renewed())

    def _impact_tables(self, fitted: Fitted) -> dict[str, Any]:
        horizons, estimates = horizons_of(fitted), (self.betas.T, self.vm[None])
        short, long = horizons.short.table(*estimates), None
        if horizons.settles(self.betas.T)[0]:
            long = horizons.long_table(*estimates, is_firm=self._is_firm)
        return {"_impacts": short, "_long_run": long}

    def impacts(
        self, *, horizon: str = "short", keep: Any = None, drop: Any = None
    ) -> pd.DataFrame:
        """Average effects of a lasting change in each regressor, at once or in the end.

        The long run is the response to a change in every period, through all terms that
        read the variable, and the short run that to a change in the present one.
        Standard errors are by the delta method. That fails for a long run with no firm
        root or with a poorly known multiplier, and then they are NaN. For intervals see
        `bootstrap`.

        Parameters
        ----------
        horizon : {"short", "long"}
            In the period of the change, or once y has settled.
        keep, drop : str or list of str, optional
            Variables, columns or terms to show or to leave out.

        Returns
        -------
        pandas.DataFrame
            As for `ML_SARAR`.

        Raises
        ------
        ValueError
            For the long run, if the estimates are at or past a unit root.

        Examples
        --------
        >>> import spreg_boot
        >>> data, w = spreg_boot.load_countries(step=5, complete=True)
        >>> fit = spreg_boot.DynamicPanel.from_formula(
        ...     "np.log(gdp / emp) ~ np.log(capital / emp) + hc",
        ...     data, w, unit="iso", time="year", effects="both",
        ... )
        >>> fit.impacts(horizon="long")["total"].round(2).tolist()
        [0.79, -0.95]
        """
        if self._fitted.data.own_lags is None:
            return super().impacts()  # which says why there are none
        is_long = options.choice("horizon", horizon, HORIZONS) == "long"
        if is_long and self._long_run is None:
            raise ValueError(NO_LONG_RUN)
        rows = self._horizons().variables(horizon)
        values = self._long_run if is_long else self._impacts
        return self._impact_frame(values, rows, Choice(keep, drop))

    def _shown_impacts(self, choice: Choice) -> dict[str, pd.DataFrame]:
        if self._fitted.data.own_lags is None:
            return {}
        found, horizons = {}, self._horizons()
        for horizon in HORIZONS[: 1 + (self._long_run is not None)]:
            table = self.impacts(horizon=horizon, keep=choice.keep, drop=choice.drop)
            table = table.drop(
                index=horizons.variables(horizon).hidden, errors="ignore"
            )
            has_spillovers = (table["indirect_se"] != 0).any()
            for kind in IMPACT_KINDS if has_spillovers else ("total",):
                found[f"{horizon}-run {kind}"] = table[[kind, f"{kind}_se"]]
        return {heading: table for heading, table in found.items() if len(table)}

    @releasing
    def impact_path(
        self, periods: int = 10, *, keep: Any = None, drop: Any = None
    ) -> pd.DataFrame:
        """The impacts of a lasting change in each regressor, as they build up.

        Parameters
        ----------
        periods : int
            How many periods to follow, after that of the change.
        keep, drop : str or list of str, optional
            Variables, columns or terms to show or to leave out.

        Returns
        -------
        pandas.DataFrame
            Indexed by ``(variable, kind, period)``: the ``estimate``, and its
            ``std_err`` by the delta method. Period 0 is the short run, unless the
            variable has a lead: then y has begun to move before it. A later period's
            error is NaN where the delta method fails, as in `impacts`.

        Examples
        --------
        >>> import spreg_boot
        >>> data, w = spreg_boot.load_countries(step=5, complete=True)
        >>> fit = spreg_boot.DynamicPanel.from_formula(
        ...     "np.log(gdp / emp) ~ np.log(capital / emp) + hc",
        ...     data, w, unit="iso", time="year", effects="both",
        ... )
        >>> fit.impact_path(3).loc["hc", "total"].shape
        (4, 2)
        """
        count, horizons = options.count("periods", periods) + 1, self._horizons()
        if not horizons.columns.names:
            raise ValueError("The model has no regressor, and so no impacts.")
        names, *columns = horizons.paths(
            self.betas[:, 0], self.vm, count, is_firm=self._is_firm
        )
        index = pd.MultiIndex.from_product(
            [names, IMPACT_KINDS, range(count)], names=["variable", "kind", "period"]
        )
        table = pd.DataFrame(
            np.reshape(columns, (2, -1)).T, index, ["estimate", "std_err"]
        )
        names = [name for name in names if name not in horizons.columns.hidden]
        chosen = Choice(keep, drop).rows(names, self.name_x)
        return table[index.isin(chosen, level="variable")].sort_index()

    def plot_impact_path(
        self, periods: int = 10, *, keep: Any = None, drop: Any = None
    ) -> Any:
        """Draw `impact_path` with 95% delta-method bands, and any long run.

        A band ends where the delta method fails, and with no firm root there is none.
        matplotlib comes with the ``plus`` extra.

        Parameters
        ----------
        periods, keep, drop
            As in `impact_path`. Past twelve variables, the figure says which are left
            out.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
            A row for each variable, with its direct, indirect and total impact.

        Examples
        --------
        >>> import spreg_boot
        >>> data, w = spreg_boot.load_countries(step=5, complete=True)
        >>> fit = spreg_boot.DynamicPanel.from_formula(
        ...     "np.log(gdp / emp) ~ np.log(capital / emp) + hc",
        ...     data, w, unit="iso", time="year", effects="both",
        ... )
        >>> fit.plot_impact_path().shape
        (2, 3)
        """
        limits = None if self._long_run is None else self.impacts(horizon="long")
        table = self.impact_path(periods, keep=keep, drop=drop)
        return plots.impact_paths(table, limits, is_asked=keep is not None)

    def _table_facts(self) -> dict[str, Any]:
        return super()._table_facts() | {"se_type": "sandwich"}
