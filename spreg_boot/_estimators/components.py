"""Spatial error components, alone or with lags."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from .._inputs import options
from .._inputs.arrays import check_imperfect
from .._inputs.regression import (
    Terms,
    build_regression,
    check_distinct,
    read_data,
    reader_for,
)
from .._inputs.user_model import UserModel
from .._linalg.threads import blas_for
from .._linalg.weights import releasing
from .._models.components import Components, fit_components
from .._models.families import FAMILY_NAMES
from .._models.structure import Structure
from .._scores.components_covariance import components_covariance
from .advice import summarize
from .base import Estimator
from .results import Labels, Outcome, require_memory, store


class ML_SEC(Estimator):
    """Maximum likelihood for spatial error components (Kelejian and Robinson 1995).

    ``A y = X beta + W v + eps``, with independent v and eps. A is the identity, or an
    autoregressive or exponential lag filter (Yang 2018, (2.2)). Beside the attributes
    below it has those of `ML_SARAR`; `betas` holds the slopes and then `rho`.

    Parameters
    ----------
    y, x
        As in `ML_SARAR`.
    w : W, Graph, sparse matrix or array
        The weights that spread v.
    w_lag : as `w`, or a list of them, optional
        Lag weights. By default there is no lag.
    family : {"sarar", "mess"}
        The form of the lag filter.
    robust : {None, "qml"}
        ``"qml"`` makes the standard errors valid when v or eps is not normal.
    constant, slx_lags, slx_vars, w_slx, vm, name_y, name_x, name_w, name_ds
        As in `ML_SARAR`.

    Attributes
    ----------
    sig2, sig2_v : float
        The variances of eps and of v.
    variance_ratio, variance_ratio_se : float
        ``sig2_v / sig2`` and its standard error, which is NaN on a boundary.
    boundary : {None, "sig2_v", "sig2"}
        The variance whose estimate is zero, if one is. That is an ordinary result.
    e_filtered : numpy.ndarray
        `u`, whitened by the symmetric inverse square root of its correlation structure.
    lr_test : tuple
        As in `ML_SARAR`, with the chi-square mixture that a boundary calls for.

    Examples
    --------
    >>> import spreg_boot
    >>> y, x, w = spreg_boot.load_columbus()
    >>> model = spreg_boot.ML_SEC(y, x, w)
    >>> round(model.variance_ratio, 2), round(model.sig2, 1)
    (1.45, 91.6)
    """

    @releasing
    def __init__(
        self,
        y: Any,
        x: Any,
        w: Any,
        w_lag: Any = None,
        *,
        family: str = "sarar",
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
        options.choice("family", family, FAMILY_NAMES)
        options.choice("robust", robust, (None, "qml"))
        response, regressors = read_data(y, x, name_y, name_x)
        reader = reader_for(response, regressors)
        weights = reader.only("w", w)
        lags = () if w_lag is None else reader.many("w_lag", w_lag)
        check_distinct("w_lag", lags)
        terms = Terms(constant, slx_lags, slx_vars, w_slx)
        data = build_regression(response, regressors, reader, (*lags, weights), terms)
        require_memory(data, (*lags, weights), weights.outer_links)
        model = Components(Structure(data.design, data.layout, family, lags), weights)
        if not model.is_identified:
            raise ValueError(
                "W W' is a multiple of the identity, as for pairs, so v cannot be "
                "told from eps. Use other weights for w."
            )
        with blas_for(weights.n * weights.is_dense):
            result, self.boundary = fit_components(model, data.y)
            check_imperfect(data.y, result.residuals)
            ratio = float(result.theta[-1])
            self.e_filtered = model.whiten(ratio, result.residuals)[:, None]
            sig2 = float(np.mean(self.e_filtered**2))
            full_vm, error = components_covariance(
                model, result, sig2, robust, interior=self.boundary is None
            )
            outcome = Outcome(
                model.structure, data, result, full_vm, error, robust, weights
            )
            labels = Labels(vm, name_w, name_ds)
            store(self, outcome, labels)
        self.sig2_v = sig2 * ratio
        self.sig2, self.variance_ratio = (
            (0.0, np.inf) if self.boundary == "sig2" else (sig2, ratio)
        )
        self.variance_ratio_se = (
            np.nan if self.boundary else float(np.sqrt(full_vm[-1, -1]))
        )
        self._summarize(outcome, labels)

    def variance_ratio_interval(self, level: float = 0.95) -> tuple[float, float]:
        """A confidence interval for the variance ratio, symmetric in its logarithm.

        The estimate is skewed, so adding and subtracting standard errors covers too
        seldom. To test whether the ratio is zero, use the ``sec`` diagnostic.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        lower, upper : float
            NaN if the estimate is on a boundary.

        Examples
        --------
        >>> import spreg_boot
        >>> y, x, w = spreg_boot.load_columbus()
        >>> model = spreg_boot.ML_SEC(y, x, w)
        >>> lower, upper = model.variance_ratio_interval()
        >>> 0 < lower < model.variance_ratio < upper
        True
        """
        z = special.ndtri((1 + options.probability("level", level)) / 2)
        if self.boundary:
            return np.nan, np.nan
        with np.errstate(over="ignore"):
            factor = float(np.exp(z * self.variance_ratio_se / self.variance_ratio))
        return self.variance_ratio / factor, self.variance_ratio * factor

    def _summarize(self, outcome: Outcome, labels: Labels) -> None:
        self.title = "MAXIMUM LIKELIHOOD SPATIAL ERROR COMPONENTS"
        if len(self.rho):
            name = outcome.structure.lag.family.upper().replace("SARAR", "SAR")
            self.title += f", {name}({len(self.rho)}) LAG"
        if self.slx_lags:
            self.title += " WITH SLX"
        extra = [
            ("Sigma-square of v", self.sig2_v),
            ("Variance ratio", self.variance_ratio),
        ]
        notes = []
        if self.boundary:
            notes.append(
                f"The estimate of {self.boundary} is on the boundary, at zero. The "
                "standard errors take it as known."
            )
        else:
            extra.append(("S.E. of the ratio", self.variance_ratio_se))
            lower, upper = self.variance_ratio_interval()
            notes.append(f"95% interval for the ratio: {lower:.4g} to {upper:.4g}.")
        summarize(self, outcome, labels, extra, notes)

    def _as_user_model(self) -> UserModel:
        return replace(super()._as_user_model(), whitened=self.e_filtered[:, 0])
