"""Spatial error components, alone or with lags."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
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
from .._linalg.basis import Design
from .._linalg.threads import blas_for
from .._linalg.weights import releasing
from .._models.components import Components, fit_components, ratio_interval
from .._models.families import FAMILY_NAMES
from .._models.structure import Structure
from .._render.choice import EVERYTHING, Choice
from .._render.sheet import Section, Sheet, number
from .._scores.components_covariance import components_covariance
from .advice import summarize
from .base import Estimator
from .results import Labels, Outcome, require_memory, store

_VARIANCES = "Sigma-square", "Sigma-square of v", "Variance ratio"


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

    # The ratio's variance over that for normal errors, where ``robust`` has found it.
    _ratio_inflation = 1.0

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
        if robust and not self.boundary:
            plain = components_covariance(model, result, sig2, None, interior=True)[0]
            self._ratio_inflation = float(full_vm[-1, -1] / plain[-1, -1])
        self._summarize(outcome, labels, self._interval(model, 0.95))

    def _interval(self, model: Components, level: float) -> tuple[float, float]:
        critical = self._ratio_inflation * special.chdtri(1, 1 - level)
        theta = np.append(self.rho, self.variance_ratio)
        with blas_for(model.weights.n * model.weights.is_dense):
            return ratio_interval(model, self.y[:, 0], theta, critical)

    @releasing
    def variance_ratio_interval(self, level: float = 0.95) -> tuple[float, float]:
        """The variance ratios that the likelihood ratio does not reject.

        The estimate is skewed and often near zero, so its standard error is no guide.
        With ``robust="qml"`` the critical value grows as the estimate's variance does.
        To test whether the ratio is zero, use the ``sec`` diagnostic.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        lower, upper : float
            They may be 0 and inf. NaN for a fit that version 0.1.0 stored, which lacks
            its weights.

        Examples
        --------
        >>> import spreg_boot
        >>> y, x, w = spreg_boot.load_columbus()
        >>> model = spreg_boot.ML_SEC(y, x, w)
        >>> lower, upper = model.variance_ratio_interval()
        >>> 0 <= lower < model.variance_ratio < upper
        True
        """
        level, matrices = options.probability("level", level), self._matrices()
        if matrices.components is None:
            return np.nan, np.nan
        structure = Structure(Design(self.x), self._layout, self._family, matrices.lags)
        return self._interval(Components(structure, matrices.components), level)

    def _sheet(self, choice: Choice = EVERYTHING) -> Sheet:
        sheet = super()._sheet(choice)
        values = [self.sig2, self.sig2_v, self.variance_ratio]
        error = "-" if self.boundary else number(self.variance_ratio_se)
        rows: list[tuple[str, ...]] = [
            (name, number(value), own, "-", "-")
            for name, value, own in zip(
                _VARIANCES, values, ("-", "-", error), strict=True
            )
        ]
        first, *impacts = sheet.sections
        return sheet._replace(sections=[first, Section("Variances", rows), *impacts])

    def _coefficient_table(self) -> pd.DataFrame:
        """The ratio gets no stars, since a z test does not hold on a boundary."""
        table = super()._coefficient_table()
        table.loc[_VARIANCES[-1], ["b", "se"]] = (
            self.variance_ratio,
            self.variance_ratio_se,
        )
        return table

    def _summarize(
        self, outcome: Outcome, labels: Labels, interval: tuple[float, float]
    ) -> None:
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
        notes.append("95% interval for the ratio: {:.4g} to {:.4g}.".format(*interval))
        summarize(self, outcome, labels, extra, notes)

    def _as_user_model(self) -> UserModel:
        return replace(super()._as_user_model(), whitened=self.e_filtered[:, 0])
