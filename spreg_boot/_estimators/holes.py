"""The fit of a model whose map has holes, or case weights that change over time."""

from dataclasses import replace

import numpy as np

from .._adjusted.holes import HolesEquations
from .._inputs.regression import Regression
from .._linalg.weights import Weights
from .._models.filters import Filter
from .._models.fit import Fit
from .._models.structure import Structure
from .._models.unobserved import Unobserved
from .._types import Array
from .results import Outcome, parameter_names

# The summary warns if the holes leave fewer degrees of freedom than this, or than this
# share of the rows; or if a spatial parameter's standard error is this share of its
# scale, so that its 95% interval is as long as the way from zero to the pole.
_FEW, _FEW_SHARE, _LOOSE = 30, 0.25, 0.25
_CAUSE = "with holes, or with case weights that change over time,"


def check_model(
    lag: Filter, errors: tuple[Weights, ...], process: str | None, robust: str | None
) -> None:
    """Refuse what is not built without a likelihood."""
    way_out = "Fit ML_SARAR with at most one lag and one autoregressive error term"
    if not lag.is_linear:
        what = "MESS"
    elif process:
        what = "A far, moving-average or twice-filtered error"
    elif max(lag.order, len(errors)) > 1:
        what = "More than one lag or error term"
    elif robust == "qml" or (robust and (lag.order or errors)):
        what = f"robust={robust!r}"
        way_out = "Leave it out and call bootstrap, which allows for any variances"
    else:
        return
    raise ValueError(
        f"{what} is not built for data {_CAUSE} which have no likelihood. {way_out}. "
        "Or keep the complete units alone, or use missing='drop' in a cross-section."
    )


def equations_of(model: Structure, cells_x: Array) -> HolesEquations:
    layout = model.layout
    assert isinstance(layout, Unobserved)
    plain = replace(
        model,
        lag_weights=model.lag.plain.weights,
        error_weights=model.error.plain.weights,
    )
    return HolesEquations(plain, layout, layout.unstacked(cells_x))


def with_holes(title: str, model: Structure, data: Regression) -> Outcome:
    """For a model with a spatial parameter."""
    equations = equations_of(model, data.cells_x)
    roots = equations.roots(equations.layout.unstacked(data.cells_y))
    if not roots:
        raise ValueError(
            "The estimating equations have no root inside the stable region. That "
            "happens when the holes leave too little to determine a spatial parameter, "
            "as with dense weights or with two or three periods, and under a spatial "
            f"trend. Here {model.layout.size} degrees of freedom are left. Use sparser "
            "weights or fewer spatial terms, or keep the complete units alone."
        )
    best, *others = roots
    beta, theta = np.split(best.coefficients[0], [model.design.k])
    vm, names = equations.covariance(best), parameter_names(model, data)
    errors = np.sqrt(np.abs(vm.diagonal()[len(beta) :]))
    alerts = [
        f"The data barely determine {name}, whose standard error is {error:.2g}."
        for name, error, scale in zip(names, errors, model.scale, strict=True)
        if error > _LOOSE * scale
    ]
    alerts += [
        "The equations have a second root that fits nearly as well, at "
        f"({', '.join(f'{value:.4f}' for value in one.theta[0])})."
        for one in others
        if equations.is_rival(one, best)
    ]
    return Outcome(
        title,
        model,
        data,
        Fit(theta, beta, best.e[0]),
        vm,
        None,
        notes=[
            "The estimator is spreg_boot's own. It removes what unobserved neighbours "
            "could add, and solves scores that are centred exactly. It assumes that "
            "absent units exist, and that their errors do not decide their absence."
        ],
        alerts=alerts + too_few_left(data),
        errors_note="Standard errors: sandwich, for independent errors with one "
        "variance.",
    )


def too_few_left(data: Regression) -> list[str]:
    """A warning, if absent neighbours have taken most of the degrees of freedom."""
    left, rows = data.layout.size - data.design.k, len(data.sample.y.values)
    if not isinstance(data.layout, Unobserved) or left >= max(_FEW, _FEW_SHARE * rows):
        return []
    return [
        f"The holes leave only {left} degrees of freedom of {rows} rows, so the "
        "estimates are imprecise and their standard errors rough. Use sparser weights "
        "or fewer spatial terms."
    ]
