"""What an estimator's summary tells its reader, and what it warns of."""

from collections.abc import Sequence

import numpy as np

from .._exceptions import ConvergenceWarning, warn
from .._inputs.frames import listed
from .._inputs.panel import DUMMIES_NOTE
from .._inputs.panel_checks import dynamic_cautions, is_serially_correlated
from .._models.factored import Factored
from .._models.fit import why_unconverged
from .._models.structure import Structure
from .._scores.absorption import absorbed
from .._scores.level import zero_advice
from .._types import Array
from .base import STANDARD_ERRORS, Estimator
from .report import TestLine, summary_text
from .results import Labels, Outcome, is_likelihood


def _alerts(model: Estimator, outcome: Outcome) -> list[str]:
    alerts, structure = [], outcome.structure
    if not model.converged:
        cause = why_unconverged(structure, outcome.fit.theta, model.name_x)
        alerts.append(
            f"{cause} The estimates are where the search stopped, and their standard "
            "errors cannot be trusted."
        )
    elif not np.isfinite(model.vm).all() or (model.vm.diagonal() < 0).any():
        alerts.append(
            "The information matrix is singular, so the parameters are not all "
            "identified and have no standard errors."
        )
    for theta, loglik in model.rivals:
        place = ", ".join(f"{value:.4f}" for value in theta)
        alerts.append(
            f"The likelihood has a close rival mode at ({place}), with log likelihood "
            f"{loglik:.4f} against {model.logll:.4f}."
        )
    order = slice(None) if outcome.data.panel is None else outcome.data.panel.order
    y, x, every = (
        model.y[order, 0],
        model.x[order],
        (*structure.weights, outcome.data.slx),
    )
    weights = [w for w in dict.fromkeys(every) if w]
    alerts += dynamic_cautions(structure.layout, y, x, model.name_x, weights)
    errors = model.std_err[structure.design.k :][: structure.p]
    if advice := zero_advice(structure, outcome.data.y, model.rho, errors):
        alerts.append(advice)
    if biased := absorbed(structure, outcome.data.y):
        names = " and ".join(model.name_x[structure.design.k + j] for j in biased)
        alerts.append(
            "The regressors absorb much of what the weights link, as dummies for the "
            f"weights' own groups or regions do. So the estimate of {names} is biased "
            "towards negative dependence, and may look significant when the truth is "
            "zero. Drop the dummies, or test for the term with diagnostics after OLS, "
            "whose bootstrap p-values allow for them."
        )
    return alerts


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


def error_notes(structure: Structure, theta: Array) -> list[str]:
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
        notes.append(
            f"The errors' dependence is {words} ({strength:.2f} on a scale from 0 to "
            f"1), and reaches {steps_in_words(reach)} between neighbours."
        )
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


def _notes(model: Estimator, outcome: Outcome) -> list[str]:
    structure, data = outcome.structure, outcome.data
    counts = {"spatial lag": structure.p, "spatial error term": structure.q}
    terms = [f"{n or 'no'} {name}{'s' * (n > 1)}" for name, n in counts.items()]
    if outcome.components:
        terms[1] = "spatial error components"
    if isinstance(structure.error, Factored):
        terms[1] = structure.error.words.lower()
    terms.append(f"WX of order {data.slx_lags}" if data.slx_lags else "no WX")
    notes = [f"Terms fitted: {', '.join(terms)}."]
    if structure.q and structure.lag_weights == structure.error_weights:
        notes[0] += " For the lag alone, pass w_error=[]."
    notes += error_notes(structure, outcome.fit.theta)
    notes += [STANDARD_ERRORS[model.robust][1], *data.given.notes]
    if not is_likelihood(outcome) and _has_heavy_tails(outcome.fit.residuals):
        notes.append(
            "The residuals are so heavy-tailed that these z tests may reject twice as "
            "often as they should, or more. Use bootstrap for p-values and intervals."
        )
    if names := [name for name, _ in data.given.derivatives]:
        notes.append(
            f"The impacts of {listed(names)} are averages over the sample, through "
            "every term that has the variable."
        )
    if panel := data.panel:
        effects = {"both": "unit and time effects", "none": "no effects"}
        words = effects.get(panel.effects, f"{panel.effects} effects")
        notes.append(
            f"Panel of {structure.layout.describe()}, with {words}. "
            f"{panel.matching}".strip()
        )
        if panel.layout.time_effects and not structure.layout.is_centred:
            notes.append(DUMMIES_NOTE)
        if is_likelihood(outcome) and is_serially_correlated(
            structure.layout, outcome.fit.residuals
        ):
            notes.append(
                "The residuals are serially correlated, so these standard errors are "
                'too small. Use robust="het" or bootstrap, which allow for that.'
            )
        if not is_likelihood(outcome):
            notes.append("Standard errors are clustered by unit.")
    every = (*structure.weights, outcome.components, data.slx)
    if not all(w.is_standardized for w in every if w):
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


def summarize(
    model: Estimator,
    outcome: Outcome,
    labels: Labels,
    extra: Sequence[tuple[str, float]] = (),
    notes: Sequence[str] = (),
    alerts: Sequence[str] = (),
) -> None:
    """Warn of what deserves it, and write the summary."""
    alerts = [*alerts, *_alerts(model, outcome)]
    for alert in alerts:
        warn(alert, ConvergenceWarning)
    model._notes = [*_notes(model, outcome), *notes, *(f"Warning: {a}" for a in alerts)]
    tests = []
    if model.lr_df and is_likelihood(outcome):
        statistic, p = model.lr_test
        tests.append(
            TestLine("TEST AGAINST OLS", "Likelihood Ratio", statistic, model.lr_df, p)
        )
    if model.common_factor:
        name = "Likelihood Ratio" if is_likelihood(outcome) else "Wald"
        heading = "COMMON FACTOR TEST, AGAINST THE SPATIAL ERROR MODEL"
        tests.append(TestLine(heading, name, *model.common_factor))
    spare = outcome.structure.layout.size - model.k
    model.summary = summary_text(
        model, spare, list(extra), model._notes, tests, labels.vm
    )
