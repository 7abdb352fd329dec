"""SARAR(p,q) and MESS(p,q)."""

from dataclasses import replace
from typing import Any, NamedTuple

from .._exceptions import TooLargeError
from .._fitted.record import ModelWeights, Spec
from .._inputs import options
from .._inputs.arrays import Columns
from .._inputs.cutting import check_unbiased
from .._inputs.sample import RowOptions, read_data, read_sample
from .._inputs.weights import WeightsReader
from .._linalg import sizes
from .._linalg.threads import blas_for
from .._linalg.weights import Weights, releasing
from .._models.factored import Factored
from .._models.families import PROCESSES, make_filter
from .._models.structure import Structure
from .advice import STANDARD_ERRORS, static_notes
from .base import Estimator
from .holes import check_model
from .likelihood import fit_static
from .regression import Terms, build_regression, check_distinct, check_fit
from .results import Labels

# By whether it has a lag, an error term and WX terms.
_NAMES = {
    (False, False, False): "NON-SPATIAL REGRESSION",
    (True, False, False): "SPATIAL LAG",
    (False, True, False): "SPATIAL ERROR",
    (True, True, False): "SPATIAL LAG AND ERROR",
    (False, False, True): "SPATIALLY LAGGED X",
    (True, False, True): "SPATIAL DURBIN",
    (False, True, True): "SPATIAL DURBIN ERROR",
    (True, True, True): "GENERAL NESTING SPATIAL",
}


class Factors(NamedTuple):
    """Weights of the first and the second error filter, as ``compare``'s twins have."""

    first: Any
    second: Any


def _process(errors: Any, order: Any) -> str | None:
    """The error process's name, or None for the released autoregression."""
    errors = options.choice("errors", errors, ("ar", "far", "ma"))
    if (order := options.count("error_order", order, 1)) > 2:
        raise ValueError(f"error_order must be 1 or 2, not {order}.")
    if (errors, order) == ("ma", 2):
        raise ValueError(
            "error_order=2 repeats the autoregressive filter, which errors='ma' lacks. "
            "Use errors='ar' or 'far'."
        )
    name = errors if order == 1 else f"{errors}2"
    return name if name in PROCESSES else None


def _read_errors(
    reader: WeightsReader, lags: tuple[Weights, ...], w_error: Any, process: str | None
) -> tuple[Weights, ...]:
    """A matrix for each error parameter."""
    errors = lags if w_error is None else reader.many("w_error", w_error)
    if process is None:
        check_distinct("w_error", errors)
        return errors
    if len(errors) != 1 and not isinstance(w_error, Factors):
        raise ValueError(
            f"These errors take one matrix as w_error, not {len(errors)}. For several, "
            "use errors='ar' with error_order=1."
        )
    return PROCESSES[process].weights_for(errors[0], errors[-1])


def _title(model: Structure, has_wx: bool) -> str:
    title = _NAMES[bool(model.p), bool(model.q), has_wx]
    if not model.size:
        return title if model.layout.effects == "none" else f"{title}, FIXED EFFECTS"
    if isinstance(model.error, Factored):
        return f"{title}, {model.error.words}"
    title += f", {model.lag.title.format(model.p, model.q)}"
    return f"{title} WITH SLX" if has_wx else title


class _Filtered(Estimator):
    """The two families differ in their filters alone."""

    @releasing
    def _estimate(
        self,
        filters: tuple[str, str | None],
        data: tuple[Columns, Columns],
        weights: tuple[Any, Any],
        terms: Terms,
        rows: RowOptions,
        robust: str | None,
        labels: Labels,
    ) -> None:
        """``filters`` names the family and the error process."""
        robust = options.choice("robust", robust, STANDARD_ERRORS)
        family, process = filters
        sample = read_sample(data, rows, (*weights, terms.w_slx))
        if robust == "classic" and sample.panel is None:
            robust = None
        reader = sample.reader()
        lags = reader.many("w", weights[0])
        check_distinct("w", lags)
        errors = _read_errors(reader, lags, weights[1], process)
        reader.may_cut = not lags + errors
        check_model(sample, make_filter(family, lags), errors, process, robust)
        spec = Spec(family=family, process=process, weights=ModelWeights(lags, errors))
        model = build_regression(sample, reader, spec, terms)
        for cut in (cut for cut in reader.cuts if cut.absent and model.spec.slx_lags):
            check_unbiased(cut.share, "The slopes of the WX terms")
        check_fit(model)
        _check_robust(model.structure, robust)
        title = _title(model.structure, bool(model.spec.slx_lags))
        with blas_for(model.structure.dense_size):
            outcome = fit_static(title, model, robust)
            outcome = replace(outcome, notes=[*static_notes(outcome), *outcome.notes])
            self._build(outcome, labels, sample)


def _check_robust(model: Structure, robust: str | None) -> None:
    if model.process and robust == "het_opg":
        raise ValueError(
            "Yang's estimator has no form for these errors. Use robust='het'."
        )
    if model.process and robust == "het" and model.units > sizes.MATRIX_UNITS:
        raise TooLargeError(
            f"With these errors robust='het' is limited to {sizes.MATRIX_UNITS:,} "
            "units. Leave it out and call bootstrap(model), whose intervals allow for "
            "unequal variances at any size."
        )


