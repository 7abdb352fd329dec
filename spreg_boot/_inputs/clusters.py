"""Read ``cluster=``: a label for each row, which must hold whole units."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._linalg.basis import Design
from .._models.cells import stacked
from .._types import Array
from .frames import from_polars, is_polars, listed, unpacked_index
from .labels import by_label, is_positional
from .user_model import UserModel

# With fewer clusters, random signs give too few distinct draws for a 5% test, and no
# method is reliable (Cameron, Gelbach and Miller 2008).
FEW_CLUSTERS = 12


def _one_column(cluster: Any) -> Any:
    if isinstance(cluster, pd.DataFrame) and cluster.shape[1] == 1:
        return cluster.iloc[:, 0]
    if isinstance(cluster, np.ndarray) and cluster.shape[1:] == (1,):
        return cluster[:, 0]
    if isinstance(cluster, pd.MultiIndex):
        if cluster.nlevels == 1:
            return cluster.get_level_values(0)
        raise ValueError(
            f"cluster is an index with {cluster.nlevels} levels. For one of them pass "
            "cluster.get_level_values(0), and for a cluster of each combination, "
            "cluster.factorize()[0]."
        )
    if isinstance(cluster, str) or np.ndim(cluster) != 1:
        raise ValueError(
            "cluster must hold one label for each row, as data['state'] does. A model "
            "does not keep its frame, and clusters in two ways at once are not built."
        )
    return cluster


def _of_rows(user: UserModel, cluster: Any) -> pd.Series:
    """The labels of the rows that the model uses, in the user's order."""
    cluster, n = _one_column(cluster), user.n
    kept = user.origin.rows["kept"] if user.origin else None
    kept = np.ones(n, dtype=bool) if kept is None else kept
    if isinstance(cluster, pd.Series) and user.origin and user.origin.labels:
        index = unpacked_index(user.origin.labels)
        only_counts = index.dtype.kind in "iu" and is_positional(index.sort_values())
        if len(cluster) > len(index) and only_counts:
            raise ValueError(
                f"cluster has {len(cluster)} labels, and the model's data {len(index)} "
                "rows. Their index only counts them, as after reset_index(), so it "
                "does not say which they are. Take cluster from the fitted frame."
            )
        # Where it has them, the kept rows' labels suffice.
        is_unique = cluster.index.is_unique and index[kept].isin(cluster.index).all()
        own = index if len(cluster) == len(index) and not is_unique else index[kept]
        cluster = by_label(cluster, own, "cluster")
    labels = from_polars(cluster) if is_polars(cluster) else pd.Series(cluster)
    if len(labels) not in (n, len(kept)):
        raise ValueError(f"cluster has {len(labels)} labels, and the model {n} rows.")
    return labels if len(labels) == n else labels[kept]


def _fitted_exactly(user: UserModel) -> Array:
    """The cells that would have no residual whatever y was, such as a unit's only row.

    Holes are among them.
    """
    layout = user.layout
    probes = np.random.default_rng(0).normal(size=(len(user.y), 2))
    rest = Design(layout.transform(user.x)).residuals(layout.transform(probes))
    return np.abs(layout.restore(rest)).max(axis=1) < 1e-7


def with_clusters(user: UserModel, cluster: Any) -> UserModel:
    """The model, with the clusters in its layout and in its ``facts``."""
    return _clustered(user, _of_rows(user, cluster), _fitted_exactly(user), "cluster")


def ways_of_clustering(user: UserModel, cluster: Any) -> list[UserModel]:
    """The model under ``cluster`` and under the fit's own, the coarsest first."""
    given = [] if cluster is None else [(_of_rows(user, cluster), "cluster")]
    given += [(labels, "The fit's own clustering") for labels in user.clusters]
    is_exact = _fitted_exactly(user) if given else np.empty(0)
    ways: dict[Any, UserModel] = {}
    for labels, what in given:
        way = _clustered(user, labels, is_exact, what)
        ways.setdefault(way.layout, way)
    return sorted(ways.values(), key=lambda way: way.layout.groups)


def _clustered(
    user: UserModel, labels: pd.Series, is_exact: Array, what: str
) -> UserModel:
    codes = pd.factorize(labels)[0]
    if (codes < 0).any():
        raise ValueError(
            f"{what} is missing in rows {listed(labels.index[codes < 0])}."
        )
    table = stacked(codes, user.order, -1).reshape(-1, user.layout.units)
    own = table.max(axis=0)
    if (is_split := ((table >= 0) & (table != own)).any(axis=0)).any():
        units = pd.Index(user.panel["unit_labels"] if user.panel else range(len(own)))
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
        user,
        layout=replace(user.layout, clusters=clusters),
        facts=user.facts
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


def few_clusters(user: UserModel) -> list[str]:
    """A warning, if there are clusters and they are few."""
    if (count := user.facts.get("clusters", FEW_CLUSTERS)) >= FEW_CLUSTERS:
        return []
    return [
        f"There are only {count} clusters. With fewer than {FEW_CLUSTERS}, clustered "
        "intervals and tests are unreliable, and random signs give few distinct draws."
    ]
