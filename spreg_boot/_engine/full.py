"""The unrestricted fits that supply the bootstrap's estimates and residuals."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._exceptions import UnsupportedModelError
from .._inputs.fitted import Check, Fitted
from .._inputs.problem import Problem, by_unit
from .._linalg.basis import Design
from .._linalg.newton import Solution
from .._linalg.weights import Weights
from .._models.components import Components, fit_components
from .._models.fit import Fit, fit, modes_of
from .._models.moments import fit_moments, has_moments_estimator
from .._models.structure import Structure
from .._types import Array
from .analysis import Analysis, Term

# Past this many units the default full model is fitted by GM, where spreg has it.
ML_UNITS = 500
# A full fit only has to be consistent, so its iterations may stop early.
_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Estimates:
    """Spatial parameters by term, the mean X beta of the null's X, and residuals."""

    theta: dict[Term, float]
    mean: Array
    residuals: Array
    label: str
    note: str = ""

    def values(self, terms: tuple[Term, ...]) -> Array:
        spatial = (term for term in terms if term[0] in ("lag", "error"))
        return np.array([self.theta.get(term, 0.0) for term in spatial])


def _null_mean(problem: Problem, own: Array, whole: Array) -> Array:
    """The null's X beta, from a full model's whole mean and the null's own part of it.

    The intercept takes up the level of the other terms, which would otherwise leave
    the samples' mean at the mercy of where each x has its zero.
    """
    ones = np.ones(len(own))
    return own + np.mean(whole - own) * (ones - problem.design.residuals(ones))


def estimates_from(
    problem: Problem,
    model: Structure,
    terms: tuple[Term, ...],
    result: Fit,
    label: str,
    note: str = "",
) -> Estimates:
    mean = problem.design.x @ result.beta[: problem.design.k]
    if model.design is not problem.design:
        mean = _null_mean(problem, mean, model.design.x @ result.beta)
    theta = dict(zip(terms, result.theta, strict=False))
    return Estimates(theta, mean, result.residuals, label, note)


class FullModels:
    """Fits each full model once. ``source`` is "ml", "gm" or None for the default."""

    def __init__(self, analysis: Analysis, source: str | None) -> None:
        self._analysis, self._problem = analysis, analysis.problem
        self._source = source
        self._structures: dict[tuple[Term, ...], Structure] = {}
        self._designs: dict[tuple[Term, ...], Design] = {}
        self._modes: dict[Structure, Solution] = {}
        self._fits: dict[tuple[tuple[Term, ...], bool], Estimates | None] = {}

    def get(self, terms: tuple[Term, ...], *, robust: bool) -> Estimates | None:
        """The first consistent estimator that succeeds, or None if none does."""
        model = self._structure(terms)
        robust = robust and model.size > 0 and ("sec", 0) not in terms
        if (terms, robust) not in self._fits:
            self._fits[terms, robust] = self._first_success(terms, model, robust)
        return self._fits[terms, robust]

    def _structure(self, chosen: tuple[Term, ...]) -> Structure:
        if chosen not in self._structures:
            terms = self._analysis.terms(chosen)
            model = replace(terms.structure, family=self._problem.family)
            if terms.wx is not None:
                columns = tuple(term for term in chosen if term[0] == "wx")
                if columns not in self._designs:
                    self._designs[columns] = Design(
                        np.hstack([model.design.x, terms.wx])
                    )
                model = replace(model, design=self._designs[columns])
            self._structures[chosen] = model
        return self._structures[chosen]

    def _first_success(
        self, terms: tuple[Term, ...], model: Structure, robust: bool
    ) -> Estimates | None:
        problem = self._problem
        if model.design.n <= model.design.k + model.size + 1:
            return None
        ways: list[tuple[str, Callable[[Structure, bool], Fit | None]]]
        if ("sec", 0) in terms:
            ways = [("QML", self._components)]
        elif not model.size:
            ways = [("OLS", self._likelihood)]
        else:
            ways = [("robust ML" if robust else "QML", self._likelihood)]
            if has_moments_estimator(model):
                default = "gm" if problem.units > ML_UNITS else "ml"
                ways.insert(
                    0 if (self._source or default) == "gm" else 1,
                    ("robust GM" if robust else "GM", self._moments),
                )
        for attempt, (label, way) in enumerate(ways):
            result = way(model, robust)
            if result is None or not result.converged:
                continue
            if result.residuals @ result.residuals <= 1e-16 * np.var(problem.y):
                return None  # a perfect fit leaves nothing to resample
            note = ""
            if attempt:
                note = (
                    f"The full model's {ways[0][0]} fit failed or ended on a "
                    f"boundary, so {label} was used."
                )
            elif self._source == "gm" and label in ("QML", "robust ML"):
                note = f"spreg has no GM fit of this full model, so {label} was used."
            return estimates_from(problem, model, terms, result, label, note)
        return None

    def _likelihood(self, model: Structure, robust: bool) -> Fit:
        y = self._problem.y
        if model.size and model not in self._modes:
            self._modes[model] = modes_of(model, y, tolerance=10 * _TOLERANCE)
        modes = self._modes.get(model)
        return fit(model, y, robust=robust, tolerance=_TOLERANCE, modes=modes)

    def _moments(self, model: Structure, robust: bool) -> Fit | None:
        return fit_moments(model, self._problem.y, robust=robust)

    def _components(self, model: Structure, _: bool) -> Fit | None:
        components = Components(model, self._problem.error_weights[0])
        result, boundary = fit_components(components, self._problem.y)
        if boundary == "sig2":
            return None
        whitened = components.whiten(result.theta[-1], result.residuals)
        return replace(result, residuals=whitened)


