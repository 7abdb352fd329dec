"""Generated formulas have the columns, forecasts and long runs of ones made by hand.

The examples are the same in each run. With ``SPREG_BOOT_EXAMPLES=500`` there are so
many of each property, from fresh seeds.

By hand, a series is a (periods, units) table with NaN where it is unknown.
"""

import os
import pickle
from typing import NamedTuple

import numpy as np
import pandas as pd
from hypothesis import HealthCheck, Phase, assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import spreg_boot as sb

from ..datasets import quietly

EXAMPLES = int(os.environ.get("SPREG_BOOT_EXAMPLES", 0))
generated = settings(
    max_examples=EXAMPLES or 12,
    derandomize=not EXAMPLES,
    database=None,
    deadline=None,
    phases=[Phase.generate],  # to shrink a failure would take minutes
    suppress_health_check=list(HealthCheck),
)
T, N, AHEAD, PAD = 12, 14, 3, 10
PANEL = {"unit": "id", "time": "year"}
BACK = {"lag({})": 1, "lag({}, 2)": 2, "lead({})": -1}
SHIFTS = [*BACK, "diff({})"]
PLAIN = {
    "np.sin({})": np.sin,
    "np.log(1 + {}**2)": lambda v: np.log(1 + v**2),
    "I({}**2)": np.square,
    "I({} * {})": np.multiply,
    "I({} + {})": np.add,
    "{}:{}": np.multiply,
    "C({})": lambda v: v,
}


def _polynomials(sample):
    """Those of degree one and two that are orthonormal on the sample."""
    r = np.linalg.qr(np.vander(sample - sample.mean(), 3, True))[1]
    factors = np.linalg.inv(r) * np.sign(r.diagonal())
    return lambda v: ((v - sample.mean())[..., None] ** np.arange(3) @ factors)[..., 1:]


# Each takes the sample's values to the function that it then is.
LEARNT = {
    "center({})": lambda s: lambda v: v - s.mean(),
    "scale({})": lambda s: lambda v: (v - s.mean()) / s.std(ddof=1),
    "I({0} / {0}.std())": lambda s: lambda v: v / s.std(ddof=1),
    "poly({}, 2)": _polynomials,
}


class Node(NamedTuple):
    pattern: str
    children: tuple = ()

    def __repr__(self):
        return self.pattern.format(*self.children)

    def moved(self, is_inside=False):
        """The texts of all that stands inside a shift."""
        inside = is_inside or self.pattern in SHIFTS
        own = {str(self)} if is_inside else set()
        return own.union(*(child.moved(inside) for child in self.children))

    @property
    def is_category(self):
        return self.pattern in ("k", "g") or any(c.is_category for c in self.children)


def applied(patterns, *children):
    return st.builds(Node, st.sampled_from(patterns), st.tuples(*children))


def shifted(nodes):
    return nodes | applied(list(BACK), nodes)


variables = st.sampled_from([Node("x"), Node("z")])
unary = [*SHIFTS, *SHIFTS, *list(PLAIN)[:3], *list(LEARNT)[:3]]
numbers = variables
for _ in range(3):
    numbers |= applied(unary, numbers) | applied(list(PLAIN)[3:5], numbers, variables)
categories = shifted(applied(["C({})"], shifted(st.just(Node("k")))))
terms = st.one_of(
    numbers,
    applied(SHIFTS, numbers),
    shifted(applied(["poly({}, 2)"], numbers)),
    applied(["{}:{}"], applied(SHIFTS, numbers), variables),
    categories | shifted(st.just(Node("g"))),
)
formulas = st.lists(terms, min_size=1, max_size=3, unique_by=str).map(
    lambda own: sorted(own, key=lambda term: term.pattern == "{}:{}")
)
seeds = st.integers(0, 999)


def padded(table, value=np.nan):
    """With unknown periods at both ends, so that a lead's lag loses no period."""
    return np.pad(table, ((PAD, PAD), (0, 0)), constant_values=value)


