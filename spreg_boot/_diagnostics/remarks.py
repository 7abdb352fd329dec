"""What a block of tests says of its null, its weights and the whole run."""

import numpy as np

from .._fitted.clusters import clusters_in_words, few_clusters
from .._fitted.outcome_lags import columns_from_y
from .._fitted.own_fit import refit_gap
from .._fitted.problem import Problem
from .._fitted.record import Fitted
from .._inputs.areas import area_dummies
from .._inputs.cutting import cut_in_words, sample_in_words
from .._models.factored import Factored
from .._render.sheet import in_words
from .._scores.forms import FORMS
from .._scores.level import LEVEL_ADVICE, lagged_constant, level_matters
from .analysis import Analysis
from .catalogue import tests_for
from .instrumental import strength_in_words
from .row import Row

# The share of zeros from which a y looks like rare counts, or a rate made of them.
_OFTEN_ZERO = 0.1


def null_in_words(fitted: Fitted, problem: Problem) -> str:
    words = f"{fitted.name} of {fitted.data.name_y}"
    if isinstance(error := problem.null.error, Factored):
        words += f", with {'a lag and ' if problem.p else ''}{error.words.lower()}"
    elif not (problem.is_linear and problem.null.lag.is_linear):
        orders = problem.null.lag.title.format(problem.p, problem.q)
        words += f", as {orders.partition(', P')[0]}"
    return ", ".join(filter(None, [words, problem.layout.describe()]))


def tested_weights(problem: Problem, rows: list[Row]) -> list[str]:
    """A note on which weights each kind of row tests, if there is any doubt."""
    (lags, errors), tests = problem.weight_names, tests_for(problem)
    kinds = {kind for row in rows for kind in tests[row.test].tested}
    added = {"lag": lags[problem.p :], "error": errors[problem.q :], "wx": lags}
    parts = [
        f"{kind.replace('wx', 'WX')} terms in {in_words(list(names))}"
        for kind, names in added.items()
        if kind in kinds and names
    ]
    return [f"The tests add {'; '.join(parts)}."] if parts else []


def drawn_with_skew(rows: list[Row], resampling: str | None) -> list[str]:
    """A note if the het rows have left their usual draws."""
    note = "A few large residuals dominate, so the het rows' draws keep their skew."
    is_kept = any((row.form, row.resampling) == ("het", "iid") for row in rows)
    return [note] if is_kept and resampling is None else []


def on_rare_outcomes(fitted: Fitted) -> list[str]:
    """A note after least squares on a y that is often zero, and never negative."""
    y = fitted.data.y[fitted.data.order >= 0]
    if "nonlinear" in fitted.features or y.min() < 0 or np.mean(y == 0) < _OFTEN_ZERO:
        return []
    model = "logit" if np.isin(y, (0, 1)).all() else "Poisson model with its exposure"
    return [
        f"{fitted.data.name_y} is zero in {np.mean(y == 0):.0%} of the rows. "
        f"diagnostics also takes a {model} from statsmodels or pyfixest, which suits "
        "that better."
    ]


def notes_on(fitted: Fitted, analysis: Analysis) -> list[str]:
    """Remarks on the whole run."""
    problem, notes = analysis.problem, [*fitted.notes, *fitted.remarks]
    data = fitted.data
    notes += sample_in_words(fitted.facts) + cut_in_words(data.cuts)
    if problem.is_linear:
        notes += on_rare_outcomes(fitted)
    elif area_dummies(data.x, data.cells, data.laggable, problem.weights).any():
        notes.append(
            "The dummies of areas make neighbours' residuals opposed. After this fit "
            "no statistic is centred for that, so only bootstrap p-values hold."
        )
    every = zip(
        problem.lag_weights + problem.error_weights,
        sum(problem.weight_names, ()),
        strict=False,
    )
    names = {w: name for w, name in every if not name.startswith(("w[", "w_error["))}
    for number, w in enumerate(problem.weights, 1):
        name, has, are = "The weights", "have", "are"
        if problem.weights[1:]:
            name, has, are = f"Weights matrix {names.get(w, number)}", "has", "is"
        facts = [] if w.is_standardized else [f"{are} not row-standardized"]
        if w.islands:
            facts.append(f"{has} {w.islands} island{'s' * (w.islands > 1)}")
        if facts:
            notes.append(f"{name} {', and '.join(facts)}.")
        if w in problem.lag_weights and lagged_constant(problem.null, (w,)).size:
            notes[-1] += " So the lag tests depend on where y has its zero."
    if "clusters" in fitted.facts:
        notes.append(
            "Errors may be correlated in any way within "
            f"{clusters_in_words(fitted.facts)}, so only the links between them count. "
            "A draw gives each cluster one sign."
        )
    elif not problem.layout.supports("one map"):
        notes.append("The het rows allow for serial correlation within units.")
    if not problem.features.allow("refits by the likelihood"):
        notes.append(strength_in_words(problem, fitted.names))
    elif not (problem.is_linear or fitted.features.allow("estimates from the scores")):
        values = ", ".join(f"{value:.4f}" for value in analysis.null_fit().theta)
        notes.append(
            f"The {fitted.name} model names the null's structure. The LM statistics "
            f"are computed at its re-fit: by QML ({values}), or for the het forms by "
            "the robust estimator."
        )
    return notes


def cautions_on(fitted: Fitted, analysis: Analysis, rows: list[Row]) -> list[str]:
    """The remarks that deserve a warning."""
    problem = analysis.problem
    cautions = few_clusters(fitted)
    if problem.is_linear and fitted.features.allow("least squares"):
        return cautions + [
            f"Column {fitted.names[j]!r} is a spatial lag of y, which biases this fit, "
            "so no row of tests holds for it. Leave it out and test again, or fit "
            "ML_SARAR with a lag."
            for j in columns_from_y(fitted, problem.weights)[:1]
        ]
    if problem.is_linear:
        return cautions
    is_by_moments = not fitted.features.allow("estimates from the scores")
    if is_by_moments and not problem.null.stable(fitted.estimates.theta[None])[0]:
        cautions.append(
            f"The {fitted.name} estimates lie outside the stable region, so no sample "
            "is generated from them."
        )
    if not problem.features.allow("refits by the likelihood"):
        return cautions
    own = analysis.null_fit()
    if fitted.method.estimator == "qml" and (
        gap := refit_gap(fitted, problem, own.theta, own.beta)
    ):
        cautions.append(f"{gap} The statistics are computed at that maximum.")
    is_printed = any(FORMS[row.form].estimator == "het_opg" and row.df for row in rows)
    if is_printed and level_matters(problem.null, own.theta, problem.y):
        cautions.append(LEVEL_ADVICE)
    return cautions
