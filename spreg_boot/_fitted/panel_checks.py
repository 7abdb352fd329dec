"""Signs that a panel's rows or regressors are not what the model needs."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import special

from .._exceptions import AlignmentWarning, BootstrapWarning, warn
from .._inputs import alignment
from .._inputs.own_lags import lags_by_weights
from .._linalg.basis import column_slices
from .._linalg.weights import Weights
from .._models.absorbed import Absorbed
from .._models.layout import Layout
from .._types import Array
from .methods import Nonlinear
from .outcome_lags import near_lags_of_y, outcomes_of
from .record import Fitted

_NICKELL = (
    "Column {!r} holds an earlier period's {}. With unit effects that biases the "
    "estimates, by about 1/T. The bootstrap does not correct this bias, so the "
    "estimates get no intervals. Use DynamicPanel, which adds and corrects for that "
    "lag itself in a linear model."
)


def _left_over(table: Array, w: Weights, *, unit_effects: bool) -> Array:
    """What effects and the spatial lag leave of (N, T, c) values' squares, (c,)."""

    def within(values: Array) -> Array:
        values = values - values.mean(axis=0)
        values = values - unit_effects * values.mean(axis=1, keepdims=True)
        return values.reshape(-1, table.shape[2])

    own, lagged = within(table), within(w @ np.ascontiguousarray(table))
    explained = (own * lagged).sum(axis=0) ** 2 / ((lagged**2).sum(axis=0) + 1e-12)
    return (own**2).sum(axis=0) - explained + 1e-9 * len(own)


def check_stacking(values: Array, w: Weights) -> list[str]:
    """Warn if the rows of a spreg panel look sorted by unit, and say so in a note.

    Each column's normal scores are fitted by effects and their spatial lag, under
    either reading of the rows. The two models are as large as each other, so their
    likelihoods tell which reading is right. In a small panel the unit effects add so
    much noise that the models without them are heard too.
    """
    N, T = w.n, len(values) // w.n
    table = values.reshape(T, N, -1)
    # Period dummies and trends fit the stated reading exactly, and would decide alone.
    table = table[..., np.ptp(table, axis=1).any(axis=0)]
    if not table.size:
        return []
    # spreg's ML fits keep y and x without the means of the stated units.
    is_demeaned = (np.abs(table.mean(axis=0)) <= 1e-6 * table.std(axis=(0, 1))).all()
    ranks = pd.DataFrame(table.reshape(T * N, -1)).rank().to_numpy()
    scores = special.ndtri(ranks / (T * N + 1))
    readings = scores.reshape(T, N, -1).swapaxes(0, 1), scores.reshape(N, T, -1)

    def evidence(*, unit_effects: bool) -> float:
        """The log-likelihood ratio, over the spread that the effects give it."""
        stated, other = (_left_over(r, w, unit_effects=unit_effects) for r in readings)
        if unit_effects and is_demeaned:  # so the stated effects found nothing to fit
            stated = stated * (T - 1) / T
        ratio = (N - 1) * (T - unit_effects) * np.log(stated / other).sum() / 2
        # The lag counts each link twice, and so adds the variance of four effects.
        return ratio / np.sqrt((N * unit_effects + T + 4) * len(stated))

    whole, spatial = evidence(unit_effects=True), evidence(unit_effects=False)
    if max(whole, spatial if whole > 0 else 0) <= alignment.CLEARLY:
        return []
    message = (
        "The rows look sorted by unit, but spreg reads them in order of period: every "
        "unit of the first period, then the next. If so the model itself is wrong. "
        "Sort by period and then unit, or fit ML_SARAR with unit= and time=."
    )
    warn(message, AlignmentWarning)
    return [message]


def _within(table: Array) -> Array:
    """A (periods, units) table without the means of its periods, and of its units."""
    table = table - table.mean(axis=1, keepdims=True)
    return (table - table.mean(axis=0) if len(table) > 1 else table).ravel()