class ByHand:
    """A formula's columns, (periods, units, k), with what it learns from ``tables``."""

    def __init__(self, terms, tables, first=0):
        self.terms, self.learnt = terms, None
        is_there = ~np.isnan(tables["y"])
        self.kept = is_there & ~np.isnan(self.columns(tables)).any(axis=2)
        self.kept[:first] = False
        moved = set().union(*(term.moved() for term in terms))
        self.sample = lambda node: is_there if str(node) in moved else self.kept
        self.learnt = {}
        assume(self.kept.any(axis=1).sum() >= 4)
        with np.errstate(all="ignore"):
            self.x = self.columns(tables)
        own = np.where(self.kept[..., None], self.x, np.nan)[:, self.kept.any(axis=0)]
        within = (own - np.nanmean(own, axis=0))[self.kept[:, self.kept.any(axis=0)]]
        sizes = np.linalg.norm(self.x[self.kept], axis=0)
        assume(np.isfinite(sizes).all() and sizes.min() > 1e-6)
        assume(np.linalg.svd(within / sizes)[1].min() > 1e-3)

    def value(self, node, tables):
        own = [self.value(child, tables) for child in node.children]
        if node.pattern in BACK:
            return np.roll(own[0], BACK[node.pattern], axis=0)
        if node.pattern == "diff({})":
            return own[0] - np.roll(own[0], 1, axis=0)
        if node.pattern not in LEARNT:
            return PLAIN[node.pattern](*own) if own else tables[node.pattern]
        if self.learnt is None:  # only its NaN are wanted
            return own[0]
        if str(node) not in self.learnt:
            sample = own[0][padded(self.sample(node), False) & ~np.isnan(own[0])]
            assume(len(sample) > 3 and sample.std() > 1e-6)
            self.learnt[str(node)] = LEARNT[node.pattern](sample)
        return self.learnt[str(node)](own[0])

    def columns(self, tables):
        found, tables = [], {name: padded(own) for name, own in tables.items()}
        for term in self.terms:
            own = np.atleast_3d(self.value(term, tables))[PAD:-PAD]
            found.append((own == [1, 2]) + 0 * own if term.is_category else own)
        return np.concatenate(found, axis=2)


def tables_of(seed, periods=T):
    rng = np.random.default_rng(seed)
    x, z, y = rng.normal(size=(3, periods, N))
    x += np.arange(periods)[:, None] / 5  # so that a mean of other rows would show
    for t in range(1, periods):
        y[t] += 0.4 * y[t - 1] + x[t] + np.sin(x[t - 1])
    k, g = rng.integers(0, 3, (2, periods, N)) * 1.0
    return {"y": y, "x": x, "z": z + 1, "k": k, "g": g}


def frame_of(tables):
    """Its rows are shuffled, and labelled by their cells."""
    frame = pd.DataFrame({name: own.ravel() for name, own in tables.items()}).dropna()
    frame = frame.assign(id=frame.index % N, year=2000 + frame.index // N)
    frame = frame.assign(
        k=frame["k"].astype(int), g=frame["g"].map(dict(enumerate("pqr")))
    )
    return frame.sample(frac=1, random_state=0)


def text_of(terms):
    return "y ~ " + " + ".join(map(str, terms))


@generated
@given(formulas, seeds, st.booleans(), st.booleans())
def test_columns(terms, seed, has_holes, has_gap):
    tables = tables_of(seed)
    is_absent = has_holes & (np.random.default_rng(seed).random((T, N)) < 0.04)
    is_absent[6] |= has_gap
    tables = {name: np.where(is_absent, np.nan, own) for name, own in tables.items()}
    hand, frame = ByHand(terms, tables), frame_of(tables)
    fit = quietly(sb.ML_SARAR.from_formula, text_of(terms), frame, [], **PANEL)
    cells = frame.index[hand.kept.ravel()[frame.index]]
    assert_allclose(fit.x, hand.x.reshape(T * N, -1)[cells], rtol=1e-7, atol=1e-9)


@generated
@given(formulas, seeds)
def test_forecasts(terms, seed):
    tables = tables_of(seed, T + AHEAD)
    past = {name: own[:T] for name, own in tables.items()}
    hand, frame = ByHand(terms, past), frame_of(tables).drop(columns="y")
    fit = quietly(sb.ML_SARAR.from_formula, text_of(terms), frame_of(past), [], **PANEL)
    x, y = hand.x[hand.kept.any(axis=1)], past["y"][hand.kept.any(axis=1)]
    within = (x - x.mean(axis=0)).reshape(y.size, -1)
    slopes = np.linalg.lstsq(within, (y - y.mean(axis=0)).ravel())[0]
    expected = (hand.columns(tables) @ slopes + (y - x @ slopes).mean(axis=0)).ravel()
    stored = pickle.loads(pickle.dumps(fit))
    for rows in (frame, frame[frame["year"] >= 2000 + T]):
        assert_allclose(stored.predict(rows), expected[rows.index], 1e-6, 1e-6)


@generated
@given(formulas, seeds)
def test_long_and_short_runs(terms, seed):
    terms, tables, step = [Node("x"), *terms], tables_of(seed), 1e-6
    hand = ByHand(terms, tables, first=1)
    fit = quietly(
        sb.DynamicPanel.from_formula,
        text_of(terms),
        frame_of(tables),
        [],
        terms=["tau"],
        **PANEL,
    )
    assume(abs(fit.tau[0]) < 0.98)

    def response(periods):
        """That of X beta in each cell, to a change of x in these periods."""
        change = step * np.isin(np.arange(T), periods)[:, None]
        up, down = (tables | {"x": tables["x"] + own} for own in (change, -change))
        return (hand.columns(up) - hand.columns(down)) @ fit.betas[:-1, 0] / (2 * step)

    short = np.array([response([t])[t] for t in range(T)])[hand.kept].mean()
    long = response(range(T))[hand.kept].mean() / (1 - fit.tau[0])
    found = [fit.impacts(horizon=own).loc["x", "total"] for own in ("short", "long")]
    assert_allclose(found, [short, long], rtol=1e-4, atol=1e-5)
