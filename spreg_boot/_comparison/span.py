"""The span of the plausible models' impacts, each with ``bootstrap``'s intervals."""

import warnings
from collections.abc import Callable
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._inference.call import bootstrap
from .._inputs.frames import listed
from .._render.sheet import in_words
from .._types import Array


class Intervals(NamedTuple):
    """One model's impacts, and what its fit and its draws have warned of."""

    variables: list[str]
    hidden: list[str]  # those of them that plots leave out
    table: Array  # (variables * kinds, 3): each estimate and its ends
    alerts: list[str]


def intervals_of(fit: Callable[[], Any], **options: Any) -> Intervals:
    """``options`` are those of ``bootstrap``."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = bootstrap(fit(), attach=False, **options)
    impacts = found.impacts()
    table = impacts[["estimate", "lower", "upper"]].to_numpy(copy=True)
    alerts = list(dict.fromkeys(str(own.message) for own in caught))
    is_withheld = impacts["std_err"].isna().to_numpy()
    if is_withheld.all():  # then the model rules out no value
        table[:, 1:] = -np.inf, np.inf
    else:  # an end that no draw found does not count
        table[:, 1:] = np.where(np.isnan(table[:, 1:]), table[:, :1], table[:, 1:])
        table[is_withheld, 1:] = np.nan
    shown = found._shown_variables("short")
    hidden = [name for name in found._variables if name not in shown]
    return Intervals(list(found._variables), hidden, table, alerts)


def _without_bound(intervals: dict[str, Array]) -> list[str]:
    return [label for label, own in intervals.items() if np.isinf(own[:, 1:]).any()]


def span_of(intervals: dict[str, Array], index: pd.Index) -> pd.DataFrame:
    """The first model gives the estimate. An end is NaN if any model's is."""
    labels, table = np.array(list(intervals)), np.array(list(intervals.values()))
    lower, upper = table[..., 1], table[..., 2]
    columns = {
        "estimate": table[0, :, 0],
        "lower": lower.min(axis=0),
        "upper": upper.max(axis=0),
        "lowest": labels[lower.argmin(axis=0)],
        "highest": labels[upper.argmax(axis=0)],
    }
    is_bounded = ~np.isin(labels, _without_bound(intervals))
    if is_bounded.any() and not is_bounded.all():
        columns["lower_bounded"] = lower[is_bounded].min(axis=0)
        columns["upper_bounded"] = upper[is_bounded].max(axis=0)
    return pd.DataFrame(columns, index)


def withheld_note(intervals: dict[str, Array], names: list[str]) -> str:
    ends = np.reshape(list(intervals.values()), (len(intervals), len(names), 3, 3))
    lacking = list(compress(names, np.isnan(ends[..., 1:]).any(axis=(0, 2, 3))))
    return (
        f"In impacts(), {listed(lacking)} has no interval: it rests on one unit, whose "
        "error no residual shows."
    ) * bool(lacking)


def unbounded_note(intervals: dict[str, Array], names: list[str]) -> str:
    """Which models leave an impact with no bound, and the totals' span without them."""
    if not (loose := _without_bound(intervals)):
        return ""
    note = (
        f"Under {in_words(loose)} some impacts have no bound, as when the data do not "
        "rule out a lag at the edge of the stable region."
    )
    if others := {label: own for label, own in intervals.items() if label not in loose}:
        totals = span_of(others, pd.RangeIndex(3 * len(names))).iloc[2::3]
        spans = zip(names, totals["lower"], totals["upper"], strict=True)
        words = listed(f"{name} {a:.3g} to {b:.3g}" for name, a, b in spans if a <= b)
        note += (
            f" Under the other plausible models the total impacts span: {words}. See "
            f"impacts(models={list(others)})."
        )
    return note
