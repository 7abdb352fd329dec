"""From the values of a formula's factors to its columns, which formulaic encodes."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, count
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._inputs.dummies import check_room
from .._inputs.frames import listed
from .._types import Array
from .evaluation import Evaluator, naming
from .rows import Read, Rows, as_column
from .syntax import Part, Terms, tree_of, unshifted

# How many parts of the rows may be split in the search for those that a term refuses.
_MOST_TRIES = 200


def parts_of(terms: Terms) -> dict[str, Part]:
    """The factors, by their text. Numbers are left out."""
    factors = (own for term in terms for own in term if own[1] != "literal")
    return {text: Part(tree_of(text, kind)) for text, kind in factors}


def _encoded(source: Any, factors: dict[str, Any], n: int) -> tuple[pd.DataFrame, Any]:
    from formulaic import model_matrix

    rows = pd.DataFrame(index=range(n))
    with naming("terms"), np.errstate(all="ignore"):
        matrix = model_matrix(source, rows, context=factors, na_action="ignore")
    table = pd.DataFrame(np.asarray(matrix, float), columns=matrix.columns)
    return table.drop(columns="Intercept", errors="ignore"), matrix.model_spec


class Term(NamedTuple):
    factors: list[str]
    columns: list[str]
    causes: list[Read]  # the variables that move it

    @property
    def names(self) -> set[str]:
        return {name for name, _ in self.causes}

    @property
    def backs(self) -> list[int]:
        return sorted({back for _, back in self.causes})


class Design:
    """One side of a formula, learnt from the ``kept`` rows, with their ``values``."""

    def __init__(self, terms: Terms, evaluator: Evaluator, kept: Array) -> None:
        from formulaic import Formula
        from formulaic.parser import types

        self.evaluator, self.kept, self.parts = evaluator, kept, parts_of(terms)
        evaluator.learn(list(self.parts.values()), sample := evaluator.rows[kept])
        self.rows, self.labels = replace(sample, labels=None), sample.index
        factors = {text: self._factor(text, self.rows) for text in self.parts}
        check_room(terms, factors, len(self.labels))

        def by_name(text: str, kind: str) -> Any:
            return types.Factor(text, eval_method=kind.replace("python", "lookup"))

        names = Formula([types.Term(by_name(*own) for own in term) for term in terms])
        self.values, self.spec = _encoded(names, factors, len(self.labels))
        states = ((text, own[1]) for text, own in self.spec.encoder_state.items())
        self.levels = {t: list(s["categories"]) for t, s in states if "categories" in s}
        self._check_levels(factors, self.labels)
        self.terms = [
            Term(texts, list(own.columns), self.reads(texts, causes=True))
            for own in self.spec.structure
            if (texts := [f.expr for f in own.term.factors if f.expr in self.parts])
            if own.columns
        ]

    def reads(self, factors: Iterable[str], *, causes: bool = False) -> list[Read]:
        found = (self.evaluator.reads(self.parts[f], causes=causes) for f in factors)
        return list(dict.fromkeys(chain(*found)))

    def bare(self, text: str) -> str:
        """A column's name without its factors' lags."""
        for factor in sorted(self.parts, key=len, reverse=True):
            text = text.replace(factor, unshifted(self.parts[factor].node))
        return text

    def expanded(self, values: Any) -> Array:
        """Values for the kept rows, with NaN for the frame's others."""
        whole = np.full((len(self.kept), *np.shape(values)[1:]), np.nan)
        whole[self.kept] = values
        return whole

    def _factor(self, text: str, rows: Rows) -> Any:
        with naming(text):
            values = as_column(self.evaluator.value(self.parts[text], rows), rows.index)
        dtype = getattr(values, "dtype", np.dtype(float))
        is_dated = dtype.kind in "mM" or isinstance(dtype, pd.PeriodDtype)
        if is_dated and not hasattr(values, "__formulaic_metadata__"):
            raise ValueError(
                f"{text!r} holds dates or durations, which have no unit. Use a "
                "number such as I(x.dt.days) or I(x.dt.year), or C(x)."
            )
        return values

    def _odd(self, text: str, values: Any, size: int) -> pd.Series:
        """Those of a category's last values that are none of its levels, by place."""
        own = pd.Series(getattr(values, "__wrapped__", values)).iloc[-size:]
        return own.set_axis(range(size)).loc[lambda v: ~v.isin(self.levels[text])]

    def _check_levels(self, factors: dict[str, Any], labels: pd.Index) -> None:
        """formulaic would give a missing or unknown category the reference's zeros."""
        for text in self.levels:
            if (odd := self._odd(text, factors[text], len(labels))).isna().any():
                raise ValueError(
                    f"{text!r} has no category in rows {listed(labels[odd.index])}, as "
                    "for a value outside the bins. Give every row one."
                )
            if len(odd):
                raise ValueError(
                    f"{text!r} has the categories {listed(map(repr, set(odd)))}, "
                    "which are not among its levels and so have no coefficient."
                )

    def at(self, read: Read, values: pd.Series) -> pd.DataFrame:
        """The sample's columns, if one thing that it reads had other values."""
        rows = replace(self.rows, replaced={read: values.reset_index(drop=True)})
        factors = {text: self._factor(text, rows) for text in self.parts}
        self._check_levels(factors, self.labels)
        return _encoded(self.spec, factors, len(self.labels))[0]

    def on(self, other: Rows, is_optional: Array) -> Array:
        """The columns for other rows, with NaN where a term lacks a value.

        So it does in an optional row that it cannot take, as for an unseen category.
        The rows are evaluated below the sample's, and so among all of its categories.
        """
        n, m, factors, known = len(self.labels), len(other.index), {}, dict[str, Any]()

        def below(text: str) -> Any:
            def earlier(back: int) -> Array:
                own = self.rows.earlier(back)
                return np.r_[own, np.where(known[text], other.earlier(back), own[0])]

            return self._factor(text, Rows(other.columns, earlier))

        def odd_among(text: str, places: Array) -> Iterator[Array]:
            """In halves, since one row that a term cannot take raises for them all."""
            known[text] = np.isin(np.arange(m), places)
            try:
                values = below(text)
            except ValueError:
                is_done = len(places) < 2 or next(tries) > _MOST_TRIES
                halves = () if is_done else np.array_split(places, 2)
                yield from [places] * is_done
                yield from chain(*(odd_among(text, half) for half in halves))
            else:
                odd = self._odd(text, values, m) if text in self.levels else {}
                yield np.intersect1d(places, list(odd.keys())).astype(int)

        for text in self.parts:
            has_values, tries = other.know(self.reads([text])), count()
            if (optional := np.flatnonzero(has_values & is_optional)).size:
                has_values[np.concatenate([*odd_among(text, optional)])] = False
            known[text] = has_values
            factors[text] = below(text)
        self._check_levels(factors, other.index)
        table = _encoded(self.spec, factors, n + m)[0].iloc[n:].copy()
        for own, columns, _ in self.terms:
            table.loc[~np.all([known[text] for text in own], axis=0), columns] = np.nan
        table.loc[is_optional] = table[is_optional].replace([np.inf, -np.inf], np.nan)
        return table.to_numpy()
