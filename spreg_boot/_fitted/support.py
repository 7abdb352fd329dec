"""What works with what: which call, or option, takes a fit with which features.

This one table writes the refusals, and the table in docs/what-works.md. Code above the
methods learns of a fit's kind from here alone.
"""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from .._exceptions import UnsupportedModelError
from .methods import DynamicScores, ErrorComponents, Gmm, Nonlinear, SecondStage

if TYPE_CHECKING:
    from .record import Fitted

_Way = TypeVar("_Way")


class Feature(NamedTuple):
    title: str  # in the manual
    words: str  # in a refusal, after the fit's name
    is_in: Callable[["Fitted"], object]


def _by(method: type) -> Callable[["Fitted"], bool]:
    return lambda fit: isinstance(fit.method, method)


def _has_holes(fit: "Fitted") -> bool:
    layout = fit.data.layout
    return not (layout.absorbs or layout.unclustered.supports("likelihood"))


def _has_endogenous(fit: "Fitted") -> bool:
    return isinstance(fit.method, Gmm) and fit.method.endogenous is not None


# A refusal names the first feature that stands in the way.
FEATURES = {
    "components": Feature(
        "Spatial error components (`ML_SEC`)",
        "has error components",
        _by(ErrorComponents),
    ),
    "dynamic": Feature(
        "A dynamic panel",
        "is dynamic, so it has a lag of y in time",
        _by(DynamicScores),
    ),
    "nonlinear": Feature(
        "Counts or a binary outcome",
        "is a generalized linear model, with no Gaussian one",
        _by(Nonlinear),
    ),
    "instruments and errors": Feature(
        "Instruments beside a spatial error",
        "has endogenous regressors beside a spatial error term",
        lambda fit: _has_endogenous(fit) and len(fit.estimates.lam),
    ),
    "plain instruments": Feature(
        "Instruments in an unweighted cross-section",
        "has endogenous regressors",
        _has_endogenous,
    ),
    "instruments": Feature(
        "Instruments with effects, case weights or periods",
        "has endogenous regressors",
        _by(SecondStage),
    ),
    "absorbed": Feature(
        "Effects other than of units and periods, or several rows in a cell",
        "has absorbed effects, or several rows in a cell",
        lambda fit: fit.data.layout.absorbs,
    ),
    "spatial holes": Feature(
        "Spatial or WX terms in an unbalanced panel",
        "is unbalanced: it has holes, or case weights that change over time, beside "
        "spatial or WX terms",
        lambda fit: _has_holes(fit) and (fit.spec.names or fit.data.is_wx.any()),
    ),
    "holes": Feature(
        "An unbalanced panel, or case weights that change over time",
        "is unbalanced: it has holes, or case weights that change over time",
        _has_holes,
    ),
    "process": Feature(
        "Far, moving-average or twice-filtered errors",
        "has errors that are not autoregressive of the first order",
        lambda fit: fit.spec.process,
    ),
    "lag": Feature(
        "A spatial lag", "has a lag of y", lambda fit: len(fit.estimates.rho)
    ),
    "error": Feature(
        "A spatial error",
        "has a spatial error term",
        lambda fit: len(fit.estimates.lam),
    ),
    "panel": Feature(
        "A balanced panel",
        "is a panel",
        lambda fit: not fit.data.layout.supports("one map"),
    ),
}


class Use(NamedTuple):
    """``refused`` has each feature that it does not take, with the way out."""

    need: str  # the start of its refusals
    refused: dict[str, str]


def _each(way_out: str, *features: str) -> dict[str, str]:
    return dict.fromkeys(features, way_out)


_NO_LIKELIHOOD = "dynamic", "nonlinear", "absorbed", "holes"
_INSTRUMENTS = "plain instruments", "instruments"
_OF_COMPONENTS = (
    "ML_SEC cannot be a null, since its residuals do not separate its two errors. To "
    "test its components, run tests='sec' on the OLS or lag model without them, with "
    "full= this model if you wish. To test its lags, read their z statistics."
)
_BIASED = (
    "Correlation within clusters biases that estimate itself, and no standard error "
    "mends it. Use WX terms for the spillovers, add the clusters' dummies, or leave "
    "cluster out."
)


