"""The neighbours' values of a column, so that any package's fit can have WX terms."""

from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import SpregBootWarning, warn
from .._linalg.projection import indicators
from .._models.holes import reciprocal
from .._models.layout import balanced
from .._types import Array
from .alignment import Units
from .arrays import read_columns
from .frames import as_frame, column_or_labels
from .places import Places, places_from
from .row_labels import Rows, read_row_labels
from .weights import WeightsReader

# The share of absent neighbours up to which a slope shrinks by less than about 2%.
_FEW_LINKS = 0.01


def _labels(frame: pd.DataFrame, argument: str, given: Any) -> pd.Series | None:
    if given is None:
        return None
    rows = Rows(np.ones(len(frame), dtype=bool), frame.index, None)
    return read_row_labels(argument, column_or_labels(frame, argument, given), rows)


def _lagged(values: Array, places: Places, frame: pd.DataFrame, w: Any) -> Array:
    """Of (n, c) values, which may have NaN."""
    (T, N), is_known = places.shape, ~np.isnan(values)
    cells = indicators(places.cell, count=T * N).T
    counts = cells @ is_known.astype(float)
    means = cells @ np.where(is_known, values, 0) * reciprocal(counts)
    seen = np.where(counts > 0, means, np.nan)[:, counts.any(axis=0)]
    units = Units.of_rows(frame.index, seen, None)._replace(frame=frame)
    if (own := places.labels) is not None:
        units = Units.of_panel(own.units, seen, places.order, is_by_appearance=True)
    reader = WeightsReader(balanced("none", N, T), units._replace(may_cut=True))
    weights = reader.only("w", w)

    def lag(matrix: Any, table: Array) -> Array:
        periods = np.hstack(list(table.reshape(T, N, -1)))
        return np.vstack(np.hsplit(matrix @ periods, T))

    sums = lag(weights.sparse, means)
    shares = lag(abs(weights.sparse), 1.0 * (counts > 0))
    is_island = np.diff(weights.sparse.indptr) == 0
    is_standardized = weights.is_standardized
    for cut in reader.cuts:
        is_island, is_standardized = is_island & cut.is_intact, cut.is_standardized
    if is_standardized:
        sums *= reciprocal(shares)
    sums[(shares == 0) & ~np.tile(is_island, T)[:, None]] = np.nan
    present = lag(abs(weights.sparse).sign(), 1.0 * (counts > 0))[places.cell]
    links = np.tile(np.diff(weights.sparse.indptr), T)[places.cell] @ (present > 0)
    left = np.where(links > 0, present.sum(axis=0) * reciprocal(1.0 * links), 1).min()
    if (lost := 1 - left * np.prod([1 - c.share for c in reader.cuts])) > _FEW_LINKS:
        warn(
            f"{lost:.0%} of the rows' neighbours have no value, so the lag is that of "
            "the others. If those neighbours exist and are only unobserved, its slope "
            "shrinks towards zero, by about that share or more. Lag the complete "
            "data, or fit ML_SARAR with slx_lags=1, which allows for absent rows.",
            SpregBootWarning,
        )
    return sums[places.cell]


def spatial_lag(
    data: Any, column: Any, w: Any, *, unit: Any = None, time: Any = None
) -> pd.Series | pd.DataFrame:
    """The neighbours' values of a column, period by period.

    With it a fit of any package can have WX terms. Given the weights, `bootstrap` knows
    such a column by its values, and counts it in the impacts.

    Parameters
    ----------
    data : pandas, GeoPandas or Polars frame
        In any order of rows.
    column : str or list of str
        The name of a column of numbers, or several names.
    w : weights
        Used as given. They are matched to `unit`, or else to the frame's index, as in
        `diagnostics`.
    unit, time : str or sequence, optional
        Where on the map each row lies, and when. Rows that share a unit and a period
        enter by their mean. Without `unit`, each row is a unit.

    Returns
    -------
    pandas.Series
        On the frame's index, and named like ``W_post``. For several names, a frame.

    Warns
    -----
    SpregBootWarning
        If over 1% of the rows' neighbours are absent, which shrinks the lag's slope.

    Notes
    -----
    A neighbour is absent if it has no value in that period. The lag is then the
    average of the others if `w` is row-standardized, and else their weighted sum. It
    is NaN if none is left, and in a row with no unit or period. An island's is zero.

    Examples
    --------
    >>> import spreg_boot
    >>> data, w = spreg_boot.load_castle()
    >>> near = spreg_boot.spatial_lag(data, "post", w, unit="state", time="year")
    >>> near[data["state"] == "GA"].round(1).tolist()
    [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.2, 0.6, 0.8, 0.8, 0.8]
    """
    frame = as_frame(data)
    names = [column] if isinstance(column, str) else column
    if not (isinstance(names, list | tuple | pd.Index) and len(names)):
        raise TypeError("column must be the name of a column, or a list of names.")
    table = {name: column_or_labels(frame, "column", str(name)) for name in names}
    values = read_columns("data", pd.DataFrame(table), None, "", allow_nan=True).values
    labels = [_labels(frame, "unit", unit), _labels(frame, "time", time)]
    is_placed = np.ones(len(frame), dtype=bool)
    for own in labels:
        is_placed &= True if own is None else own.notna().to_numpy()
    unit, time = (None if own is None else own[is_placed] for own in labels)
    places = places_from(unit, time, int(is_placed.sum()))
    found = np.full(values.shape, np.nan)
    found[is_placed] = _lagged(values[is_placed], places, frame, w)
    lags = pd.DataFrame(found, frame.index, [f"W_{name}" for name in table])
    return lags.iloc[:, 0] if isinstance(column, str) else lags
