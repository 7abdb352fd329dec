"""Spatial lags that the user made, and that a formula then moves or transforms.

In ``bs(x) + Wx`` or ``x + lag(Wx)`` no column is the lag of another, so the lags are
sought among the formula's variables. If one enters linearly, its columns join the rows
of its source in the impacts. Otherwise the source has none: the impacts are built for
W diag(d), and such a term gives diag(d) W.
"""

import re
from collections import Counter
from collections.abc import Sequence
from math import inf

import numpy as np

from .._inputs.arrays import Timings
from .._inputs.derivatives import Variable, shifted_name
from .._inputs.likely_lags import with_other_shares
from .._inputs.own_lags import OwnLag, lags_by_weights
from .._linalg.weights import Weights
from .._models.cells import stacked
from .._types import Array
from .data import Data

_Changes = dict[str, dict[str, Array]]  # the derivatives, by their names


def _is_row_of(name: str, row: str, timings: Timings) -> bool:
    return row == name or timings.get(row, ("",))[0] == name


def _linear(
    own: Variable, columns: list[str], timings: Timings
) -> list[tuple[str, int, float]] | None:
    """Each column with a lag in time and its factor, if all are sums of such lags."""
    if not all(_is_row_of(own.name, column, timings) for column in columns):
        return None
    return [
        (column, *pair)
        for column in columns
        for pair in timings.get(column, ("", {0: 1.0}))[1].items()
    ]


def _rows_of(name: str, derivatives: _Changes) -> list[str]:
    """The rows of the impacts that differentiate a variable, in any period."""
    own = re.escape(name)
    pattern = rf"{own}|(lag|lead)\({own}(, \d+)?\)"
    return [row for row in derivatives if re.fullmatch(pattern, row)]


def _relatives(own: Variable, variables: list[Variable]) -> list[str]:
    """The variables that it is made of, or the transforms that are made of it."""
    made = [other.name for other in variables if own.name in other.made_of]
    return [name for name in (*own.made_of, *made) if name != own.name]


def _joined(
    source: Variable,
    lags: list[tuple[Variable, OwnLag]],
    derivatives: _Changes,
    timings: Timings,
) -> list[tuple[str, int, int, float]] | None:
    """The columns that join the source's rows, with a lag, a power and a factor."""
    rows = _rows_of(source.name, derivatives)
    derived = {column for row in rows for column in derivatives[row]}
    rest = [column for column in source.columns if column not in derived]
    parts = [(_linear(source, rest, timings), 0, 1.0)]
    parts += [(_linear(v, v.columns, timings), o.power, o.factor) for v, o in lags]
    if any(own is None for own, _, _ in parts):
        return None
    return [
        (column, back, power, factor * share)
        for own, power, factor in parts
        for column, back, share in own or ()
    ]


def _with_unknown(
    found: dict[Weights, list[OwnLag]],
    weights: Sequence[Weights],
    sources: dict[int, int],
    variables: list[Variable],
    names: list[str],
    derivatives: _Changes,
) -> dict[Weights, list[OwnLag]]:
    """With no impacts for the ``sources`` of lags that have other shares."""
    new = []
    for lag, source in ((variables[j], variables[i]) for j, i in sources.items()):
        if not (lag.columns and source.name):
            continue
        family = lag.name, source.name, *_relatives(source, variables)
        rows = [row for name in family for row in _rows_of(name, derivatives)]
        j, pair = names.index(lag.columns[0]), (lag.name, source.name)
        rows += lag.columns + source.columns
        new += [OwnLag(j, j, 1, None, row, pair) for row in rows]
    if not new:
        return found
    w = next(iter(found), weights[0].plain)
    return found | {w: found.get(w, []) + new}


