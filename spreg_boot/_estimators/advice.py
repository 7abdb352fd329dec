"""What an estimator's summary tells its reader, and what it warns of."""

from typing import Any

import numpy as np

from .._exceptions import ConvergenceWarning, warn
from .._fitted.panel_checks import is_serially_correlated
from .._inputs.cutting import cut_in_words, sample_in_words
from .._inputs.frames import listed
from .._inputs.panel import DUMMIES_NOTE
from .._models.factored import Factored
from .._models.holes import blocks_of
from .._models.structure import Structure
from .._scores.ridge import has_ridge
from .._scores.wald import wald_test
from .._types import Array
from .report import LAG_ALONE, TestLine, summary_text
from .results import Labels, Outcome

# Below so many degrees of freedom the t law makes an interval a third longer.
_FEW_UNITS = 5
# For each value of ``robust``: its name in a table, and the summary's note. None means
# the classic kind in a cross-section, and errors that are clustered by unit in a panel.
STANDARD_ERRORS = {
    None: ("information", "Standard errors: information matrix."),
    "classic": ("information", "Standard errors: information matrix."),
    "qml": (
        "QML",
        "Standard errors: quasi-likelihood (QML) sandwich, valid for non-normal "
        "errors.",
    ),
    "het": (
        "robust",
        "Estimates and standard errors are valid under heteroskedasticity.",
    ),
    "het_opg": (
        "robust",
        "Yang's (2018) estimates, with standard errors valid under heteroskedasticity.",
    ),
}


def reach_of(structure: Structure, theta: Array) -> tuple[float, float]:
    """The strength of far errors, and how many steps between neighbours they reach.

    They are the error model on weights that decay by a factor mu with each step.
    """
    errors = theta[structure.p :] / structure.error.ends[1]
    lam, mu = errors[0], errors[-1]
    return (lam - mu) / (1 - mu), 1 / (1 - mu)


def steps_in_words(reach: float) -> str:
    steps = f"{float(f'{reach:.2g}'):.0f}"
    return "about 1 step" if steps == "1" else f"about {steps} steps"


def error_notes(structure: Structure, theta: Array, *, is_known: bool) -> list[str]:
    """What a factored error filter's estimates mean, and if they are on a boundary."""
    error = structure.error
    notes: list[str] = []
    if not isinstance(error, Factored):
        return notes
    own = theta[structure.p :]
    if error.is_far and not own.any():
        return [
            "The estimate is on the boundary mu = lambda, where the two cancel: the "
            "errors are independent. Both are shown as zero, and the standard errors "
            "take mu as known."
        ]
    if error.is_far:
        strength, reach = reach_of(structure, theta)
        words = "weak" if strength < 0.3 else "moderate" if strength < 0.7 else "strong"
        notes += [
            f"The errors' dependence is {words} ({strength:.2f} on a scale from 0 to "
            f"1), and reaches {steps_in_words(reach)} between neighbours."
        ] * is_known
        if not own[-1]:
            notes.append(
                "The estimate is on the boundary mu = 0, which is the ordinary error "
                "model. The standard errors take mu as known."
            )
    elif error.has_mu:
        notes.append(
            "The errors reach one step, and a negative mu means positive dependence."
        )
    if error.on_boundary(own)[0]:
        notes.append(
            "The estimate of lambda is on the boundary next to a unit root, and the "
            "standard errors take it as known."
        )
    if error.repeated(own)[1 : error.order - error.has_mu].any():
        notes.append(
            "The estimate is on the boundary where the two lambdas are equal. The "
            "standard errors take the second as known."
        )
    return notes


def _has_heavy_tails(residuals: Array) -> bool:
    """Whether a few residuals make up most of a sandwich, which then errs.

    The squares count as so many equal ones: a third of the rows if they are normal.
    """
    count = (residuals @ residuals) ** 2 / np.sum(residuals**4)
    return bool(count < min(len(residuals) / 10, 100))