class ML_SARAR(_Filtered):
    """Maximum likelihood for a model with p spatial lags and q error terms.

    ``y = sum(rho_j W_j y) + X beta + u``, with ``u = sum(lam_j M_j u) + eps``. The
    search covers the true stable region for any scaling of the weights, starts from
    several points, and keeps the highest mode.

    Parameters
    ----------
    y : array, list, Series or DataFrame
        The dependent variable.
    x : array, list, Series, DataFrame or None
        Regressors, without the constant.
    w : W, Graph, sparse matrix, array, or a list or dict of them
        Lag weights; ``[]`` means none. Used as given: never standardized. A dict's keys
        label the parameters, as in ``W_PRICE[queen]`` and ``lambda[queen]``.
    w_error : as `w`, optional
        Error weights. By default the same as `w`; ``[]`` means none.
    errors : {"ar", "far", "ma"}
        The error process. ``"far"`` is ``u = lam W u + eps - mu W eps`` with
        ``0 <= mu <= lam``: errors that reach ``1 / (1 - mu)`` steps, as a smooth field
        with noise does. ``"ma"`` is ``u = eps - mu W eps``. Both take one error matrix.
    error_order : {1, 2}
        2 applies the autoregressive filter twice, as ``(I - lam_1 W)(I - lam_2 W)``
        with ``lam_1 >= lam_2``. Under ``"far"``, ``mu <= lam_1``.
    robust : {None, "classic", "qml", "het", "het_opg"}
        ``"classic"`` takes standard errors from the information matrix, and so does
        ``None`` in a cross-section. In a panel ``None`` clusters them by unit, which
        allows for serial correlation and unequal variances, and each ratio has a t law
        for the units that determine it. ``"qml"`` makes the classic ones valid for
        non-normal errors. All three have the same estimates. ``"het"`` solves scores
        that are centred for any variances, so that the estimates and their errors hold
        under heteroskedasticity; in a panel it clusters by unit. ``"het_opg"`` is that
        estimator as Yang (2018) prints it, which depends on the level of y.
    constant : bool
        Add an intercept. It replaces any constant column of `x`.
    slx_lags : int
        Add W x, W W x and so on, up to this order.
    slx_vars : "all", list of str or list of bool
        Which columns of `x` to lag.
    w_slx : weights, optional
        The W of those terms. By default the first lag weights, or else error weights.
    unit, time : sequence, optional
        For a panel: each row's unit and period, with rows in any order. Units are
        matched to the ids of `w` by label. If `w` has no ids but 0 to N - 1 and those
        are not the labels, they are matched in order of first appearance. A cell with
        no row is a hole: see the Notes.
    effects : {"unit", "time", "both", "none"}, optional
        A panel's fixed effects, by default ``"unit"``. They are removed by Lee and Yu's
        (2010) transformation. For weights that are not row-standardized, time effects
        are period dummies.
    missing : {"raise", "drop", "unobserved"}
        For rows with NaN in `y`, `x` or `case_weights`. ``"drop"`` takes them off the
        map, as R's spatialreg does, and standardizes the weights again if they were.
        That biases spatial estimates towards zero. ``"unobserved"`` makes them holes.
        In a panel both do. Later calls take the complete weights.
    case_weights : array or Series, optional
        Positive precision weights, such as populations: a row's innovation has the
        variance ``sig2`` over its weight. Their scale changes `sig2` alone.
    vm : bool
        Show the covariance matrix in the summary.
    name_y, name_x, name_w, name_ds : optional
        Names for the report. Those of `y` and `x` default to pandas' own.

    Attributes
    ----------
    betas : numpy.ndarray
        A column: the slopes, then `rho`, `lam` and `mu`.
    params, bse, tvalues, pvalues : pandas.Series
        The same coefficients by name, their standard errors, ratios and p-values. An
        error parameter on a boundary has NaN for the last three. By default so has an
        estimate that a warning calls biased, whose interval would leave out an equally
        likely mode, or that single units of a panel determine.
    dof : pandas.Series
        The degrees of freedom of each ratio's t law, infinite unless the errors are a
        panel's default. An impact has the fewest of its coefficients and the lags.
    rho, lam, mu : numpy.ndarray
        The lag, the autoregressive and the moving-average parameters, one-dimensional.
    vm, std_err, z_stat
        The covariance of `betas`, its standard errors, and ``(z, p)`` pairs.
    sig2, logll, aic, schwarz, pr2, pr2_e : float
        As in spreg, except that `aic` and `schwarz` count `lam` too.
    u, e_filtered, predy, predy_e, e_pred : numpy.ndarray
        ``A y - X beta``, the innovations, ``y - u``, ``A^-1 X beta``, and its errors.
    y, x, n, k, case_weights
        The rows that were used, with constant and SLX terms. As in spreg, `k` counts
        `rho`.
    dropped : pandas.Index
        The labels of the rows that `missing` left out, or else their places.
    lr_test, lr_df
        The likelihood-ratio test against OLS as ``(statistic, p)``, and its degrees of
        freedom. It tests any SLX terms too. NaN for the heteroskedastic estimators, and
        with a panel's clustered errors, whose summary has a Wald test in its place,
        unless the model has both a lag and an error term.
    common_factor : tuple or None
        After a Durbin model, ``(statistic, df, p)`` of the test that it is the error
        model: by likelihood ratio, or by Wald with robust or clustered errors.
    unit_effects, time_effects : pandas.Series or None
        A panel's estimated effects. Its residuals are in the order of the rows given.
    converged : bool
        Whether the search ended at a solution.
    rivals : list of (numpy.ndarray, float)
        Other modes within 3 of the log-likelihood: their spatial parameters and height.
    trace_error : float
        The measured relative error of the traces behind `vm`. Zero when they are
        exact, as they are up to 1,500 rows.
    summary : str
        The report.

    Warns
    -----
    ConvergenceWarning
        If the fit did not converge, another mode is nearly as high, or the regressors
        absorb so much of the weights that the spatial estimates are badly biased.

    Notes
    -----
    With holes, or with case weights that change over time, there is no likelihood. The
    estimator is then our own adjusted score, which `title` says, and `logll` and all
    that rests on it are NaN. It takes one lag, one autoregressive error term and WX
    terms. Each hole costs up to one more degree of freedom, or two with both terms.

    Examples
    --------
    >>> import spreg_boot
    >>> y, x, w = spreg_boot.load_columbus()
    >>> model = spreg_boot.ML_SARAR(y, x, w)
    >>> model.rho.round(3), model.lam.round(3)
    (array([0.369]), array([0.146]))
    >>> spreg_boot.ML_SARAR(y, x, w, [], robust="het").rho.round(3)
    array([0.431])
    >>> far = spreg_boot.ML_SARAR(y, x, [], w, errors="far")
    >>> far.name_x[-2:], bool(0 <= far.mu[0] <= far.lam[0])
    (['lambda', 'mu'], True)
    """

    def __init__(
        self,
        y: Any,
        x: Any,
        w: Any,
        w_error: Any = None,
        *,
        errors: str = "ar",
        error_order: int = 1,
        robust: str | None = None,
        constant: bool = True,
        slx_lags: int = 0,
        slx_vars: Any = "all",
        w_slx: Any = None,
        unit: Any = None,
        time: Any = None,
        effects: str | None = None,
        missing: str = "raise",
        case_weights: Any = None,
        vm: bool = False,
        name_y: str | None = None,
        name_x: list[str] | None = None,
        name_w: str | None = None,
        name_ds: str | None = None,
    ) -> None:
        self._estimate(
            ("sarar", _process(errors, error_order)),
            read_data(y, x, name_y, name_x),
            (w, w_error),
            Terms(constant, slx_lags, slx_vars, w_slx),
            RowOptions(missing, case_weights, unit, time, effects),
            robust,
            Labels(vm, name_w, name_ds),
        )