def with_lagged_variables(
    found: dict[Weights, list[OwnLag]],
    data: Data,
    names: list[str],
    weights: Sequence[Weights],
    timings: Timings,
    thinned: float = 0.0,
) -> dict[Weights, list[OwnLag]]:
    """The lags ``found`` among the columns, and those among a formula's variables.

    The formula's ``timings`` gain the rows that this adds to the impacts.
    """
    variables = [
        Variable(name, values, made_of, [c for c in columns if c in names])
        for name, values, made_of, columns in data.variables
    ]
    if len(variables) < 2:
        variables = [Variable(name, data.y[:0], [name], [name]) for name in names]
        taken = [one.column for lags in found.values() for one in lags]
        taken += [j for j, name in enumerate(names) if not name]
        others = with_other_shares(data.x, weights, data.order, data.cuts, taken)
        return _with_unknown(found, weights, others, variables, names, {})
    order, derivatives = data.order, dict(data.derivatives)
    derived = {column for changes in derivatives.values() for column in changes}
    values = stacked(np.column_stack([own.values for own in variables]), order, np.nan)
    seen = np.where(np.isfinite(values).all(axis=1), order, -1)
    values[seen < 0] = 0
    found = dict(found)
    proved = {names[one.column] for own in found.values() for one in own}
    weights = weights if (seen >= 0).any() else ()
    among = lags_by_weights(values, weights, seen, data.cuts, thinned)
    for w, every in among.items():
        for place in dict.fromkeys(one.source for one in every):
            source, known = variables[place], found.get(w, [])
            lags = [(variables[o.column], o) for o in every if o.source == place]
            lags = [(own, one) for own, one in lags if own.made_of == [own.name]]
            columns = [column for own, _ in lags for column in own.columns]
            # A sum of lags, as of a logarithm and its square, may only be near it.
            counts = Counter(names[one.column] for one in known)
            most = Counter(own.name for own in (variables[o.column] for o in every))
            if all(
                0 < counts[c] <= most.get(c, inf) and c not in derived for c in columns
            ):
                continue  # each is the lag of another column
            new, pair = [], (lags[0][0].name, source.name)
            # A lag that joins the row of p is not in that of np.log(p), or the reverse.
            lost = [
                (row, name)
                for name in _relatives(source, variables)
                for row in _rows_of(name, derivatives)
            ]
            if joined := _joined(source, lags, derivatives, timings):
                known = [one for one in known if names[one.column] not in columns]
                for column, back, power, factor in joined:
                    j, row = names.index(column), shifted_name(source.name, back)
                    new.append(OwnLag(j, j, power, factor, row, pair))
                    timings |= {row: (source.name, {back: 1.0})} if back else {}
            else:
                for own in (source, *(own for own, _ in lags)):
                    rows = [*own.columns, *_rows_of(own.name, derivatives)]
                    lost += [(row, source.name) for row in rows]
            j = names.index(columns[0])
            new += [OwnLag(j, j, 0, None, row, (*pair, name)) for row, name in lost]
            found[w] = known + new
    taken = [one.column for lags in among.values() for one in lags]
    taken += [j for j, own in enumerate(variables) if own.name in proved]
    others = with_other_shares(values, weights, seen, data.cuts, taken)
    return _with_unknown(found, weights, others, variables, names, derivatives)


def lagged_by_hand(
    data: Data, weights: tuple[Weights, ...], timings: Timings
) -> dict[Weights, list[OwnLag]]:
    """Those among the regressors of our own fit, by the matrix that made them."""
    found = lags_by_weights(data.x, weights, data.order, data.cuts)
    regressors = {chain[0] for chain in data.chains or ()}
    given = {
        w: [one for one in own if {one.column, one.source} <= regressors]
        for w, own in found.items()
    }
    given = {w: own for w, own in given.items() if own}
    names = [name if j in regressors else "" for j, name in enumerate(data.names)]
    return with_lagged_variables(given, data, names, weights, timings)


def columns_from_lags(data: Data, weights: Sequence[Weights]) -> dict[int, str]:
    """The columns that a formula makes from a spatial lag, each with its source."""
    if not data.variables:
        return {}
    found = with_lagged_variables({}, data, data.names, weights, {}).values()
    proved = (one for own in found for one in own if one.factor or not one.power)
    sources = {one.pair[0]: one.pair[1] for one in proved}
    return {
        data.names.index(column): sources[name]
        for name, _, _, columns in data.variables
        for column in columns
        if name in sources and column in data.names
    }


def timings_of(data: Data) -> Timings:
    """Those of our own formula's columns that only move a variable in time."""
    found = Timings()
    for column in data.names if data.origin and data.origin.formula else ():
        if own := re.fullmatch(r"(lag|lead|diff)\((\w+)(?:, (\d+))?\)", column):
            k = int(own[3] or 1)
            factors = {"lag": {k: 1.0}, "lead": {-k: 1.0}, "diff": {0: 1.0, k: -1.0}}
            found[column] = own[2], factors[own[1]]
    return found
