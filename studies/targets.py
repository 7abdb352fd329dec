"""What each stored study must show, and the known misses that the manual states.

A value misses if it is further from its aim than Monte Carlo error explains, and also
outside the limits that the project accepts. So ``level(at_most=8)`` passes any rate up
to 8%, and a higher one only if it rests on so few samples that a 5% test could give it.

Targets say what a method should do. Never set one from the stored numbers: mend the
method, or add a `Miss` and state it in docs/evidence.md.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

# The chance that a study of valid methods shows any miss. Bonferroni's rule divides it
# among all the study's bounds, so a study with more cells allows each a wider margin.
RISK = 0.01
# The expected range of five normal draws, in standard deviations.
_RANGE_OF_FIVE = 2.326


class Target(NamedTuple):
    """The ``rows`` of a CSV file, as a pandas query, and what their values should be.

    ``aim`` is a number or a column's name. A value may always lie ``under`` or ``over``
    it by so much. A ``pooled`` target holds the mean of the rows, which shows a small
    miss that all of them share.
    """

    rows: str
    aim: float | str
    under: float = 0
    over: float = 0
    is_rate: bool = False
    pooled: bool = False
    paper_samples: int = 0


def level(rows="target == 5", *, at_least=0.0, at_most=5.0, pooled=False) -> Target:
    """A 5% test's rejections of a true null, by default of the rows so marked."""
    under = 5 - at_least if at_least else np.inf
    return Target(rows, 5, under, at_most - 5, is_rate=True, pooled=pooled)


def exact_level(rows="target == 5") -> Target:
    """Unlike `level`, a test that rejects too seldom misses this too."""
    return level(rows, at_least=5)


def coverage(rows="target == 95", *, at_least=95.0, aim=95, pooled=False) -> Target:
    return Target(rows, aim, max(aim - at_least, 0), np.inf, True, pooled)


def as_published(samples: int, rows="paper.notna()", *, over=0.0) -> Target:
    """Agreement with a paper's rates, which rest on so many samples of their own."""
    return Target(rows, "paper", over=over, paper_samples=samples)


# A model without spillovers must pass its own test and the test for them, both at 5%.
_TESTED_TWICE = "target == 95 and truth in ['OLS', 'ERROR']"
_TESTED_ONCE = "target == 95 and truth not in ['OLS', 'ERROR']"
_SETS_OF_MODELS = [
    coverage(rows, aim=aim, pooled=pooled)
    for rows, aim in ((_TESTED_ONCE, 95), (_TESTED_TWICE, 90))
    for pooled in (False, True)
]

