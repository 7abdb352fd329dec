"""What is wrong with a fit, and which standard errors are withheld because of it.

An interval would mislead around an estimate that is known to be biased, or if it leaves
out another solution that fits as well. So by default there is none. A kind of standard
error that the user names is given, unless no residual can show it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import special

from .._fitted.panel_checks import dynamic_cautions
from .._fitted.record import Fitted
from .._inputs.areas import MANY
from .._inputs.frames import listed
from .._models.fit import log_likelihood, why_unconverged
from .._models.modes import RIVAL_GAP
from .._scores.absorption import Biases, biases
from .._scores.clustered import Clustered, has_period_dummies
from .._scores.estimators import Fitter
from .._scores.level import zero_advice
from .._types import Array
from .few_units import lone_unspread, without
from .results import Outcome

# A 95% interval from the likelihood ratio has every mode within this of the highest.
AS_LIKELY = special.chdtri(1, 0.05) / 2
# A bias of so many standard errors leaves a 95% interval covering 92% of the time.
SLIGHT = 0.5


class Doubt(NamedTuple):
    """A warning, and the places of the coefficients whose intervals would not hold."""

    message: str
    void: range | list[int] = range(0)
    other: Array | None = None  # the coefficients of a solution that fits as well
    bias: Array | None = None  # of the coefficients, if intervals can allow for it


def rival(outcome: Outcome, message: str, other: Array) -> Doubt:
    """It voids the coefficients whose 95% intervals lack their ``other`` value."""
    gaps = np.abs(np.append(outcome.fit.beta, outcome.fit.theta) - other)
    errors = np.sqrt(np.abs(outcome.vm.diagonal()))
    is_left_out = gaps > special.stdtrit(outcome.dof, 0.975) * errors
    return Doubt(message, np.flatnonzero(is_left_out).tolist(), other)


def _far_ends(outcome: Outcome, own: Array) -> Iterator[Array]:
    """The coefficients at each profiled lag's one-sided 95% bound.

    An impact grows ever faster towards the pole, so its interval can only miss there.
    """
    first = outcome.structure.design.k
    for j in range(first, first + outcome.structure.p):
        if (profile := outcome.profiles.get(j - len(own))) is not None:
            ratio = special.stdtrit(np.broadcast_to(outcome.dof, len(own))[j], 0.95)
            follows = np.nan_to_num(outcome.vm[j] / outcome.vm[j, j])
            yield own + follows * (np.interp(ratio, *profile) - own[j])


def widen_impacts(outcome: Outcome, fitted: Fitted, table: Array) -> None:
    """Raise their errors in place, to reach their values at rivals and a ridge's end.

    An impact is not linear in the lag, so it can miss those while no coefficient does.
    """
    own, (values, errors) = fitted.estimates, np.hsplit(table, 2)
    for other in (*_far_ends(outcome, own.coefficients), *outcome.others):
        beta, rho, _ = np.split(other, np.cumsum([len(own.beta), len(own.rho)]))
        there = replace(fitted, estimates=replace(own, beta=beta, rho=rho))
        found = there.impact_table(np.zeros((len(own.coefficients),) * 2))
        gaps = np.abs(np.hsplit(found, 2)[0] - values)
        np.maximum(errors, gaps / special.ndtri(0.975), out=errors)


def _at_mode(outcome: Outcome, theta: Array) -> Array:
    """All coefficients at another mode of the likelihood."""
    model, fit = outcome.structure, outcome.fit
    if outcome.model.weights.components:  # then only its lags count
        return np.concatenate([fit.beta, theta[:-1], fit.theta[-1:]])
    return model.coefficients_at(theta, outcome.model.y)


def of_search(outcome: Outcome) -> Iterator[Doubt]:
    """Whether the estimates are a solution, and the only one."""
    result, vm, names = outcome.fit, outcome.vm, outcome.model.names
    own = vm[: len(names), : len(names)]
    if not result.converged:
        cause = why_unconverged(outcome.structure, result.theta, names)
        yield Doubt(
            f"{cause} The estimates are where the search stopped.", range(len(vm))
        )
    elif not np.isfinite(own).all() or (own.diagonal() < 0).any():
        yield Doubt(
            "The information matrix is singular, so the parameters are not all "
            "identified.",
            range(len(vm)),
        )
    for theta, loglik in result.rivals:
        place = ", ".join(f"{value:.4f}" for value in theta)
        message = (
            f"The likelihood has a close rival mode at ({place}), with log likelihood "
            f"{loglik:.4f} against {result.loglik:.4f}."
        )
        if result.loglik - loglik < AS_LIKELY:
            yield rival(outcome, message, _at_mode(outcome, theta))
        else:
            yield Doubt(message)


def _with_zero_advice(outcome: Outcome) -> Outcome:
    model, y = outcome.structure, outcome.model.y
    errors = np.sqrt(np.abs(outcome.vm.diagonal()[model.design.k :][: model.p]))
    advice = zero_advice(model, y, outcome.fit.theta[: model.p], errors)
    return replace(outcome, method=replace(outcome.method, zero_advice=advice))


def _of_bias(outcome: Outcome) -> Iterator[Doubt]:
    data, model = outcome.model.data, outcome.structure
    cells = data.y, data.x, data.names, outcome.model.weights.distinct
    for caution in dynamic_cautions(model.layout, *cells, data.order):
        yield Doubt(caution, range(len(outcome.vm)))
    if advice := outcome.method.zero_advice:
        yield Doubt(advice, range(len(outcome.vm)))
    if not outcome.has_likelihood:
        return
    # Beside period dummies, a clustered covariance has counted any bias already.
    is_counted = np.isfinite(outcome.dof).any() and has_period_dummies(model)
    for doubt in absorption(outcome):
        if doubt.bias is None or not is_counted:
            yield doubt


def absorption(outcome: Outcome, given: Biases | None = None) -> Iterator[Doubt]:
    """What the regressors do to theta. A biased lag takes the slopes with it.

    The biases are the likelihood's, unless others are ``given``.
    """
    model, vm, names = outcome.structure, outcome.vm, np.array(outcome.model.names)
    found = given or biases(model, outcome.model.y)
    if biased := list(found.at_fault):
        places = [model.design.k + j for j in biased]
        yield Doubt(
            "The regressors absorb much of what the weights link, as dummies for the "
            "weights' own groups or regions do. So the estimate of "
            f"{' and '.join(names[places])} is biased towards negative dependence. "
            "Drop the dummies, or test for the term with diagnostics after OLS, whose "
            "bootstrap p-values allow for them.",
            range(len(vm)) if min(biased) < model.p else places,
        )
    elif model.design.k > MANY and (is_biased := np.abs(found.z) > SLIGHT).any():
        own = model.design.k + np.flatnonzero(is_biased)
        is_plain = given is None and not model.process
        if outcome.model.data.panel and is_plain and has_period_dummies(model):
            # Their bias grows with the multiplier, so that at zero falls short.
            found = biases(model, outcome.model.y, outcome.fit.theta[: model.size])
        with np.errstate(invalid="ignore", divide="ignore"):
            bias = vm[:, own] @ (found.z[is_biased] / np.sqrt(vm[own, own]))
        message = (
            f"The many regressors bias the estimate of {' and '.join(names[own])}, by "
            f"about {np.abs(found.z).max():.1f} standard errors, which bootstrap "
            "corrects."
        )
        yield Doubt(message, bias=np.nan_to_num(bias))


def with_bias(outcome: Outcome, doubt: Doubt) -> Outcome:
    """Default and robust errors count a bias as noise. Others get a note alone."""
    if outcome.method.robust in ("classic", "qml") or doubt.bias is None:
        return replace(outcome, notes=[*outcome.notes, doubt.message])
    note = f"{doubt.message} The standard errors include that bias."
    vm = outcome.vm + np.outer(doubt.bias, doubt.bias)
    return replace(outcome, vm=vm, notes=[*outcome.notes, note])


def if_cancelling(outcome: Outcome, loglik: float) -> Outcome:
    """No standard errors for two factors of the errors that may cancel each other.

    They are then not identified, and their t ratios are often large. ``loglik`` is the
    likelihood's maximum.
    """
    model, theta = outcome.structure, outcome.fit.theta
    if not model.process or model.q < 2 or model.on_boundary(theta)[-1]:
        return outcome
    others = model.error_weights[1:-1]
    plain = replace(model, error_weights=others, process=None)
    rest = log_likelihood(plain, Fitter(plain, outcome.model.y, precision="quick")())
    if loglik - rest > RIVAL_GAP:
        return outcome
    is_void = np.zeros(len(outcome.vm), dtype=bool)
    is_void[[-model.q, -1]] = True
    pair = " and ".join(compress(outcome.model.names, is_void))
    note = (
        f"The model fits about as well without {pair} (likelihood ratio "
        f"{max(2 * (loglik - rest), 0):.1f}), so the two may cancel. "
        "They have no standard errors, and show no strength or reach of the errors."
    )
    vm, notes = without(outcome.vm, is_void), [*outcome.notes, note]
    return replace(outcome, vm=vm, notes=notes)


def checked(
    outcome: Outcome, clustered: Clustered | None = None, more: Sequence[Doubt] = ()
) -> Outcome:
    """A static fit with its warnings, and with NaN for what they void."""
    names = np.array(outcome.model.names)
    is_void = np.zeros(len(outcome.vm), dtype=bool)
    is_lone = clustered.is_lone if clustered else np.zeros_like(is_void)
    is_lone = is_lone | lone_unspread(outcome) if clustered else is_lone
    # Such a variance is zero, which rounding may pass.
    below = np.where(is_lone, outcome.vm.diagonal().clip(max=0), 0)
    outcome = replace(outcome, vm=outcome.vm - np.diag(below))
    outcome = _with_zero_advice(outcome) if outcome.has_likelihood else outcome
    doubts = [*of_search(outcome), *_of_bias(outcome), *more]
    profiles = clustered.profiles if clustered else {}
    for doubt in (doubt for doubt in doubts if doubt.bias is not None):
        outcome, profiles = with_bias(outcome, doubt), {}
    alerts, notes, own = list(outcome.alerts), list(outcome.notes), outcome.own
    for message, places, *_ in (doubt for doubt in doubts if doubt.bias is None):
        if not places:
            alerts.append(message)
        elif outcome.method.robust is None:
            is_void[places] = True
            which = (
                "" if len(places) == len(is_void) else f" for {listed(names[places])}"
            )
            alerts.append(f"{message} No standard errors or tests are given{which}.")
            own = own | {"lr_test": (np.nan, np.nan), "common_factor": None}
        else:
            alerts.append(f"{message} The standard errors cannot be trusted.")
    if (is_lone := is_lone & ~is_void).any():
        is_void |= is_lone
        notes.append(
            f"There is no clustered standard error for {listed(names[is_lone])}: "
            "single units determine that, as they do their own dummies. "
            "robust='classic' gives one, for independent errors with one variance."
        )
    if profiles := {j: one for j, one in profiles.items() if not is_void[j]}:
        notes.append(
            "The lag and the error term trade off, so the t ratios, p-values and "
            f"conf_int of {listed(names[list(profiles)])} come from the profile "
            "likelihood. The standard errors allow for the 95% interval's longer side."
        )
    if outcome.method.robust is None:
        others = [doubt.other for doubt in doubts if doubt.other is not None]
        outcome = replace(outcome, profiles=profiles, others=others)
    vm = without(outcome.vm, is_void)
    return replace(outcome, vm=vm, alerts=alerts, notes=notes, own=own)
