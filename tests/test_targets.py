"""The stored studies meet their targets, or the manual says that they do not."""

import re

import numpy as np
import pandas as pd
import pytest

from studies import results
from studies.targets import (
    KNOWN_MISSES,
    NO_TARGET,
    TARGETS,
    Target,
    as_published,
    coverage,
    exact_level,
    level,
    misses,
)


def rows_of(table, query):
    return table.query(query, engine="python")


def sections_on(name):
    """The text of the manual's sections that link this study, on one line."""
    page = (results.FOLDER.parent / "evidence.md").read_text("utf-8")
    own = [part for part in page.split("\n## ") if f"evidence/{name}.csv" in part]
    return re.sub(r"\s+", " ", " ".join(own))


def test_every_study_has_targets_or_a_reason_for_none():
    stored = [path.stem for path in results.FOLDER.glob("*.csv")]
    assert sorted([*TARGETS, *NO_TARGET]) == sorted(stored)
    assert set(KNOWN_MISSES) <= set(TARGETS)
    assert not any("target" in results.read(name) for name in NO_TARGET)


@pytest.mark.parametrize("name", TARGETS)
def test_a_study_meets_its_targets_but_for_the_misses_that_the_manual_states(name):
    table = results.read(name)
    held = [rows_of(table, target.rows) for target in TARGETS[name]]
    assert all(map(len, held)), "A target has no rows."
    if "target" in table:
        free = table.drop(pd.concat(held).index).dropna(subset="target")
        assert free.empty, f"No target holds these rows:\n{free.to_string()}"

    missed = misses(table, TARGETS[name])
    new = missed
    for known in KNOWN_MISSES.get(name, []):
        own = rows_of(missed, known.rows)
        assert len(own), f"This misses no more. Remove it, and its words: {known}"
        words = known.words.format(**own.iloc[own["gap"].argmax()])
        assert words in sections_on(name), f"docs/evidence.md must say: {words}"
        new = rows_of(new, f"~({known.rows})")
    assert new.empty, f"These miss their targets:\n{new.to_string()}"


def rates(values, samples=1000, **columns):
    return pd.DataFrame({"value": values, "samples": samples, "error": 1.0} | columns)


ALL = "samples > 0"


@pytest.mark.parametrize(
    ("table", "target", "expected"),
    [
        # Of 1,000 samples a 5% test rejects 68 or more 0.74% of the time, and 67 1.06%.
        (rates([6.7]), level(ALL), []),
        (rates([6.8]), level(ALL), [0]),
        (rates([6.8] + [5.0] * 9), level(ALL), []),
        (rates([1.0, 9.0]), level(ALL), [1]),
        (rates([1.0, 9.0]), exact_level(ALL), [0, 1]),
        (rates([8.0, 8.1]), level(ALL, at_most=8), [1]),
        (rates([10.0], samples=50), level(ALL, at_most=8), []),
        (rates([89.9, 90.0, 100.0]), coverage(ALL, at_least=90), [0]),
        (rates([np.nan]), coverage(ALL), [0]),
        (rates([93.5] * 10), coverage(ALL), []),
        (rates([93.5] * 10), coverage(ALL, pooled=True), [-1]),
        (rates([2.0, -4.0]), Target(ALL, 0), [1]),
        (rates([5.0, 5.0], paper=[7.0, 10.0]), as_published(1000), [1]),
        (rates([5.0], paper=10.0, low=2.0, high=8.0), as_published(1000), []),
    ],
)
def test_what_counts_as_a_miss(table, target, expected):
    assert misses(table, [target]).index.tolist() == expected