TARGETS: dict[str, list[Target]] = {
    # The test for spillovers, and the choice of a model.
    "spillover_claims": [level()],
    "area_dummies": [level(at_most=8)],
    "impact_spans": [coverage()],
    "which_model": _SETS_OF_MODELS,
    "which_weights": _SETS_OF_MODELS,
    "twins_cost": _SETS_OF_MODELS,
    "second_effect": [level()],
    "readme_path": [
        coverage("measure.str.endswith('is whole')", at_least=100, aim=100),
        level("measure == 'claims spillovers' and y == 'shuffled'", pooled=True),
    ],
    "orders": [coverage("truth == 'none' and measure == 'finds the true terms'")],
    # Intervals after least squares.
    "keeping_ols": [level()],
    "shared_trends": [level("measure in ['starred', 'starred with no warning']")],
    "warnings": [level("measure.str.endswith('misses')")],
    "sound_slopes": [level("measure == 'warned'")],
    "opposed_neighbours": [level("measure == 'starred'")],
    "weighted_ols": [level()],
    "clusters": [
        level("target == 5 or measure == 'spillovers' or measure.str.contains('slope')")
    ],
    "clusters_and_weights": [level()],
    # Absorbed effects, and counts.
    "absorbed_tests": [level(at_least=3, at_most=7.5)],
    "absorbed_intervals": [level(at_most=8)],
    "counts": [
        level("target == 5 and truth.str.contains('rare')", at_most=7.5),
        level("target == 5 and ~truth.str.contains('rare')", at_least=2.5, at_most=7.5),
    ],
    "counts_fields": [level(at_most=9)],
    "rare_counts": [
        level("target == 5 and measure == 'het rejects'", at_most=7.5),
        level("target == 5 and measure == 'classic rejects'"),
        # While the draws are random signs, het has all the power of random signs.
        Target("y.str.contains('normal') and measure.str.contains('skew')", 0),
    ],
    # The bootstrap LM tests.
    "region_dummies": [exact_level()],
    "gm_full_model": [exact_level()],
    "conditional": [exact_level()],
    "panel_size": [exact_level()],
    "panel_two_way_size": [exact_level()],
    "instruments": [exact_level()],
    "multipliers": [exact_level()],
    "robust_forms": [exact_level()],
    "causes": [exact_level()],
    "tests_with_holes": [level()],
    # Intervals after spatial models.
    "bootstrap_intervals": [coverage()],
    "panel_intervals": [coverage()],
    "confidence_sets": [coverage()],
    "shared_filters": [coverage()],
    "estimators": [coverage()],
    "error_components": [coverage()],
    "variance_ratio": [coverage()],
    "heavy_tails": [level("measure.str.startswith('Wald rejects')")],
    "panel_defaults": [
        coverage(at_least=90),
        Target(
            "units == 48 and measure.str.startswith('length over classic')",
            aim=1,
            under=np.inf,
            over=0.1,
            pooled=True,
        ),
    ],
    "panel_models": [coverage(at_least=90), level()],
    "holes": [
        coverage(),
        Target("measure in ['slope', 'spatial parameter']", "target"),
    ],
    "dynamic": [coverage(), level(), Target("measure == 'bias of tau'", 0)],
    "persistent": [coverage(at_least=88), Target("measure == 'bias of tau'", 0)],
    # The papers' tables.
    "yang2015_size": [exact_level(), as_published(2000)],
    "yang2015_unequal": [exact_level(), as_published(2000)],
    # An error of 0.05 in a critical value moves a 5% test's level by half a point.
    "yang2015_critical": [Target("paper.notna()", "paper", under=0.05, over=0.05)],
    "yang2018_size": [exact_level(), as_published(2000)],
    "yang2018_power": [as_published(2000, "measure == 'bootstrap'", over=np.inf)],
    "baltagi_yang": [as_published(10_000)],
    "robinson_rossi": [
        exact_level("measure in ['bootstrap', 'exact']"),
        as_published(1000),
    ],
}

NO_TARGET = {
    "counts_power": "It measures power, for which no value is the right one.",
    "dynamic_power": "It measures power, for which no value is the right one.",
    "cost_of_holes": "It measures the precision that the data lose, not a method's.",
}


class Miss(NamedTuple):
    """Rows that are known to miss, and the words in which docs/evidence.md says so.

    The worst of them fills in ``{value}``, or ``{gap}`` with its distance from the aim.
    So a miss cannot grow unless the manual says so too.
    """

    rows: str
    words: str


