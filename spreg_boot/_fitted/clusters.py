"""Read ``cluster=``: a label for each row, which must hold whole units."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._inputs.frames import listed
from .._inputs.row_labels import read_row_labels
from .._models.cells import stacked
from .._types import Array
from .record import Fitted

# With fewer clusters, random signs give too few distinct draws for a 5% test, and no
# method is reliable (Cameron, Gelbach and Miller 2008).
FEW_CLUSTERS = 12


def _of_rows(fitted: Fitted, cluster: Any) -> pd.Series:
    """The labels of the rows that the model uses, in the user's order."""
    return read_row_labels("cluster", cluster, fitted.data.rows)


def with_clusters(fitted: Fitted, cluster: Any) -> Fitted:
    """The model, with the clusters in its layout and in its ``facts``."""
    return _clustered(
        fitted,
        _of_rows(fitted, cluster),
        fitted.data.layout.fitted_exactly(fitted.data.x),
        "cluster",
    )


def ways_of_clustering(fitted: Fitted, cluster: Any) -> list[Fitted]:
    """The model under ``cluster`` and under the fit's own, the coarsest first."""
    given = [] if cluster is None else [(_of_rows(fitted, cluster), "cluster")]
    given += [(labels, "The fit's own clustering") for labels in fitted.data.clusters]
    is_exact = (
        fitted.data.layout.fitted_exactly(fitted.data.x) if given else np.empty(0)
    )
    ways: dict[Any, Fitted] = {}
    for labels, what in given:
        way = _clustered(fitted, labels, is_exact, what)
        ways.setdefault(way.data.layout, way)
    return sorted(ways.values(), key=lambda way: way.data.layout.groups)


def _clustered(fitted: Fitted, labels: pd.Series, is_exact: Array, what: str) -> Fitted:
    data, codes = fitted.data, pd.factorize(labels)[0]
    if (codes < 0).any():
        raise ValueError(
            f"{what} is missing in rows {listed(labels.index[codes < 0])}."
        )
    table = stacked(codes, data.order, -1).reshape(-1, data.layout.units)
    own = table.max(axis=0)
    is_split = ((table >= 0) & (table != own)).any(axis=0)
    if (unit := data.unit_of_rows) is not None:
        is_split[unit[codes != own[unit]]] = True
    if is_split.any():
        units = data.panel.units if data.panel else np.arange(len(own))
        raise ValueError(
            "A panel's clusters must hold whole units, and these are in more than one: "
            f"{listed(units[is_split])}. Clusters of periods are not built. If the "
            "model is spreg's, its rows run period by period."
        )
    # A cluster whose rows all have no residual says nothing of any variance. It joins
    # another, to whose sums it adds zeros.
    counts = (table >= 0) & ~is_exact.reshape(table.shape)
    is_real = np.isin(own, table[counts])
    # Numbered as the units first meet them, so that the rows' order moves no draw.
    clusters = pd.factorize(np.where(is_real, own, own[is_real.argmax()]))[0]
    empty = len(np.unique(own[~is_real & (own >= 0)]))
    if (count := int(clusters.max()) + 1) < 3:
        raise ValueError(
            f"{what} has {'one cluster' if count == 1 else 'two clusters'}"
            + f", besides {empty} that the model fits exactly" * bool(empty)
            + ". Errors that may be correlated in any way within so few leave nothing "
            "to estimate a variance from. Use smaller clusters, or none."
        )
    name = None if labels.name is None else str(labels.name)
    return replace(
        fitted,
        data=replace(data, layout=replace(data.layout, clusters=clusters)),
        facts=fitted.facts
        | {
            "clusters": count,
            "cluster_name": name,
            "empty_clusters": empty,
            "rows_with_residuals": int(counts.sum()),
            "units_with_residuals": int(counts.any(axis=0).sum()),
        },
    )


def clusters_in_words(facts: dict[str, Any]) -> str:
    name, empty = facts["cluster_name"], facts["empty_clusters"]
    return (
        f"{facts['clusters']} clusters"
        + (f" of {name}" if name else "")
        + (f" (not counting {empty} that the model fits exactly)" if empty else "")
    )


def few_clusters(fitted: Fitted) -> list[str]:
    """A warning, if there are clusters and they are few."""
    if (count := fitted.facts.get("clusters", FEW_CLUSTERS)) >= FEW_CLUSTERS:
        return []
    return [
        f"There are only {count} clusters. With fewer than {FEW_CLUSTERS}, clustered "
        "intervals and tests are unreliable, and random signs give few distinct draws."
    ]