def _is_same(left: Array, right: Array) -> bool:
    """Up to scale, fixed effects and rounding."""
    one, other = _within(left), _within(right)
    size = np.linalg.norm(one) * np.linalg.norm(other)
    is_noise = size <= 1e-16 * np.linalg.norm(left) * np.linalg.norm(right)
    return not is_noise and one.size > 9 and abs(one @ other) > 0.999 * size


def _copies_periods(own: Array, source: Array) -> bool:
    """Whether most periods of one table are other periods of the second, in any order.

    That finds a time lag among periods whose labels do not sort, such as month names.
    """
    left, right = (
        centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-300)
        for centred in (t - t.mean(axis=1, keepdims=True) for t in (own, source))
    )
    is_own = np.abs((left * right).sum(axis=1)) > 1 - 1e-9
    nearest = [
        np.abs(left[part] @ right.T).max(axis=1)
        for part in column_slices(len(right), len(left))
    ]
    is_copy = (np.concatenate(nearest) > 1 - 1e-9) & ~is_own
    return own.shape[1] > 3 and is_copy.mean() > 0.5


def _holds_earlier(own: Array, source: Array) -> bool:
    """Both are (periods, units). A growth regression's y is the level's change."""
    lags = range(1, min(len(own), 4))
    return (
        any(_is_same(own[lag:], source[:-lag]) for lag in lags)
        or _is_same(np.diff(own, axis=0), source[:-1])
        or _copies_periods(own, source)
    )


def _holds_observed(own: Array, source: Array, is_seen: Array) -> bool:
    """The same among the cells of a panel with holes whose earlier cell is observed."""
    for lag in range(1, min(len(own), 4)):
        both = is_seen[lag:] & is_seen[:-lag]
        pair = own[lag:][both], source[:-lag][both]
        varies = both.sum() > 9 and all(map(np.ptp, pair))
        if varies and abs(np.corrcoef(*pair)[0, 1]) > 1 - 1e-9:
            return True
    return False


