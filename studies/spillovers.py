"""How often ``compare`` claims spillovers, when the truth is none of its candidates."""

from functools import cache
from itertools import product

import numpy as np
from scipy import sparse

import spreg_boot

from . import maps
from .replay import witness
from .results import Study, rate
from .runner import Cell

SLOPES = np.array([0.5, -0.3, 0.3])
NO_SPILLOVERS = (
    "field and noise",
    "field",
    "Matern and noise",
    "state shocks",
    "omitted regressor",
    "far errors",
)
LAGS = {"lag": 0.4, "lag and field": 0.3, "lag on other weights": 0.4}


@cache
def _solver(name, kind, value):
    w = maps.weights(name, kind)
    return sparse.linalg.splu((sparse.eye_array(w.n) - value * w.sparse).tocsc()).solve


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
        return 0.7 * _solver(name, "nearest", 0.95)(noise - 0.75 * (w @ noise))
    return noise


def samples(name, truth, variances, rng, count):
    """(count, n) values of y, and the regressors."""
    x = maps.load(name).x[:, : len(SLOPES)]
    deviations = maps.deviations(name) if variances == "unequal" else 1.0
    y = (x @ SLOPES)[:, None] + _errors(name, truth, deviations, rng, count)
    if truth in LAGS:
        y = _solver(name, "wide" if "other" in truth else "nearest", LAGS[truth])(y)
    return y.T, x


def _is_claimed(model, w, B, seed):
    """One plausible model without spillovers settles it.

    So the richest is tested first, on the draws that it has among all fourteen, and the
    others only if it is rejected. The two largest models set the highest likelihood.
    """
    plain = ["OLS", "ERROR", "ERROR2", "ERROR-FAR", "ERROR2-FAR"]
    for names in (plain[-1:], plain[:-1]):
        options = {"models": [*names, "GNS", "GNS-FAR"], "seed": seed, "n_jobs": 1}
        p = spreg_boot.compare(model, w, B, **options).p_spillovers
        witness(p)
        if p > 0.05:
            return False
    return True


def claims(_, rng, count, name, truth, variances):
    """(samples, [spillovers are claimed])."""
    (ys, x), w = samples(name, truth, variances, rng, count), maps.weights(name)
    B = 99 if truth == "lag" else 19  # few draws keep the level, but lose power
    seeds = rng.integers(2**32, size=count).tolist()
    models = (spreg_boot.ML_SARAR(y, x, []) for y in ys)
    return [
        [_is_claimed(model, w, B, seed)]
        for model, seed in zip(models, seeds, strict=True)
    ]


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


def _claim_samples(name, truth, _):
    """Rates that are held to a bound, and lie near it, get the most."""
    if truth in NO_SPILLOVERS:
        return 160
    return 200 if (name, truth) == ("mobility", "lag") else 40


def _span_samples(name, _, variances):
    """Coverage lies nearest its bound on the counties with unequal variances."""
    return 80 if (name, variances) == ("counties", "unequal") else 20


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
    "Far errors have lam = 0.95 and mu = 0.75. The lag is 0.4, or 0.3 with the field; "
    "the other weights have four times the neighbours. Unequal variances rise with "
    "the first regressor."
)
STUDIES = {
    "spillover_claims": Study(
        "How often p_spillovers is at most 0.05, with B = 19, or 99 for the plain "
        f"lag. {_METHOD} The third map has 10,000 random points.",
        ("map", "truth", "variances"),
        [
            *(Cell(claims, key, _claim_samples(*key), 20) for key in _DESIGNS),
            Cell(claims, ("points", "field and noise", "equal"), 40, 20),
        ],
        lambda found, _, truth, __: [
            rate(
                "claims spillovers",
                found.rows[:, 0],
                target=None if truth in LAGS else 5,
            )
        ],
    ),
    "impact_spans": Study(
        "How often Comparison.impacts covers the three true total impacts, with B = "
        "39. Its length is set beside the true model's own interval, or where the "
        f"truth is no candidate that of ERROR-FAR or SARAR-FAR. {_METHOD}",
        ("map", "truth", "variances"),
        [
            Cell(spans, key, _span_samples(*key), 10)
            for key in _DESIGNS
            if "other" not in key[1]
        ],
        _span_measures,
    ),
}
