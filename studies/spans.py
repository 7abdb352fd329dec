"""The span of impacts, when the truth is none of ``compare``'s candidates."""

from itertools import product

import numpy as np

import spreg_boot

from . import maps
from .results import Study, rate
from .runner import Cell
from .spillovers import LAGS, SLOPES, solver

NO_SPILLOVERS = (
    "field and noise",
    "field",
    "Matern and noise",
    "state shocks",
    "omitted regressor",
    "far errors",
)


def _errors(name, truth, deviations, rng, count):
    own, w = maps.load(name), maps.weights(name)
    noise = rng.normal(size=(w.n, count))

    def with_noise(share, part):
        return deviations * (np.sqrt(1 - share) * part + np.sqrt(share) * noise)

    if truth in ("field and noise", "lag and field", "field"):
        share = 0.37 * (truth != "field")
        return with_noise(share, maps.field(name, "exponential", 378, rng, count))
    if truth == "Matern and noise":
        return with_noise(0.3, maps.field(name, "Matern", 200, rng, count))
    if truth == "state shocks":
        return with_noise(
            0.5, rng.normal(size=(own.states.max() + 1, count))[own.states]
        )
    if truth == "omitted regressor":
        omitted = np.exp(maps.field(name, "Gaussian", 300, rng, count) / 2)
        return with_noise(0.5, (omitted - omitted.mean(axis=0)) / omitted.std(axis=0))
    noise *= deviations
    if truth == "far errors":
        return 0.7 * solver(w, 0.95)(noise - 0.75 * (w @ noise))
    return noise


def samples(name, truth, variances, rng, count):
    """(count, n) values of y, and the regressors."""
    x = maps.load(name).x[:, : len(SLOPES)]
    deviations = maps.deviations(name) if variances == "unequal" else 1.0
    y = (x @ SLOPES)[:, None] + _errors(name, truth, deviations, rng, count)
    if truth in LAGS:
        y = solver(maps.weights(name), LAGS[truth])(y)
    return y.T, x


def _label(truth):
    return {"lag": "LAG", "lag and field": "SARAR-FAR"}.get(truth, "ERROR-FAR")


def spans(_, rng, count, name, truth, variances):
    """(samples, [share covered, the same by the best model, relative length])."""
    (ys, x), w = samples(name, truth, variances, rng, count), maps.weights(name)
    totals, rows = SLOPES / (1 - LAGS.get(truth, 0)), []

    def covered(ends):
        return np.mean((ends[:, 0] <= totals) & (totals <= ends[:, 1]))

    for y in ys:
        model, options = spreg_boot.ML_SARAR(y, x, []), {"seed": rng, "n_jobs": 1}
        found = spreg_boot.compare(model, w, 39, **options)
        span = found.impacts()[["lower", "upper"]].to_numpy()[2::3]
        tables = found._by_model()[2]
        if (label := _label(truth)) not in tables:
            tables |= spreg_boot.compare(
                model, w, 39, models=label, **options
            )._by_model()[2]
        best, own = (tables[one][2::3, 1:] for one in (found.best, label))
        with np.errstate(invalid="ignore"):
            rows.append(
                (covered(span), covered(best), np.median(np.diff(span) / np.diff(own)))
            )
    return rows


def _span_measures(found, *_):
    covers, best, ratios = found.rows.T
    yield rate("the span covers", covers, target=95)
    yield rate("the best model covers", best)
    yield rate("the span is bounded", np.isfinite(ratios))
    yield {
        "measure": "median length over the true model's",
        "value": np.nanmedian(ratios),
        "samples": len(ratios),
    }


_MAPS = ("mobility", "counties")
_UNEQUAL = ("field and noise",)
_DESIGNS = [
    *product(_MAPS, (*NO_SPILLOVERS, *LAGS), ["equal"]),
    *product(_MAPS, _UNEQUAL, ["unequal"]),
]
_METHOD = (
    "The maps are 693 commuting zones with 6 neighbours and 1,673 counties with 10. "
    "Three real regressors are standardized, with slopes of 0.5, -0.3 and 0.3, and "
    "the errors have a variance near one. The field is exponential, with a range of "
    "378 km and 37% noise; the Matern field has smoothness 3/2, 200 km and 30% noise. "
    "State shocks, and a skewed smooth omitted regressor, are half of the variance. "
    "Far errors have lam = 0.95 and mu = 0.75. The lag is 0.4, or 0.3 with the field. "
    "Unequal variances rise with "
    "the first regressor."
)
STUDIES = {
    "impact_spans": Study(
        "How often Comparison.impacts covers the three true total impacts, with B = "
        "39. Its length is set beside the true model's own interval, or where the "
        f"truth is no candidate that of ERROR-FAR or SARAR-FAR. {_METHOD}",
        ("map", "truth", "variances"),
        [Cell(spans, key, 100, 10) for key in _DESIGNS],
        _span_measures,
    ),
}
