"""The attributes, summary and impacts that every estimator has."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse, special

from .._bootstrap import memory
from .._bootstrap.workers import blas_for
from .._exceptions import ConvergenceWarning
from .._inputs.fitted import Fitted
from .._inputs.regression import Regression
from .._linalg.weights import Weights
from .._models.filters import make_filter
from .._models.fit import Fit
from .._models.impacts import effect, multipliers
from .._models.likelihood import gaussian
from .._models.structure import Structure
from .._report.regression import report
from .._report.storage import Versioned
from .._types import Array

_STANDARD_ERRORS = {
    None: "Standard errors: information matrix.",
    "qml": "Standard errors: QML sandwich, valid for non-normal errors.",
    "het": "Adjusted-score estimates, with standard errors valid under "
    "heteroskedasticity. The log likelihood is evaluated at them.",
}


def _pack(w: Weights) -> tuple[Array, Array, Array]:
    return w.sparse.data, w.sparse.indices, w.sparse.indptr


def _unpack(parts: tuple[Array, Array, Array]) -> Weights:
    n = len(parts[2]) - 1
    return Weights(sparse.csr_array(parts, shape=(n, n)))


def _squared_correlation(y: Array, predicted: Array) -> float:
    if np.ptp(predicted) <= 1e-12 * np.abs(y).max():
        return 0.0
    return float(np.corrcoef(y.ravel(), predicted.ravel())[0, 1] ** 2)


def _numbered(name: str, count: int) -> list[str]:
    return [name] if count == 1 else [f"{name}_{j + 1}" for j in range(count)]


def require_memory(
    data: Regression, weights: tuple[Weights, ...], more_links: float = 0
) -> None:
    n, k = data.design.x.shape
    if any(w.is_dense for w in weights):
        values = n * n * (6 + 3 * len(weights))
    else:
        values = 12 * n * (k + 3) * (1 + len(weights))
        values += 40 * sum(w.sparse.nnz for w in set(weights)) + 8 * more_links
    memory.require(8 * values, "Use sparser weights, or spreg's GM estimators.")


class Estimator(Versioned):
    """See `ML_SARAR` for the attributes."""

    title: str
    sig2: float
    e_filtered: Array

    def _store(
        self,
        model: Structure,
        data: Regression,
        result: Fit,
        vm: Array,
        trace_error: float,
        robust: str | None,
        name_w: str | None,
        name_ds: str | None,
        extra_parameters: int = 0,
    ) -> None:
        """``result`` and ``vm`` may run on past the model's own spatial parameters."""
        n, k = model.design.x.shape
        theta = result.theta[: model.size]
        self.y, self.x = data.y[:, None], model.design.x
        self.n, self.k = n, k + model.p
        self.mean_y, self.std_y = float(self.y.mean()), float(self.y.std(ddof=1))
        self.rho, self.lam = (part.copy() for part in model.split(theta))
        self.betas = np.concatenate([result.beta, theta])[:, None]
        self.vm = vm[: k + model.size, : k + model.size]
        self.std_err = np.sqrt(self.vm.diagonal())
        z = self.betas[:, 0] / self.std_err
        self.z_stat = [
            (float(value), float(2 * special.ndtr(-abs(value)))) for value in z
        ]
        self.robust, self.trace_error = robust, trace_error
        self.converged = result.converged
        self.rivals = result.rivals

        A, mean = model.lag.operators(self.rho)[0], self.x @ result.beta[:, None]
        self.u = A.apply(self.y) - mean
        self.predy, self.predy_e = self.y - self.u, A.solve(mean)
        self.e_pred = self.y - self.predy_e
        self.pr2 = _squared_correlation(self.y, self.predy)
        self.pr2_e = _squared_correlation(self.y, self.predy_e)

        self.logll, self.lr_df = result.loglik, model.size + extra_parameters
        self.aic = 2 * (k + self.lr_df) - 2 * self.logll
        self.schwarz = float(np.log(n)) * (k + self.lr_df) - 2 * self.logll
        ols = model.design.residuals(data.y)
        ratio = max(0.0, 2 * float(self.logll - gaussian(ols @ ols, n)))
        # A variance tested at its boundary makes the law an equal mixture.
        tails = [
            special.chdtrc(df, ratio) if df else float(ratio < 1e-9)
            for df in (model.size, self.lr_df)
        ]
        self.lr_test = (
            (np.nan, np.nan) if robust == "het" else (ratio, float(np.mean(tails)))
        )

        self.name_y, self.slx_lags = data.name_y, data.slx_lags
        self.name_w, self.name_ds = str(name_w or "unknown"), str(name_ds or "unknown")
        self.name_x = data.name_x + _numbered(f"W_{data.name_y}", model.p)
        self.name_x += _numbered("lambda", len(self.lam))
        self._family, self._effects = model.family, data.effects
        packed = {w: _pack(w) for w in model.weights}
        self._weights = [packed[w] for w in model.weights]
        self._slx = _pack(data.slx) if data.slx else None

    def _report(
        self,
        vm: bool,
        extra: Sequence[tuple[str, float]] = (),
        notes: Sequence[str] = (),
        alerts: Sequence[str] = (),
    ) -> None:
        alerts = list(alerts)
        if not self.converged:
            alerts.append(
                "The fit did not converge: the estimates are its last iterate, and "
                "their standard errors cannot be trusted."
            )
        elif not np.isfinite(self.std_err).all():
            alerts.append(
                "The information matrix is singular, so the parameters are not all "
                "identified and have no standard errors."
            )
        for theta, loglik in self.rivals:
            place = ", ".join(f"{value:.4f}" for value in theta)
            alerts.append(
                f"The likelihood has a close rival mode at ({place}), with log "
                f"likelihood {loglik:.4f} against {self.logll:.4f}."
            )
        for alert in alerts:
            warnings.warn(alert, ConvergenceWarning, stacklevel=4)
        notes = [_STANDARD_ERRORS[self.robust], *notes]
        if self.trace_error:
            notes.append(
                f"Traces by probing, to a relative error of {self.trace_error:.0e}."
            )
        if self._family != "sarar" and len(self._weights):
            notes.append("In MESS a negative parameter means positive dependence.")
        if self.slx_lags:
            self.title += " WITH SLX"
        self.summary = report(
            self, list(extra), notes + [f"Warning: {a}" for a in alerts], vm
        )

    @property
    def output(self) -> pd.DataFrame:
        """The coefficient table, with spreg's column names."""
        z, p = np.reshape(self.z_stat, (-1, 2)).T
        return pd.DataFrame(
            {
                "var_names": self.name_x,
                "coefficients": self.betas[:, 0],
                "std_err": self.std_err,
                "zt_stat": z,
                "prob": p,
            }
        )

    def impacts(self) -> pd.DataFrame:
        """Average effects of each regressor on y, through its SLX terms and the lags.

        They are right for any scaling of the weights. Standard errors are by the delta
        method, from `vm`.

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
        p, k = len(self.rho), self.x.shape[1]
        lag = make_filter(self._family, tuple(map(_unpack, self._weights[:p])))
        slx = _unpack(self._slx) if self._slx else None
        with blas_for(self.n):
            direct, total = multipliers(lag, self.rho, slx, self.slx_lags)
        lags, table = list(range(k, k + p)), []
        for columns in self._effects.values():
            pairs = [
                effect(
                    multiplier[: len(columns)], columns, lags, self.betas[:, 0], self.vm
                )
                for multiplier in (direct, total - direct, total)
            ]
            table.append(np.transpose(pairs).ravel())
        kinds = ["direct", "indirect", "total"]
        return pd.DataFrame(
            np.reshape(table, (-1, 6)),
            index=[self.name_x[column] for column in self._effects],
            columns=kinds + [f"{kind}_se" for kind in kinds],
        )

    def _describe(self) -> Fitted:
        """This model as the diagnostics read it."""
        p, k = len(self.rho), self.x.shape[1]
        checks = tuple(_unpack(parts).resembles for parts in self._weights)
        return Fitted(
            name=type(self).__name__,
            y=self.y[:, 0],
            x=self.x,
            names=self.name_x[:k],
            beta=self.betas[:k, 0],
            laggable=np.isin(np.arange(k), list(self._effects)),
            family=self._family if checks else None,
            rho=self.rho,
            lam=self.lam,
            lag_checks=checks[:p],
            error_checks=checks[p:],
            estimator="het" if self.robust == "het" else "ml",
        )

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.title}, n = {self.n}>"
