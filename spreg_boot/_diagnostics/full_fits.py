"""The fits that supply a test's bootstrap with its estimates and residuals."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._exceptions import UnsupportedModelError
from .._fitted.problem import Problem
from .._fitted.record import Check, Fitted
from .._linalg import sizes
from .._linalg.basis import Design
from .._linalg.weights import Weights
from .._models.components import Components, fit_components
from .._models.consistent import fit_moments, has_moments_estimator
from .._models.fit import Fit
from .._models.structure import Structure
from .._scores.estimators import Fitter
from .._types import Array
from .analysis import Analysis, Term

# The last step of a full model's robust fit. It only has to be consistent, so it may
# stop once its error is far below a standard error.
_TOLERANCE = 1e-4
_FALLBACK = re.compile(r"The full model's .* fit failed or ended on a boundary, so .*")


def is_fallback(note: str) -> bool:
    """Whether a note only says that one consistent estimator stood in for another."""
    return bool(_FALLBACK.fullmatch(note))


@dataclass(frozen=True, eq=False)
class Source:
    """A fit: its spatial parameters by term, its means and its residuals.

    ``mean`` is the X beta of the null's own X, and ``whole_mean`` has WX terms too.
    ``kinds`` lists the kinds of term that it has besides those in ``theta``.
    """

    theta: dict[Term, float]
    mean: Array
    residuals: Array
    label: str
    note: str = ""
    kinds: frozenset[str] = frozenset()
    whole_mean: Array | None = None

    def values(self, terms: tuple[Term, ...]) -> Array:
        spatial = (term for term in terms if term[0] in ("lag", "error"))
        return np.array([self.theta.get(term, 0.0) for term in spatial])

    def covers(self, terms: tuple[Term, ...]) -> bool:
        return all(term in self.theta or term[0] in self.kinds for term in terms)


def _null_mean(problem: Problem, own: Array, whole: Array) -> Array:
    """The null's X beta, from a full model's whole mean and the null's own part of it.

    The intercept takes up the level of the other terms, which would otherwise leave
    the samples' mean at the mercy of where each x has its zero.
    """
    ones = problem.layout.constant
    level = (whole - own) @ ones / (ones @ ones)
    return own + level * (ones - problem.design.residuals(ones))


def source_from(
    problem: Problem,
    model: Structure,
    terms: tuple[Term, ...],
    result: Fit,
    label: str,
    note: str = "",
) -> Source:
    mean = whole = problem.design.x @ result.beta[: problem.design.k]
    if model.design is not problem.design:
        whole = model.design.x @ result.beta
        mean = _null_mean(problem, mean, whole)
    theta = dict(zip(terms[: model.size], result.theta, strict=False))
    kinds = frozenset(kind for kind, _ in terms[model.size :])
    return Source(theta, mean, result.residuals, label, note, kinds, whole)


class _Way(NamedTuple):
    label: str
    fit: Callable[[Structure, str], Fit | None]
    lacks_gm: bool = False


class FullFits:
    """Fits each full model once. ``method`` is "ml", "gm" or None for the default."""

    def __init__(self, analysis: Analysis, method: str | None) -> None:
        self._analysis, self._problem = analysis, analysis.problem
        self._method = method
        self._structures: dict[tuple[Term, ...], Structure] = {}
        self._designs: dict[tuple[Term, ...], Design] = {}
        self._fitters: dict[Structure, Fitter] = {}
        self._sources: dict[tuple[tuple[Term, ...], str], Source | None] = {}

    def get(self, terms: tuple[Term, ...], estimator: str) -> Source | None:
        """The first consistent estimator that succeeds, or None if none does."""
        model = self.structure(terms)
        if (
            not model.size
            or model.process
            or self._analysis.full_model(terms).components
        ):
            estimator = "qml"
        if (terms, estimator) not in self._sources:
            self._sources[terms, estimator] = self._first_success(
                terms, model, estimator
            )
        return self._sources[terms, estimator]

    def release(self) -> None:
        """Keep the results alone."""
        self._structures, self._designs, self._fitters = {}, {}, {}

    def structure(self, chosen: tuple[Term, ...]) -> Structure:
        if chosen not in self._structures:
            full = self._analysis.full_model(chosen)
            model = replace(full, family=self._problem.family, components=(), wx=None)
            if columns := tuple(term for term in chosen if term[0] == "wx"):
                if columns not in self._designs:
                    wx = self._analysis.wx[0][:, [j for _, j in columns]]
                    self._designs[columns] = Design(np.hstack([model.design.x, wx]))
                model = replace(model, design=self._designs[columns])
            self._structures[chosen] = model
        return self._structures[chosen]

    def _ways(
        self, terms: tuple[Term, ...], model: Structure, robust: bool
    ) -> list[_Way]:
        if self._analysis.full_model(terms).components:
            return [_Way("QML", self._components, lacks_gm=True)]
        if not model.size:
            return [_Way("OLS", self._likelihood)]
        has_gm = has_moments_estimator(model)
        ways = [_Way("robust ML" if robust else "QML", self._likelihood, not has_gm)]
        if has_gm:
            ways.append(_Way("robust GM" if robust else "GM", self._moments))
        default = "gm" if self._problem.units > sizes.SMALL_UNITS else "ml"
        return ways[::-1] if (self._method or default) == "gm" else ways

    def _first_success(
        self, terms: tuple[Term, ...], model: Structure, estimator: str
    ) -> Source | None:
        problem = self._problem
        if model.layout.size <= model.design.k + model.size + 1:
            return None
        ways = self._ways(terms, model, estimator != "qml")
        for attempt, way in enumerate(ways):
            result = way.fit(model, estimator)
            if result is None or not result.converged:
                continue
            if result.is_perfect(problem.y):
                return None
            note = ""
            if attempt:
                note = (
                    f"The full model's {ways[0].label} fit failed or ended on a "
                    f"boundary, so {way.label} was used."
                )
            elif self._method == "gm" and way.lacks_gm:
                note = (
                    f"spreg has no GM fit of this full model, so {way.label} was used."
                )
            return source_from(problem, model, terms, result, way.label, note)
        return None

    def _likelihood(self, model: Structure, estimator: str) -> Fit | None:
        if model not in self._fitters:
            self._fitters[model] = Fitter(
                model, self._problem.y, None, "quick", _TOLERANCE
            )
        fitter = self._fitters[model]
        return None if fitter.has_run_away() else fitter(estimator)

    def _moments(self, model: Structure, estimator: str) -> Fit | None:
        return fit_moments(model, self._problem.y, robust=estimator != "qml")

    def _components(self, model: Structure, _: str) -> Fit | None:
        components = Components(model, self._problem.error_weights[0])
        result, boundary = fit_components(components, self._problem.y)
        if boundary == "sig2":
            return None
        whitened = components.whiten(result.theta[-1], result.residuals)
        return replace(result, residuals=whitened)


def given_source(problem: Problem, null: Fitted, full: Fitted) -> Source:
    """Read a full model that the user has fitted. It must nest the null."""

    def refuse(reason: str) -> UnsupportedModelError:
        return UnsupportedModelError(
            f"full must nest the fitted model, but this {full.name} {reason}."
        )

    if not all(own.features.allow("refits by the likelihood") for own in (null, full)):
        raise UnsupportedModelError(
            "full cannot be used with endogenous regressors: their draws come from the "
            "null's own fit."
        )
    if null.spec.process or full.spec.process:
        raise UnsupportedModelError(
            "full cannot be a fit where either model has far, moving-average or "
            "twice-filtered errors. Leave it out, and the full models are fitted for "
            "you."
        )
    y = full.data.layout.transform(full.data.y)
    if not (full.data.layout == null.data.layout and _same(y, problem.y)):
        raise refuse("was fitted to another y")
    if full.spec.family and full.spec.family != problem.family:
        raise refuse(f"is not of the {problem.family} family")
    x, mean = full.data.layout.transform(full.data.x), np.zeros(len(y))
    for name, column in zip(null.names, problem.design.x.T, strict=False):
        matches = [j for j in range(x.shape[1]) if _same(x[:, j], column)]
        if not matches:
            raise refuse(f"lacks the regressor {name!r}")
        mean += full.estimates.beta[matches[0]] * column

    def locate(
        kind: str, checks: tuple[Check, ...], given: tuple[Weights, ...], order: int
    ) -> list[int]:
        found: list[int] = []
        for check in checks:
            fits = [j for j, w in enumerate(given) if j not in found and check(w.plain)]
            if not fits:
                raise refuse(
                    f"was fitted with {kind} weights that were not passed here"
                )
            found.append(fits[0])
        if not set(found).issuperset(range(order)):
            raise refuse(f"lacks the fitted model's {kind} term")
        return found

    lags = locate("lag", full.spec.checks[0], problem.lag_weights, problem.p)
    errors = locate("error", full.spec.checks[1], problem.error_weights, problem.q)
    model = replace(
        problem.null,
        lag_weights=tuple(problem.lag_weights[j] for j in lags),
        error_weights=tuple(problem.error_weights[j] for j in errors),
    )
    terms = [("lag", j) for j in lags] + [("error", j) for j in errors]
    residuals, kinds = getattr(full.method, "whitened", None), {"components"}
    if residuals is None:
        residuals = model.innovations(full.estimates.theta, y, x @ full.estimates.beta)
        kinds = set()
    if x.shape[1] > problem.design.k:
        kinds.add("wx")
    return Source(
        dict(zip(terms, full.estimates.theta, strict=True)),
        _null_mean(problem, mean, x @ full.estimates.beta),
        residuals,
        f"the given {full.name}",
        kinds=frozenset(kinds),
    )


def _same(left: Array, right: Array) -> bool:
    return bool(np.linalg.norm(left - right) <= 1e-7 * np.linalg.norm(right))