def _sample_notes(model: Any, outcome: Outcome) -> list[str]:
    """What was weighted, dropped or absent."""
    data, notes = outcome.model.data, sample_in_words(model._fitted.facts)
    if len(model.dropped):
        notes[-1] = f"{notes[-1][:-1]}: {listed(model.dropped)}."
    notes += cut_in_words(data.cuts)
    if not model._fitted.features.allow("a likelihood"):
        cause = "" if data.order.min() < 0 else "The case weights change over time. "
        where = "" if data.panel else f"The map has {data.layout.describe()}. "
        notes.append(
            f"{cause}{where}{data.layout.size - model.k:,} degrees of freedom are left "
            f"of {model.n:,} rows. There is no likelihood."
        )
    return notes


def static_notes(outcome: Outcome) -> list[str]:
    """What only the summary of a static model with filters says."""
    data, structure, notes = outcome.model.data, outcome.structure, []
    layout, panel, origin = data.layout, data.panel, data.origin
    if structure.q and structure.lag_weights == structure.error_weights:
        notes.append(LAG_ALONE)
    if panel is None or panel.periods is None or origin is None:
        return notes
    if count := int(np.sum(~origin.kept & ~origin.dropped)):
        notes.append(
            f"Lags and differences use up {count:,} rows, which are dropped. The first "
            f"period is {panel.periods[0]}."
        )
    if layout.effects != panel.effects:
        notes.append(DUMMIES_NOTE)
    if data.order.min() < 0:
        notes += _hole_notes(data.order.reshape(-1, layout.units) >= 0, panel)
    if outcome.method.robust in ("het", "het_opg"):
        notes.append("Standard errors are clustered by unit.")
    elif outcome.method.robust and is_serially_correlated(
        layout, outcome.fit.residuals
    ):
        notes.append(
            "The residuals are serially correlated, so these standard errors are too "
            "small. Leave robust out: by default they are clustered by unit."
        )
    return notes


def _hole_notes(present: Array, panel: Any) -> list[str]:
    """On the (T, N) observed cells that tell nothing, or that fall apart."""
    notes = []
    for kind, axis, labels in (("unit", 0, panel.units), ("time", 1, panel.periods)):
        is_alone = present.sum(axis=axis) == 1
        if panel.effects in (kind, "both") and is_alone.any():
            notes.append(
                f"Each of {listed(labels[is_alone])} has one row, which its own effect "
                "absorbs."
            )
    if len(unseen := panel.units[~present.any(axis=0)]):
        notes.append(f"No row is left of {listed(unseen)}, which stay on the map.")
    if panel.effects == "both" and (count := blocks_of(present.T)) > 1:
        notes.append(
            f"The cells fall into {count} disconnected blocks, which share no unit and "
            "no period. The slopes are unharmed, but effects and predictions cannot be "
            "compared between blocks."
        )
    return notes


def _clustered_notes(model: Any) -> list[str]:
    note = (
        "Standard errors are clustered by unit, and allow for serial correlation and "
        "unequal variances."
    )
    dof = np.where(np.isfinite(model.std_err), model._dof, np.nan)
    if np.isnan(dof).all():
        return [note]
    span = dict.fromkeys(f"{own:,.0f}" for own in (np.nanmin(dof), np.nanmax(dof)))
    notes = [f"{note} Degrees of freedom of the t tests: {' to '.join(span)}."]
    if few := [model.name_x[j] for j in np.flatnonzero(dof < _FEW_UNITS)]:
        notes.append(
            f"Few units determine {listed(few)}, so the standard errors are rough. The "
            "p-values and conf_int allow for that, and two standard errors do not."
        )
    return notes