def _moves_with(values: Array, other: Array, is_used: Array) -> bool:
    """Whether one (periods, units) table only rises, or only falls, with another."""
    values, other = values[is_used], other[is_used]
    if is_used.any(axis=0).sum() < 3 or len(values) < 10:
        return False
    for cells in (slice(None, None, len(values) // 50 + 1), slice(None)):
        steps = np.diff(values[cells][other[cells].argsort()])  # a few rule out most
        steps = steps[np.abs(steps) > 1e-9 * np.abs(values).max()]
        if 2 * len(steps) < len(other[cells]) or steps.min() * steps.max() < 0:
            return False
    return True


def _holds_function(own: Array, source: Array, is_seen: Array) -> bool:
    """The same for a transform of the last y, or of the level of which y is the growth.

    A slope for each group leaves the column zero in the other groups.
    """
    is_used = is_seen[1:] & is_seen[:-1] & (own[1:] != 0)
    forms = [own[1:], np.diff(own, axis=0)]
    if (own > 0).all():
        forms.append(own[1:] / own[:-1])
    return any(_moves_with(form, source[:-1], is_used) for form in forms)


def _has_unit_effects(layout: Layout, x: Array, order: Array) -> bool:
    """Absorbed, or as columns that are constant over time and tell all units apart."""
    if layout.unit_effects:
        return True
    if len(x) == layout.units or x.shape[1] < layout.units / 2:
        return False
    table = x.reshape(-1, layout.units, x.shape[1])
    is_seen = (order >= 0).reshape(*table.shape[:2], 1)
    low = table.min(axis=0, where=is_seen, initial=np.inf)[is_seen.any(axis=(0, 2))]
    high = table.max(axis=0, where=is_seen, initial=-np.inf)[is_seen.any(axis=(0, 2))]
    return bool((low == high).all(axis=0).sum() >= len(low) - 1)


def dynamic_cautions(
    layout: Layout,
    y: Array,
    x: Array,
    names: list[str],
    weights: Iterable[Weights],
    order: Array,
) -> list[str]:
    """A caution for each regressor that is an earlier y, if there are unit effects.

    Rows are stacked period by period. The bias is Nickell's (1981).
    """
    if not _has_unit_effects(layout, x, order):
        return []
    table, is_seen = y.reshape(-1, layout.units), order.reshape(-1, layout.units) >= 0
    lagged = (("spatial lag of y", (w.plain @ table.T).T) for w in weights)
    sources = [("y", table), *lagged]
    cautions = []
    for name, column in zip(names, x.T, strict=False):
        own = column.reshape(table.shape)
        for words, source in sources:
            if (
                _holds_earlier(own, source)
                or _holds_function(own, source, is_seen)
                or (not is_seen.all() and _holds_observed(own, source, is_seen))
            ):
                cautions.append(_NICKELL.format(name, words))
                break
    return cautions


def _follows_rows(column: Array, y: Array, levels: Array) -> bool:
    """Whether a column repeats the y of its level's other rows, but for a first few.

    That needs no periods. A level of many units would have a first row for each.
    """
    own, theirs = (pd.MultiIndex.from_arrays([levels, v]) for v in (column, y))
    is_copy = own.isin(theirs) & (column != y)
    return bool(is_copy.mean() > 0.4 and (~is_copy).sum() < 3 * (levels.max() + 1))


def _cautions_by_rows(layout: Absorbed, names: list[str]) -> list[str]:
    """Those of ``dynamic_cautions`` that the rows show, whatever their cells are."""
    rows, values = layout.source, pd.Index(layout.source.y).unique()
    if 2 * len(values) < len(rows.y):  # such a y repeats itself by chance
        return []
    return [
        _NICKELL.format(name, "y")
        for name, column in zip(names, rows.x.T, strict=False)
        if (values.get_indexer(column[:: len(column) // 1000 + 1]) >= 0).any()
        if any(_follows_rows(column, rows.y, own) for own in rows.effects.values())
    ]


def is_serially_correlated(layout: Layout, residuals: Array) -> bool:
    """Whether a unit's successive residuals are alike, by a one-sided test at 1%.

    The residuals are in the layout's rows. Each unit's term has mean zero whatever its
    variance, and allows for the correlation that removing its mean brings.
    """
    if layout.rows < 2 * layout.units:
        return False
    e = layout.restore(residuals).reshape(-1, layout.units)
    terms = (e[1:] * e[:-1]).sum(axis=0)
    if layout.unit_effects:
        counts = np.count_nonzero(e, axis=0)
        pairs = np.count_nonzero(e[1:] * e[:-1], axis=0)
        terms += np.square(e).sum(axis=0) * pairs / np.maximum(counts * (counts - 1), 1)
    return bool(terms.sum() > special.ndtri(0.99) * np.linalg.norm(terms))


def biases_of(fitted: Fitted, weights: tuple[Weights, ...]) -> list[str]:
    """The ``dynamic_cautions`` of a static model."""
    if fitted.spec.lags_in_time:
        return []
    # An instrumented lag has no such bias.
    data, exogenous = fitted.data, fitted.method.as_given(fitted)[1]
    rest = exogenous, data.names, weights, data.order
    found = (dynamic_cautions(data.layout, y, *rest) for y in outcomes_of(fitted))
    cautions = next(filter(None, found), [])
    if not cautions and isinstance(data.layout, Absorbed):
        return _cautions_by_rows(data.layout, data.names)
    return cautions


def cautions_of(fitted: Fitted, weights: tuple[Weights, ...]) -> list[str]:
    """Warn of what is amiss in a fitted model, and return that for its notes."""
    notes, cautions = [], biases_of(fitted, weights)
    if (
        not fitted.data.layout.supports("one map")
        and fitted.data.panel is None
        and weights
    ):
        # A spatial lag is smoother than the check's model allows, in any order.
        data = fitted.data
        lags = lags_by_weights(data.x, weights, data.order, ()).values()
        x = np.delete(data.x, [one.column for own in lags for one in own], axis=1)
        notes = check_stacking(np.column_stack([data.y, x]), weights[0])
    if not isinstance(fitted.method, Nonlinear):
        cautions = cautions + near_lags_of_y(fitted, weights)
    for caution in cautions:
        warn(caution, BootstrapWarning)
    return notes + cautions