KNOWN_MISSES: dict[str, list[Miss]] = {
    "spillover_claims": [
        Miss(
            "setting == 'groups' and truth.str.contains('field')",
            "passes for a spillover in up to {value:.0f}% of the samples",
        ),
        Miss(
            "truth == 'omitted cause' and setting == 'islands'",
            "{value:.1f}% of the samples with islands",
        ),
        Miss(
            "truth == 'omitted cause' and setting == 'groups and neighbours'",
            "{value:.1f}% with groups and `w_error`",
        ),
    ],
    "keeping_ols": [
        Miss(
            "design == 'real x, faint field'",
            "a true null is then rejected up to {value:.1f}% of the time",
        )
    ],
    "bootstrap_intervals": [
        Miss(
            "map == 'columbus' and term == 'lag' and parameter == 0.7",
            "where rho is covered {value:.1f}% of the time",
        )
    ],
    "estimators": [
        Miss(
            "parameter.str.contains('rho|lam')",
            "Wald intervals for them cover as little as {value:.0f}%",
        )
    ],
    "error_components": [
        Miss(
            "parameter == 'ratio'", "its Wald interval covers as little as {value:.0f}%"
        )
    ],
    "variance_ratio": [Miss("n == 50 and ratio == 2", "{value:.0f}% for a ratio of 2")],
    "heavy_tails": [
        Miss(
            "errors == 'lognormal' and measure == 'Wald rejects the slope'",
            "rejects a true slope up to {value:.0f}% of the time",
        ),
        Miss(
            "`error terms` == 1 and measure == 'Wald rejects the spatial parameter'",
            "a true spatial parameter up to {value:.0f}%",
        ),
    ],
    "holes": [
        Miss(
            "errors == 'serial, unequal' and measure == 'covers: spatial'",
            "those of `bootstrap` {value:.0f} to 96%",
        ),
        Miss(
            "errors == 'serial, unequal' and measure == 'spatial parameter'",
            "the bias reaches {gap:.2f}",
        ),
    ],
    "persistent": [
        Miss(
            "measure == 'bias of tau' and slope == 0.3 and periods <= 10",
            "tau is too low by up to {gap:.2f}",
        )
    ],
    "yang2018_size": [
        Miss(
            "measure == 'asymptotic' and form == 'het_opg'",
            "by up to {gap:.1f} points",
        )
    ],
    "baltagi_yang": [
        Miss(
            "table == '2b' and n == 50 and form == 'opg'",
            "`opg` rejects {gap:.1f} points less often",
        )
    ],
    "robinson_rossi": [
        Miss("measure == 'transformation'", "by up to {gap:.1f} points of size")
    ],
}


def _aims(cells: pd.DataFrame, target: Target) -> pd.DataFrame:
    """The target's rows with their ``aim``, and the ``error`` of the gap from it."""
    own = cells.query(target.rows, engine="python")
    own = own.assign(aim=own[target.aim] if isinstance(target.aim, str) else target.aim)
    if target.paper_samples:
        both = (own["value"] + own["aim"]) / 2
        share = 1 / own["samples"] + 1 / target.paper_samples
        variance = both * (100 - both) * share
        if "low" in own:  # the paper's unpublished design is one more draw beside five
            deviation = (own["high"] - own["low"]).fillna(0) / _RANGE_OF_FIVE
            variance += (1 + 1 / 5) * deviation**2
        own["error"] = np.sqrt(variance)
    if target.pooled:
        weights = own["samples"] / own["samples"].sum()
        mean = {
            "measure": f"mean of {target.rows}",
            "value": weights @ own["value"],
            "error": np.linalg.norm(weights * own["error"]),
            "samples": own["samples"].sum(),
            "aim": weights @ own["aim"],
        }
        return pd.DataFrame(mean, index=[-1])
    return own


def _tails(own: pd.DataFrame, is_rate: bool) -> tuple[np.ndarray, np.ndarray]:
    """The chances of a value so low, and so high, from a method that meets its aim."""
    if is_rate:
        law = stats.binom(own["samples"], own["aim"] / 100)
        events = (own["value"] * own["samples"] / 100).round()
        return law.cdf(events), law.sf(events - 1)
    z = (own["value"] - own["aim"]) / own["error"]
    return stats.norm.cdf(z), stats.norm.sf(z)


def misses(cells: pd.DataFrame, targets: list[Target]) -> pd.DataFrame:
    """The rows of a study that miss a target, or have no value, with their ``gap``.

    A pooled target's miss is one row, which has the index -1 and a ``measure`` that
    starts with "mean of".
    """
    aimed = [(target, _aims(cells, target)) for target in targets]
    bounds = sum(len(own) * np.isfinite([t.under, t.over]).sum() for t, own in aimed)
    found = []
    for target, own in aimed:
        gap, (low, high) = own["value"] - own["aim"], _tails(own, target.is_rate)
        is_low = (gap < -target.under) & (low < RISK / bounds)
        is_high = (gap > target.over) & (high < RISK / bounds)
        found.append(own.assign(gap=gap.abs())[is_low | is_high | gap.isna()])
    return pd.concat(found)
