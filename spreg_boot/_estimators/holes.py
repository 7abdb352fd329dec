"""The fit of a model whose map has holes, or case weights that change over time."""

from dataclasses import replace

import numpy as np

from .._adjusted.equations import Solved
from .._adjusted.holes import HolesEquations
from .._fitted.data import Data
from .._fitted.methods import AdjustedScores
from .._inputs.arrays import check_imperfect
from .._inputs.sample import Sample
from .._linalg.weights import Weights
from .._models.filters import Filter
from .._models.fit import Fit
from .._models.structure import Structure
from .._models.unobserved import Unobserved
from .._scores.level import lagged_levels, moved_by_zero, unabsorbed
from .._types import Array
from .doubts import absorption, checked, rival
from .regression import Regression
from .results import Outcome
from .spill import nearly_lost

# The summary warns if the holes leave fewer degrees of freedom than this, or than this
# share of the rows; or if a spatial parameter's standard error is this share of its
# scale, so that its 95% interval is as long as the way from zero to the pole.
_FEW, _FEW_SHARE, _LOOSE = 30, 0.25, 0.25
# A map that is cut to fewer units than this is no way out.
_FEWEST_UNITS = 10
_CAUSE = "with holes, or with case weights that change over time,"


def _to_likelihood(sample: Sample | Data, opening: str) -> str:
    """A sentence on how to give these data a likelihood, if any part has one."""
    if sample.panel is None:
        return f" {opening} use missing='drop'."
    ways, present = [], sample.order.reshape(-1, len(sample.panel.units)) >= 0
    if not present.all():
        periods, units = present.all(axis=1).sum(), present.all(axis=0).sum()
        parts = [f"the {periods:,} complete periods alone"] * int(periods > 1)
        if units >= _FEWEST_UNITS:
            parts.append(f"the {units:,} complete units with weights cut to them")
        if not parts:
            return ""
        ways.append(f"keep {', or '.join(parts)}")
    if sample.precisions is not None:
        ways.append("give each unit one case weight for all periods")
    return f" {opening} {', and '.join(ways)}."


def check_model(
    sample: Sample,
    lag: Filter,
    errors: tuple[Weights, ...],
    process: str | None,
    robust: str | None,
) -> None:
    """Refuse what is not built without a likelihood."""
    way_out = "Fit ML_SARAR with at most one lag and one autoregressive error term"
    is_het = robust in ("het", "het_opg")
    if sample.layout.supports("likelihood"):
        return
    if not lag.is_linear:
        what = "MESS"
    elif process:
        what = "A far, moving-average or twice-filtered error"
    elif max(lag.order, len(errors)) > 1:
        what = "More than one lag or error term"
    elif robust == "qml" or (is_het and (lag.order or errors)):
        what = f"robust={robust!r}"
        way_out = "Leave it out and call bootstrap, which allows for any variances"
        if sample.panel:
            way_out = "Leave it out: the default standard errors are clustered by unit"
    else:
        return
    raise ValueError(
        f"{what} is not built for data {_CAUSE} which have no likelihood. {way_out}."
        + _to_likelihood(sample, "Or")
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


def _no_root(model: Structure, data: Data) -> ValueError:
    ways = ["use sparser weights", "add the trend as a regressor"]
    if data.panel and not model.layout.time_effects:
        ways.append("add time effects")
    if model.size > 1:
        ways.append("fit one spatial term")
    return ValueError(
        "The estimating equations have no root inside the stable region. That happens "
        "if the dependence is at a unit root or past it, as under a spatial trend, and "
        "if holes leave too little to determine it, as with dense weights or with two "
        f"or three periods. Here {model.layout.size} degrees of freedom are left. You "
        f"can try to {', or '.join(ways)}. A fit with no spatial term needs no root, "
        "and diagnostics tests it for one."
        + _to_likelihood(data, "For the likelihood's estimates,")
    )


def with_holes(title: str, regression: Regression, robust: str | None) -> Outcome:
    """For a model with a spatial parameter."""
    data, model = regression.data, regression.structure
    equations = equations_of(model, data.x)
    y = equations.layout.unstacked(data.y)
    check_imperfect(regression.y, equations.least_residuals(y))
    if not (roots := equations.roots(y)):
        raise _no_root(model, data)
    best, *others = roots
    beta, theta = np.split(best.coefficients[0], [model.design.k])
    clustered, dof, names = None, np.array(np.inf), regression.spec.names
    if data.panel and robust is None:
        clustered = equations.clustered(best)
        vm, dof, _, trace_error, _ = clustered
    else:
        vm, trace_error = equations.covariance(best), 0.0
    errors = np.sqrt(np.abs(vm.diagonal()[len(beta) :]))
    alerts = [
        f"The data barely determine {name}, whose standard error is {error:.2g}."
        for name, error, scale in zip(names, errors, model.scale, strict=True)
        if error > _LOOSE * scale
    ]
    outcome = Outcome(
        title,
        regression,
        AdjustedScores(robust=robust, zero_advice=of_zero(equations, y, theta, errors)),
        Fit(theta, beta, best.e[0]),
        vm,
        trace_error,
        notes=[
            "The estimator is spreg_boot's own. It removes what unobserved neighbours "
            "could add, and solves scores that are centred exactly. It assumes that "
            "absent units exist, and that their errors do not decide their absence."
        ],
        alerts=alerts + too_few_left(data) + nearly_lost(data),
        errors_note="Standard errors: sandwich, for independent errors with one "
        "variance.",
        dof=dof,
    )
    doubts = [
        rival(outcome, second_root(one), one.coefficients[0])
        for one in others
        if equations.is_rival(one, best)
    ]
    doubts += absorption(outcome, equations.biases(best))
    return checked(outcome, clustered, doubts)


def second_root(other: Solved) -> str:
    place = ", ".join(f"{value:.4f}" for value in other.theta[0])
    return f"The equations have a second root that fits nearly as well, at ({place})."


def of_zero(equations: HolesEquations, y: Array, theta: Array, errors: Array) -> str:
    """A warning if rho depends on where y has its zero, as ``zero_advice`` gives."""
    model, layout, design = equations.structure, equations.layout, equations.x
    if not model.p or (w := model.lag_weights[0]).row_sum is not None:
        return ""
    x = np.where(layout.present[..., None], layout.grid(design), np.nan)
    added = lagged_levels(w @ np.ones((w.n, 1)), x, is_any=layout.time_effects)
    added = added.reshape(layout.rows, -1)
    rest = layout.projected(added)
    added = added[:, unabsorbed(equations.regressors.design, added, rest)]
    if not 0 < added.shape[1] < layout.size - design.shape[1] - 2 * model.size:
        return ""
    if not (free := replace(equations, x=np.hstack([design, added])).roots(y)):
        return ""
    other = free[0].theta[0, :1]
    return moved_by_zero((w,), theta[:1], other, errors[:1], added.shape[1])


def too_few_left(data: Data) -> list[str]:
    """A warning, if absent neighbours have taken most of the degrees of freedom."""
    left, rows = data.layout.size - len(data.names), data.n
    if not isinstance(data.layout, Unobserved) or left >= max(_FEW, _FEW_SHARE * rows):
        return []
    return [
        f"The holes leave only {left} degrees of freedom of {rows} rows, so the "
        "estimates are imprecise and their standard errors rough. Use sparser weights "
        "or fewer spatial terms."
    ]