def provided_estimates(problem: Problem, null: Fitted, full: Fitted) -> Estimates:
    """Read a full model that the user has fitted. It must nest the null."""

    def refuse(reason: str) -> UnsupportedModelError:
        return UnsupportedModelError(
            f"full must nest the fitted model, but this {full.name} {reason}."
        )

    same_layout = (full.periods, full.fixed_effects) == (
        null.periods,
        null.fixed_effects,
    )
    y = by_unit(full, full.y)
    if not (same_layout and y.shape == problem.y.shape and _same(y, problem.y)):
        raise refuse("was fitted to another y")
    if full.family and full.family != problem.family:
        raise refuse(f"is not of the {problem.family} family")
    x, mean = by_unit(full, full.x), np.zeros(len(y))
    for name, column in zip(null.names, problem.design.x.T, strict=True):
        matches = [j for j in range(x.shape[1]) if _same(x[:, j], column)]
        if not matches:
            raise refuse(f"lacks the regressor {name!r}")
        mean += full.beta[matches[0]] * column

    def locate(
        kind: str, checks: tuple[Check, ...], given: tuple[Weights, ...]
    ) -> list[int]:
        found: list[int] = []
        for check in checks:
            fits = [j for j, w in enumerate(given) if j not in found and check(w)]
            if not fits:
                raise refuse(
                    f"was fitted with {kind} weights that were not passed here"
                )
            found.append(fits[0])
        if not set(found).issuperset(range(problem.p if kind == "lag" else problem.q)):
            raise refuse(f"lacks the fitted model's {kind} term")
        return found

    lags = locate("lag", full.lag_checks, problem.lag_weights)
    errors = locate("error", full.error_checks, problem.error_weights)
    model = replace(
        problem.null,
        lag_weights=tuple(problem.lag_weights[j] for j in lags),
        error_weights=tuple(problem.error_weights[j] for j in errors),
    )
    theta = np.concatenate([full.rho, full.lam])
    terms = [("lag", j) for j in lags] + [("error", j) for j in errors]
    values = dict(zip(terms, theta, strict=True))
    residuals = full.whitened
    if residuals is None:
        residuals = model.innovations(theta, y, x @ full.beta)
    else:
        values["sec", 0] = np.nan
    if x.shape[1] > problem.design.k:
        values["wx", 0] = np.nan
    mean = _null_mean(problem, mean, x @ full.beta)
    return Estimates(values, mean, residuals, f"the given {full.name}")


def _same(left: Array, right: Array) -> bool:
    return bool(np.linalg.norm(left - right) <= 1e-7 * np.linalg.norm(right))
