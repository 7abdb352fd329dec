"""What works with what: which call, or option, takes a fit with which features.

This one table writes the refusals, and the table in docs/what-works.md.
"""

from collections.abc import Callable
from typing import NamedTuple

from .._exceptions import UnsupportedModelError
from .user_model import UserModel


class Feature(NamedTuple):
    title: str  # in the manual
    words: str  # in a refusal, after the fit's name
    is_in: Callable[[UserModel], object]


def _has_holes(fit: UserModel) -> bool:
    return not (fit.layout.absorbs or fit.layout.unclustered.supports("likelihood"))


# A refusal names the first feature that stands in the way.
FEATURES = {
    "components": Feature(
        "Spatial error components (`ML_SEC`)",
        "has error components",
        lambda fit: fit.whitened is not None,
    ),
    "dynamic": Feature(
        "A dynamic panel",
        "is dynamic, so it has a lag of y in time",
        lambda fit: fit.dynamics,
    ),
    "nonlinear": Feature(
        "Counts or a binary outcome",
        "is a generalized linear model, with no Gaussian one",
        lambda fit: fit.glm,
    ),
    "instruments and errors": Feature(
        "Instruments beside a spatial error",
        "has endogenous regressors beside a spatial error term",
        lambda fit: fit.endogenous is not None and len(fit.lam),
    ),
    "plain instruments": Feature(
        "Instruments in an unweighted cross-section",
        "has endogenous regressors",
        lambda fit: fit.endogenous is not None,
    ),
    "instruments": Feature(
        "Instruments with effects, case weights or periods",
        "has endogenous regressors",
        lambda fit: fit.first_stages,
    ),
    "absorbed": Feature(
        "Effects other than of units and periods, or several rows in a cell",
        "has absorbed effects, or several rows in a cell",
        lambda fit: fit.layout.absorbs,
    ),
    "spatial holes": Feature(
        "Spatial or WX terms in an unbalanced panel",
        "has holes, or case weights that change over time, beside spatial or WX terms",
        lambda fit: _has_holes(fit) and (len(fit.theta) or fit.is_wx.any()),
    ),
    "holes": Feature(
        "An unbalanced panel, or case weights that change over time",
        "has holes, or case weights that change over time",
        _has_holes,
    ),
    "process": Feature(
        "Far, moving-average or twice-filtered errors",
        "has errors that are not autoregressive of the first order",
        lambda fit: fit.process,
    ),
    "lag": Feature("A spatial lag", "has a lag of y", lambda fit: len(fit.rho)),
    "error": Feature(
        "A spatial error", "has a spatial error term", lambda fit: len(fit.lam)
    ),
    "panel": Feature(
        "A balanced panel",
        "is a panel",
        lambda fit: not fit.layout.supports("one map"),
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
        "The normal theory needs a likelihood, holds after OLS on a cross-section",
        _each("Use spreg_boot.diagnostics.", *FEATURES),
    ),
}


def obstacle(fit: UserModel, use: str) -> str | None:
    """The feature for which this use refuses the fit, if any."""
    features = (name for name in FEATURES if name in USES[use].refused)
    return next((name for name in features if FEATURES[name].is_in(fit)), None)


def require(fit: UserModel, use: str) -> None:
    if name := obstacle(fit, use):
        (need, refused), words = USES[use], FEATURES[name].words
        raise UnsupportedModelError(
            f"{need}, and this {fit.name} {words}. {refused[name]}"
        )
