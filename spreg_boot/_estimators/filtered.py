"""SARAR(p,q) and MESS(p,q)."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._bootstrap.workers import blas_for
from .._inputs import options
from .._inputs.arrays import check_imperfect
from .._inputs.regression import build_regression, check_distinct, read_data
from .._inputs.weights import WeightsReader
from .._linalg.basis import Design
from .._models.covariance import covariance
from .._models.fit import LEVEL_ADVICE, fit, level_dominates, log_likelihood, modes_of
from .._models.structure import Structure
from .base import Estimator, require_memory

_TITLES = {"sarar": "SARAR({},{})", "mess": "MESS({},{})"}
_TITLES["mess_product"] = "MESS({},{}), PRODUCT FORM"


class _Filtered(Estimator):
    """The two families differ in their filters alone."""

    def _estimate(
        self,
        family: str,
        y: Any,
        x: Any,
        w: Any,
        w_error: Any,
        robust: str | None,
        vm: bool,
        names: tuple[Any, Any, Any, Any],
        **terms: Any,
    ) -> None:
        options.choice("robust", robust, (None, "qml", "het"))
        response, regressors = read_data(y, x, *names[:2])
        reader = WeightsReader(len(response.values))
        lags, errors = reader.pair(w, w_error)
        check_distinct("w", lags)
        check_distinct("w_error", errors)
        data = build_regression(response, regressors, reader, lags + errors, **terms)
        require_memory(data, lags + errors)
        if family == "sarar" and lags:
            lagged = np.column_stack([data.design.x, *(w @ data.y for w in lags)])
            check_imperfect(data.y, Design(lagged).residuals(data.y))
        model = Structure(data.design, family, lags, errors)
        with blas_for(model.units):
            modes = modes_of(model, data.y) if model.size else None
            result = fit(model, data.y, robust=robust == "het", modes=modes)
            noisy = (
                modes and robust == "het" and level_dominates(model, modes.x[0], data.y)
            )
            check_imperfect(data.y, result.residuals)
            if np.isnan(result.loglik):
                loglik = log_likelihood(model, result.theta, result.residuals)
                result = replace(result, loglik=loglik)
            spread = covariance(model, result, robust)
            self._store(model, data, result, *spread, robust, *names[2:])
        self.e_filtered = result.residuals[:, None]
        self.sig2 = float(np.mean(result.residuals**2))
        self.title = "MAXIMUM LIKELIHOOD " + _TITLES[family].format(
            len(lags), len(errors)
        )
        self._report(vm, alerts=[LEVEL_ADVICE] if noisy else [])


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
    w : W, Graph, sparse matrix, array, or a list of them
        Lag weights; ``[]`` means none. Used as given: never standardized.
    w_error : as `w`, optional
        Error weights. By default the same as `w`; ``[]`` means none.
    robust : {None, "qml", "het"}
        ``None`` takes standard errors from the information matrix. ``"qml"`` makes
        them valid for non-normal errors. ``"het"`` is the adjusted-score estimator of
        Yang (2018), which is consistent under heteroskedasticity, as are its errors.
    constant : bool
        Add an intercept. It replaces any constant column of `x`.
    slx_lags : int
        Add W x, W W x and so on, up to this order.
    slx_vars : "all" or list of bool
        Which columns of `x` to lag.
    w_slx : weights, optional
        The W of those terms. By default the first lag weights, or else error weights.
    vm : bool
        Show the covariance matrix in the summary.
    name_y, name_x, name_w, name_ds : optional
        Names for the report. Those of `y` and `x` default to pandas' own.

    Attributes
    ----------
    betas : numpy.ndarray
        A column: the slopes, then `rho`, then `lam`.
    rho, lam : numpy.ndarray
        The lag and the error parameters, one-dimensional.
    vm, std_err, z_stat
        The covariance of `betas`, its standard errors, and ``(z, p)`` pairs.
    sig2, logll, aic, schwarz, pr2, pr2_e : float
        As in spreg, except that `aic` and `schwarz` count `lam` too.
    u, e_filtered, predy, predy_e, e_pred : numpy.ndarray
        ``A y - X beta``, the innovations, ``y - u``, ``A^-1 X beta``, and its errors.
    y, x, n, k
        The data, with constant and SLX terms. As in spreg, `k` counts `rho`.
    lr_test, lr_df
        The likelihood-ratio test against OLS as ``(statistic, p)``, and its degrees of
        freedom. NaN with ``robust="het"``.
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
        If the fit did not converge, or another mode is nearly as high.

    Examples
    --------
    >>> import spreg_boot
    >>> y, x, w = spreg_boot.load_columbus()
    >>> model = spreg_boot.ML_SARAR(y, x, w)
    >>> model.rho.round(3), model.lam.round(3)
    (array([0.369]), array([0.146]))
    >>> spreg_boot.ML_SARAR(y, x, w, [], robust="het").rho.round(3)
    array([0.443])
    """

    def __init__(
        self,
        y: Any,
        x: Any,
        w: Any,
        w_error: Any = None,
        *,
        robust: str | None = None,
        constant: bool = True,
        slx_lags: int = 0,
        slx_vars: Any = "all",
        w_slx: Any = None,
        vm: bool = False,
        name_y: str | None = None,
        name_x: list[str] | None = None,
        name_w: str | None = None,
        name_ds: str | None = None,
    ) -> None:
        names = (name_y, name_x, name_w, name_ds)
        terms = {
            "constant": constant,
            "slx_lags": slx_lags,
            "slx_vars": slx_vars,
            "w_slx": w_slx,
        }
        self._estimate("sarar", y, x, w, w_error, robust, vm, names, **terms)


class ML_MESS(_Filtered):
    """Maximum likelihood for the matrix exponential model of orders p and q.

    ``A y = X beta + u`` and ``B u = eps``, where ``A = exp(sum(rho_j W_j))`` and B is
    built likewise from `lam`. As in the literature, a negative parameter means
    positive dependence. The attributes are those of `ML_SARAR`.

    Parameters
    ----------
    y, x, w, w_error
        As in `ML_SARAR`.
    form : {"sum", "product"}
        ``"product"`` is ``A = exp(rho_p W_p) ... exp(rho_1 W_1)`` (Yang 2018, (5.3)).
        The two agree when the weights commute.
    robust, constant, slx_lags, slx_vars, w_slx, vm, name_y, name_x, name_w, name_ds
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
        vm: bool = False,
        name_y: str | None = None,
        name_x: list[str] | None = None,
        name_w: str | None = None,
        name_ds: str | None = None,
    ) -> None:
        self.form = options.choice("form", form, ("sum", "product"))
        family = "mess" if form == "sum" else "mess_product"
        names = (name_y, name_x, name_w, name_ds)
        terms = {
            "constant": constant,
            "slx_lags": slx_lags,
            "slx_vars": slx_vars,
            "w_slx": w_slx,
        }
        self._estimate(family, y, x, w, w_error, robust, vm, names, **terms)