def _of_plain_likelihoods(name: str, way_out: str) -> Use:
    refused = _each(way_out, *_NO_LIKELIHOOD, *_INSTRUMENTS, "process")
    need = f"{name} needs a likelihood with autoregressive errors"
    return Use(need, refused | {"components": _OF_COMPONENTS})


USES = {
    "diagnostics": Use(
        "diagnostics after spatial terms needs a likelihood to draw from",
        {
            "components": _OF_COMPONENTS,
            "spatial holes": "Test the model without them, or read the p-values of "
            "bootstrap.",
        },
    ),
    "diagnostics(cluster=)": Use(
        "diagnostics with cluster= is not built after every fit",
        _each(
            "It serves least squares, counts and binary outcomes with no spatial "
            "parameter. Leave cluster out.",
            *("dynamic", "plain instruments", "lag", "error"),
        ),
    ),
    "diagnostics(full=, scheme=)": Use(
        "full= and scheme= are not built where draws come from the null's own fit",
        _each("Leave them out.", *_NO_LIKELIHOOD, "instruments"),
    ),
    "compare": Use(
        "compare needs a likelihood",
        _each(
            "diagnostics after a fit with no spatial term tests for what it lacks.",
            *_NO_LIKELIHOOD,
            *_INSTRUMENTS,
        ),
    ),
    "bootstrap": Use(
        "bootstrap needs residuals to draw from",
        {
            "components": "ML_SEC cannot be bootstrapped, since its residuals do not "
            "separate its two errors. It has conf_int(), impacts() with delta-method "
            "errors, robust='qml', variance_ratio_interval() and predict()."
        },
    ),
    "bootstrap(cluster=)": Use(
        "cluster= is not built for every fit",
        _each(_BIASED, "dynamic", "lag")
        | {"instruments and errors": "Fit two-stage least squares, and pass w too."},
    ),
    "bootstrap(dependence='far')": Use(
        "dependence='far' is for OLS and other fits with no spatial or dynamic term",
        _each(
            "Leave it out, or fit ML_SARAR with errors='far'.",
            *("dynamic", "lag", "error"),
        ),
    ),
    "confidence_interval": _of_plain_likelihoods(
        "confidence_interval", "Use bootstrap for its intervals."
    ),
    "rejection_rates": _of_plain_likelihoods(
        "rejection_rates",
        "It simulates y alone. Use diagnostics for this model, or spreg_boot.simulate.",
    ),
    "refined_lm_error": Use(
        "The normal theory needs a likelihood, after OLS on a cross-section",
        _each("Use spreg_boot.diagnostics.", *FEATURES),
    ),
}

# What the calls use if they can, with the features that rule each out.
STEPS = {
    "a likelihood": ("holes", "absorbed", "clusters"),
    "refits by the likelihood": ("plain instruments",),
    "checks of the modes and the bias": _INSTRUMENTS,
    "estimates from the scores": ("moments",),  # which spreg's GM estimators are not
    "least squares": ("dynamic", "plain instruments"),  # with no spatial parameter
    "impacts": ("nonlinear",),
    "a lag of y among the regressors": ("nonlinear",),  # which compare sets aside
    "periods apart": ("dynamic",),  # neither a draw nor a forecast then needs the last
}


class Features(frozenset[str]):
    """Those of a fit. "moments" and a call's "clusters" rule out steps, and no use."""

    def obstacle(self, use: str) -> str | None:
        """The feature for which this use refuses the fit, if any."""
        found = (
            name for name in FEATURES if name in self and name in USES[use].refused
        )
        return next(found, None)

    def allow(self, step: str) -> bool:
        return self.isdisjoint(STEPS[step])

    def choose(self, ways: Mapping[str, _Way], default: _Way) -> _Way:
        """The way of the first of these features that the fit has."""
        return next((way for name, way in ways.items() if name in self), default)


def features_of(fit: "Fitted") -> Features:
    found = [name for name, feature in FEATURES.items() if feature.is_in(fit)]
    found += ["moments"] * isinstance(fit.method, Gmm)
    return Features(found + ["clusters"] * (fit.data.layout.clusters is not None))


def require(fit: "Fitted", use: str) -> None:
    if name := fit.features.obstacle(use):
        (need, refused), words = USES[use], FEATURES[name].words
        raise UnsupportedModelError(
            f"{need}, and this {fit.name} {words}. {refused[name]}"
        )