def _notes(model: Any, outcome: Outcome) -> list[str]:
    data, spec, structure, *_ = outcome.model
    counts = {"spatial lag": structure.p, "spatial error term": structure.q}
    terms = [f"{n or 'no'} {name}{'s' * (n > 1)}" for name, n in counts.items()]
    if outcome.model.weights.components:
        terms[1] = "spatial error components"
    if isinstance(structure.error, Factored):
        terms[1] = structure.error.words.lower()
    words = {"tau": "last period's y", "eta": "its spatial lag"}
    terms = [*map(words.__getitem__, spec.lags_in_time), *terms]
    terms.append(f"WX of order {spec.slx_lags}" if spec.slx_lags else "no WX")
    named: dict[Any, Any] = dict(
        zip(spec.own_weights.distinct, spec.weight_names, strict=True)
    )
    if spec.slx_lags and (name := named.get(outcome.model.weights.slx)):
        terms[-1] += f" in {name}"
    notes = [f"Terms fitted: {', '.join(terms)}."]
    is_known = bool(np.isfinite(outcome.vm.diagonal()[-structure.q :][:1]).all())
    notes += error_notes(structure, outcome.fit.theta, is_known=is_known)
    if np.isfinite(outcome.dof).any():
        notes += _clustered_notes(model)
    else:
        notes.append(outcome.errors_note or STANDARD_ERRORS[model.robust][1])
    is_robust = model.robust in ("het", "het_opg")
    if is_robust and outcome.has_likelihood:
        notes[-1] += " The log likelihood is evaluated at them."
    notes += [*outcome.model.notes, *_sample_notes(model, outcome)]
    if is_robust and _has_heavy_tails(outcome.fit.residuals):
        notes.append(
            "The residuals are so heavy-tailed that these z tests may reject twice as "
            "often as they should, or more. Use bootstrap for p-values and intervals."
        )
    rows = model._variables().names
    if names := [name for name, _ in data.derivatives if name in rows]:
        notes.append(
            f"The impacts of {listed(names)} are averages over the sample, through "
            "every term that has the variable."
        )
    if names := [name for name, changes in data.derivatives if not changes]:
        notes.append(
            f"There are no impacts for {listed(names)}: no derivative is known."
        )
    if panel := data.panel:
        effects = {"both": "unit and time", "none": "no"}.get(
            panel.effects, panel.effects
        )
        size = data.layout.describe()
        notes.append(
            f"Panel of {size}, with {effects} effects. {panel.matching}".strip()
        )
    if not all(
        w.is_standardized for w in outcome.model.weights._replace(slx=None).distinct
    ):
        notes.append(
            "The weights are not row-standardized, so the spatial parameters are not "
            "on the usual scale of -1 to 1."
        )
    if model.trace_error:
        notes.append(
            f"Traces by probing, to a relative error of {model.trace_error:.0e}."
        )
    if structure.lag.sign < 0 and structure.size:
        notes.append("In MESS a negative parameter means positive dependence.")
    return notes


def _against_ols(model: Any, outcome: Outcome) -> TestLine | None:
    """The likelihood ratio needs independent errors, so clustered ones have Wald's."""
    heading = "TEST AGAINST OLS"
    if outcome.is_maximum and model.lr_df:
        statistic, p = model.lr_test
        return TestLine(heading, "Likelihood Ratio", statistic, model.lr_df, p)
    # Under the null a factored filter's parameters lie on a boundary, or cancel. So do
    # a lag and an error term, whose estimates are then far from normal.
    is_irregular = outcome.structure.process or has_ridge(outcome.structure)
    if np.isinf(outcome.dof).all() or not model.lr_df or is_irregular:
        return None
    tested = np.flatnonzero(outcome.model.data.is_wx).tolist()
    tested += range(outcome.structure.design.k, len(model.betas))
    covariance = model.vm[np.ix_(tested, tested)]
    found = wald_test(model.betas[tested, 0], covariance, model._dof[tested])
    return TestLine(heading, "Wald", *found)


def summarize(model: Any, outcome: Outcome, labels: Labels) -> tuple[list[str], str]:
    """Warn of what deserves it, and give the notes and the summary."""
    for alert in outcome.alerts:
        warn(alert, ConvergenceWarning)
    notes = [
        *_notes(model, outcome),
        *outcome.notes,
        *(f"Warning: {a}" for a in outcome.alerts),
    ]
    tests = [_against_ols(model, outcome)]
    if model.common_factor:
        name = "Likelihood Ratio" if outcome.is_maximum else "Wald"
        heading = "COMMON FACTOR TEST, AGAINST THE SPATIAL ERROR MODEL"
        tests.append(TestLine(heading, name, *model.common_factor))
    shown = [test for test in tests if test and not np.isnan(test.p)]
    spare = outcome.structure.layout.size - model.k
    return notes, summary_text(
        model, spare, list(outcome.lines), notes, shown, labels.vm
    )