class ML_MESS(_Filtered):
    """Maximum likelihood for the matrix exponential model of orders p and q.

    ``A y = X beta + u`` and ``B u = eps``, where ``A = exp(sum(rho_j W_j))`` and B is
    built likewise from `lam`. As in the literature, a negative parameter means
    positive dependence. Its attributes and methods are those of `ML_SARAR`.

    Parameters
    ----------
    y, x, w, w_error
        As in `ML_SARAR`.
    form : {"sum", "product"}
        ``"product"`` is ``A = exp(rho_p W_p) ... exp(rho_1 W_1)`` (Yang 2018, (5.3)).
        The two agree when the weights commute.
    robust, constant, slx_lags, slx_vars, w_slx, unit, time, effects
        As in `ML_SARAR`, but a panel must have no holes.
    missing, case_weights, vm, name_y, name_x, name_w, name_ds
        As in `ML_SARAR`.

    Examples
    --------
    >>> import spreg_boot
    >>> y, x, w = spreg_boot.load_columbus()
    >>> spreg_boot.ML_MESS(y, x, w, []).rho.round(3)
    array([-0.515])
    """

    def __init__(
        self,
        y: Any,
        x: Any,
        w: Any,
        w_error: Any = None,
        *,
        form: str = "sum",
        robust: str | None = None,
        constant: bool = True,
        slx_lags: int = 0,
        slx_vars: Any = "all",
        w_slx: Any = None,
        unit: Any = None,
        time: Any = None,
        effects: str | None = None,
        missing: str = "raise",
        case_weights: Any = None,
        vm: bool = False,
        name_y: str | None = None,
        name_x: list[str] | None = None,
        name_w: str | None = None,
        name_ds: str | None = None,
    ) -> None:
        self.form = options.choice("form", form, ("sum", "product"))
        family = "mess" if form == "sum" else "mess_product"
        self._estimate(
            (family, None),
            read_data(y, x, name_y, name_x),
            (w, w_error),
            Terms(constant, slx_lags, slx_vars, w_slx),
            RowOptions(missing, case_weights, unit, time, effects),
            robust,
            Labels(vm, name_w, name_ds),
        )
