"""From a generalized linear model of any package to its working regression.

The fit must be the maximum of its likelihood, and one must exist. Intervals use the
regression at the fit itself, and tests the one at a refit.
"""

from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np

from .._exceptions import UnsupportedModelError
from .._inputs.areas import MANY
from .._inputs.frames import listed
from .._models.glm import Glm, Step, advanced, incidental_bias, scoring_step
from .._models.overdispersion import has_dispersion, refit
from .._types import Array
from .working import WorkingRegression

# With events in fewer places than this, random signs no longer hold a test's level.
LEAST_EVENTS = 10
# How far a fit may have stopped from its maximum, in standard errors.
_TOLERANCE = 0.05
_MOST_STEPS = 40


def _check_events(glm: Glm, name_y: str, cells: Array) -> None:
    for end, what in ((glm.law.low, "above"), (glm.law.high, "below")):
        count = np.count_nonzero(np.bincount(cells, glm.y != end))
        if count < LEAST_EVENTS and (glm.y == end).any():
            raise UnsupportedModelError(
                f"There are too few events for any test or interval: {name_y} is "
                f"{what} {end:g} in only {count} of {cells.max() + 1:,} observations, "
                f"and {LEAST_EVENTS} are needed. Pool more periods, or widen the "
                "outcome's definition."
            )


def _runs_on(glm: Glm, step: Step) -> Array:
    """The rows at an end of the range whose residuals a step would still mostly fit.

    If none is, what the step leaves is orthogonal to the regressors and has the signs
    of the residuals. By Stiemke's lemma nothing then separates the outcomes.
    """
    return glm.at_ends & (step.change / np.where(glm.at_ends, glm.residuals, 1) > 0.5)


def _separation(glm: Glm, step: Step, x: Array, fit: dict[str, Any]) -> str:
    """Which effects or regressors separate the outcomes, and the way out."""
    for name, codes in fit.get("effects", {}).items():
        sizes = np.bincount(codes)
        ends = (np.bincount(codes, glm.y == v) for v in (glm.law.low, glm.law.high))
        if levels := sum(np.count_nonzero(own == sizes) for own in ends):
            return (
                f"{fit['name_y']} is always 0, or always 1, in {levels} of the levels "
                f"of {name}. Their rows say nothing of the slopes: drop them, and fit "
                "the model again."
            )
    sizes = np.abs(step.coefficients) * np.ptp(x, axis=0)
    names = [fit["names"][j] for j in np.argsort(-sizes) if sizes[j] > 0.01]
    cause = listed(names, 4) or "the fixed effects"
    return (
        f"{cause} can predict {fit['name_y']} exactly in some rows, so an estimate is "
        "infinite. Drop such a regressor, or merge a category in which the outcome "
        "never varies with another, and fit the model again."
    )


def _refuse_separation(glm: Glm, step: Step, x: Array, fit: dict[str, Any]) -> None:
    """Climb on. Under separation the steps stay long, and gain nothing."""
    effects, level = list(fit.get("effects", {}).values()), glm.y.mean()
    total = np.sum(glm.weights * (glm.y - level) ** 2) / glm.law.variance(level)
    for _ in range(_MOST_STEPS):
        if not _runs_on(glm, step).any():
            return
        glm = advanced(glm, step, attrgetter("precisions"))
        step = scoring_step(glm.residuals, glm.precisions, x, effects)
    if step.gain < 1e-7 * total:
        raise UnsupportedModelError(
            f"This {fit['name']} suffers from separation: "
            + _separation(glm, step, x, fit)
        )


def working_glm(glm: Glm, x: Array, **fit: Any) -> WorkingRegression:
    """``fit`` has the other fields of a ``WorkingRegression``."""
    _check_events(glm, fit["name_y"], np.arange(len(x)))
    effects = list(fit.get("effects", {}).values())
    if glm.is_regular:
        step = scoring_step(glm.residuals, glm.precisions, x, effects)
        _refuse_separation(glm, step, x, fit)
    if not (glm.is_regular and step.is_within(_TOLERANCE)):
        raise UnsupportedModelError(
            f"This {fit['name']} did not converge: its coefficients are not the "
            "maximum for the data that it holds. Fit it again, with a higher maxiter "
            "or with regressors of like scales, and with no penalty or constraint. "
            "That also serves if the data have been edited since the fit."
        )
    # Without the last small step, the regression gives the user's own coefficients.
    y = glm.index - glm.offset + glm.residuals - step.change
    d, dummies = glm.precisions, np.isin(x, (0, 1)).all(axis=0).sum()
    # Where the link is the logarithm, the effects take up their own bias.
    if np.isfinite(glm.law.high) and (effects or dummies > MANY):
        glm = replace(glm, bias=incidental_bias(glm, x, effects))
    return WorkingRegression(y=y, x=x, precisions=d, glm=glm, **fit)


def for_tests(working: WorkingRegression, cells: Array) -> WorkingRegression:
    """At the refit that allows for overdispersion. ``cells`` has each row's code."""
    glm, effects = working.glm, list(working.effects.values())
    if glm is None:
        return working
    cells = np.unique(cells, return_inverse=True)[1]
    _check_events(glm, working.name_y, cells)
    note = "The tests are for dependence in the latent index (the linear predictor)"
    if not has_dispersion(glm, cells):
        note += ". A binary outcome has no dispersion to allow for."
        return replace(working, notes=(note, *working.notes))
    own = scoring_step(glm.residuals, glm.precisions, working.x, effects)
    found = refit(glm, working.x, effects, cells)
    noise = "no further noise in the index"
    if size := np.sqrt(found.alpha):
        noise = f"noise in the index, with a standard deviation of {size:.2g}"
    note += (
        ", at a refit that allows for overdispersion. The fit's Pearson dispersion is "
        f"{own.dispersion:.3g}, and the refit finds {noise}."
    )
    return replace(
        working,
        beta=working.beta + found.shift,
        y=found.glm.index - glm.offset + found.residuals,
        precisions=found.precisions,
        glm=found.glm,
        notes=(note, *working.notes),
    )
