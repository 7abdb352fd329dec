"""Spatial error components, alone or with lags."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._fitted.methods import ErrorComponents
from .._fitted.problem import own_problem
from .._fitted.record import ModelWeights, Spec
from .._inputs import options
from .._inputs.areas import MANY
from .._inputs.arrays import check_imperfect
from .._inputs.sample import RowOptions, read_data, read_sample
from .._linalg.threads import blas_for
from .._linalg.weights import releasing
from .._models.components import Components, fit_components, ratio_interval
from .._models.families import FAMILY_NAMES
from .._models.structure import Structure
from .._render.choice import EVERYTHING, Choice
from .._render.sheet import Section, Sheet, number
from .._scores.absorption import biases
from .._scores.components_covariance import components_covariance
from .._types import Array
from .base import Estimator
from .doubts import SLIGHT, Doubt, checked
from .regression import Regression, Terms, build_regression, check_distinct, check_fit
from .results import Labels, Outcome

_VARIANCES = "Sigma-square", "Sigma-square of v", "Variance ratio"


def _interval(
    model: Components, y: Array, theta: Array, inflation: float, level: float
) -> tuple[float, float]:
    with blas_for(model.weights.n * model.weights.is_dense):
        return ratio_interval(model, y, theta, inflation * special.chdtri(1, 1 - level))


def _title(structure: Structure, spec: Spec) -> str:
    title = "MAXIMUM LIKELIHOOD SPATIAL ERROR COMPONENTS"
    if structure.p:
        name = structure.lag.family.upper().replace("SARAR", "SAR")
        title += f", {name}({structure.p}) LAG"
    return f"{title} WITH SLX" if spec.slx_lags else title


def _of_many_regressors(model: Components, data: Regression) -> list[Doubt]:
    """They take from the errors what v spreads, as they would from an error term."""
    structure, size = data.structure, data.structure.design.k + data.structure.p + 1
    twin = replace(structure, lag_weights=(), error_weights=(model.weights,))
    if structure.design.k <= MANY or abs(biases(twin, data.y).z[0]) <= SLIGHT:
        return []
    message = (
        "The many regressors absorb part of what the weights link, as dummies of areas "
        "do. That biases the variance ratio towards zero, and any lag with it. Fit "
        "ML_SARAR, whose bootstrap corrects such a bias."
    )
    return [Doubt(message, range(size) if structure.p else [])]


def _fitted(model: Components, data: Regression, robust: str | None) -> Outcome:
    result, boundary = fit_components(model, data.y)
    check_imperfect(data.y, result.residuals)
    ratio = float(result.theta[-1])
    e = model.whiten(ratio, result.residuals)
    sig2 = float(np.mean(e**2))
    vm, trace_error = components_covariance(
        model, result, sig2, robust, interior=boundary is None
    )
    own: dict[str, Any] = {
        "e_filtered": e[:, None],
        "boundary": boundary,
        "sig2": 0.0 if boundary == "sig2" else sig2,
        "sig2_v": sig2 * ratio,
        "variance_ratio": np.inf if boundary == "sig2" else ratio,
        "variance_ratio_se": np.nan if boundary else float(np.sqrt(vm[-1, -1])),
        "_ratio_inflation": 1.0,
    }
    if doubts := _of_many_regressors(model, data):
        own["variance_ratio_se"] = own["_ratio_inflation"] = np.nan
    lines = [(_VARIANCES[1], own["sig2_v"]), (_VARIANCES[2], own["variance_ratio"])]
    notes = []
    if boundary:
        notes.append(
            f"The estimate of {boundary} is on the boundary, at zero. The standard "
            "errors take it as known."
        )
    elif not doubts:
        lines.append(("S.E. of the ratio", own["variance_ratio_se"]))
    if robust and not (boundary or doubts):
        plain = components_covariance(model, result, sig2, None, interior=True)[0]
        own["_ratio_inflation"] = float(vm[-1, -1] / plain[-1, -1])
    theta = np.append(result.theta[:-1], own["variance_ratio"])
    if not doubts:
        interval = _interval(model, data.y, theta, own["_ratio_inflation"], 0.95)
        notes.append("95% interval for the ratio: {:.4g} to {:.4g}.".format(*interval))
    title = _title(model.structure, data.spec)
    method = ErrorComponents(
        robust=robust, whitened=e, variance_ratio=own["variance_ratio"]
    )
    outcome = Outcome(title, data, method, result, vm, trace_error, own, lines, notes)
    return checked(outcome, more=doubts)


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
    robust : {None, "classic", "qml"}
        ``"qml"`` makes the standard errors valid when v or eps is not normal. The other
        two take them from the information matrix.
    missing : {"raise", "drop"}
        As in `ML_SARAR`. Holes and case weights are not built for this model.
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

    boundary: str | None
    sig2_v: float
    variance_ratio: float
    variance_ratio_se: float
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
        missing: str = "raise",
        vm: bool = False,
        name_y: str | None = None,
        name_x: list[str] | None = None,
        name_w: str | None = None,
        name_ds: str | None = None,
    ) -> None:
        options.choice("family", family, FAMILY_NAMES)
        options.choice("robust", robust, (None, "classic", "qml"))
        robust = None if robust == "classic" else robust
        sample = read_sample(read_data(y, x, name_y, name_x), RowOptions(missing))
        if not sample.layout.supports("likelihood"):
            raise ValueError(
                "missing='unobserved' is not built for ML_SEC. Use missing='drop', or "
                "fit ML_SARAR."
            )
        reader = sample.reader()
        weights = reader.only("w", w)
        lags = () if w_lag is None else reader.many("w_lag", w_lag)
        check_distinct("w_lag", lags)
        terms = Terms(constant, slx_lags, slx_vars, w_slx)
        spec = Spec(family=family, weights=ModelWeights(lags, components=weights))
        data = build_regression(sample, reader, spec, terms)
        check_fit(data, weights.outer_links)
        model = Components(data.structure, weights)
        if not model.is_identified:
            raise ValueError(
                "W W' is a multiple of the identity, as for pairs, so v cannot be "
                "told from eps. Use other weights for w."
            )
        with blas_for(weights.n * weights.is_dense):
            outcome = _fitted(model, data, robust)
            self._build(outcome, Labels(vm, name_w, name_ds), sample)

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
            They may be 0 and inf. NaN if many regressors bias the ratio, and for a fit
            that version 0.1.0 stored, which lacks its weights.

        Examples
        --------
        >>> import spreg_boot
        >>> y, x, w = spreg_boot.load_columbus()
        >>> model = spreg_boot.ML_SEC(y, x, w)
        >>> lower, upper = model.variance_ratio_interval()
        >>> 0 <= lower < model.variance_ratio < upper
        True
        """
        level, fitted = options.probability("level", level), self._fitted.renewed()
        weights = fitted.spec.own_weights.components
        if weights is None or np.isnan(self._ratio_inflation):
            return np.nan, np.nan
        model = Components(own_problem(fitted).null, weights)
        theta = np.append(self.rho, self.variance_ratio)
        return _interval(model, self.y[:, 0], theta, self._ratio_inflation, level)

    def _sheet(self, choice: Choice = EVERYTHING) -> Sheet:
        sheet = super()._sheet(choice)
        values = [self.sig2, self.sig2_v, self.variance_ratio]
        error = "-" if np.isnan(se := self.variance_ratio_se) else number(se)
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
