"""Read statsmodels' generalized linear models and its models of discrete outcomes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._exceptions import UnsupportedModelError
from .._models.glm import BINOMIAL, LOG, LOGIT, POISSON, PROBIT, Glm, Law, Link
from .._types import Array
from .glm import working_glm
from .working import WorkingRegression

_COUNTS = (
    "Fit a Poisson model with the same regressors: the tests after it allow for excess "
    "zeros and any other dispersion."
)
_BINARY = "Fit a logit of one category, or of one threshold, against the rest."
_FIXED = (
    "Fit the groups as fixed effects, or leave them out and pass them to bootstrap as "
    "cluster=."
)
# By a part of the class's name: what such a model is, and what to fit in its place.
_REFUSED = {
    "ZeroInflated": ("a zero-inflated model, with two indices", _COUNTS),
    "Hurdle": ("a hurdle model, with two indices", _COUNTS),
    "Truncated": ("a truncated model, whose mean is not that of its index", _COUNTS),
    "GeneralizedPoisson": ("not a generalized linear model", _COUNTS),
    "Ordered": ("an ordered model, with several thresholds", _BINARY),
    "Ordinal": ("an ordered model, with several thresholds", _BINARY),
    "MNLogit": ("a multinomial model, with several indices", _BINARY),
    "Nominal": ("a multinomial model, with several indices", _BINARY),
    "Mixed": ("a mixed model, whose random effects take up spatial errors", _FIXED),
    "GEE": ("a model of errors that are correlated within groups", _FIXED),
    "Conditional": ("a conditional likelihood, which has no residuals", _FIXED),
}


def why_refused(name: str) -> str:
    """The end of a sentence on a class that is not read, and the way out."""
    for part, (cause, way_out) in _REFUSED.items():
        if part in name:
            return f"{name}, which is {cause}. {way_out}"
    return f"{name}. Of its models, OLS, WLS, {', '.join(FAMILIES)} are supported."


def _offset(model: Any) -> Array:
    """statsmodels holds the exposure's logarithm."""
    parts = (getattr(model, name, None) for name in ("offset", "exposure"))
    zero = np.zeros(len(model.endog))
    return sum((np.asarray(part, float) for part in parts if part is not None), zero)


def _law(family: Any) -> Law:
    kinds = {kind.__name__ for kind in type(family).__mro__}
    if "Binomial" in kinds:
        return BINOMIAL
    can_be_zero = 1 <= getattr(family, "var_power", 0) < 2
    can_be_zero |= bool(kinds & {"Poisson", "NegativeBinomial"})
    return Law(family.variance, low=0.0 if can_be_zero else -np.inf)


def _general(result: Any, argument: str) -> dict[str, Any]:
    model, link = result.model, result.model.family.link
    if np.ptp(model.freq_weights):
        raise UnsupportedModelError(
            f"{argument} has frequency weights, so its rows are not its observations. "
            "Pass them as var_weights, which gives the same coefficients and takes "
            "each row for the mean of that many."
        )
    weights = np.array(model.var_weights * model.n_trials, float)
    if not (weights > 0).all():
        raise UnsupportedModelError(
            f"{argument} has rows with no weight or no trials, which say nothing of "
            "their units. Fit it again without them."
        )
    own = Link(link.inverse, link.deriv)
    return {"link": own, "law": _law(model.family), "weights": weights}


def _negative_binomial(result: Any, argument: str) -> dict[str, Any]:
    """At a given alpha, the slopes of the quadratic form are those of a GLM."""
    form = getattr(result.model, "loglike_method", None)
    if form == "nb1" or getattr(result.model, "parameterization", 2) != 2:
        raise UnsupportedModelError(
            f"{argument} has a variance other than mu + alpha mu^2, and so is not a "
            f"generalized linear model. {_COUNTS}"
        )
    alpha = 1.0 if form == "geometric" else float(np.asarray(result.params)[-1])
    return {"link": LOG, "law": Law(lambda mu: mu + alpha * mu * mu, low=0.0)}


# By the name of the model's class: the link, the law and any weights.
FAMILIES: dict[str, Callable[[Any, str], dict[str, Any]]] = {
    "GLM": _general,
    "Poisson": lambda *_: {"link": LOG, "law": POISSON},
    "NegativeBinomial": _negative_binomial,
    "NegativeBinomialP": _negative_binomial,
    "Logit": lambda *_: {"link": LOGIT, "law": BINOMIAL},
    "Probit": lambda *_: {"link": PROBIT, "law": BINOMIAL},
}


def read_glm(result: Any, argument: str, fields: dict[str, Any]) -> WorkingRegression:
    """``fields`` are those that do not depend on the family."""
    model, k = result.model, fields["x"].shape[1]
    parts, offset = FAMILIES[fields["name"]](result, argument), _offset(model)
    # A negative binomial's alpha follows the slopes.
    fields = fields | {"names": fields["names"][:k], "beta": fields["beta"][:k]}
    if fields["covariance"] is not None:
        fields["covariance"] = fields["covariance"][:k, :k]
    y = np.array(model.endog, float)
    if fields["name"] == "GLM":
        kinds = type(model.family).__name__, type(model.family.link).__name__.lower()
        fields["name"] = f"{kinds[0]} GLM"
        if kinds == ("Gaussian", "identity"):
            if np.any(offset):  # then the lags and predictions are of the difference
                fields["name_y"] += " - offset"
            return WorkingRegression(
                y=y - offset, precisions=parts["weights"], **fields
            )
    if isinstance(names := model.endog_names, list):  # of successes and failures
        fields["name_y"] = str(names[0])
    index = fields["x"] @ fields["beta"] + offset
    return working_glm(Glm(y=y, index=index, offset=offset, **parts), **fields)
