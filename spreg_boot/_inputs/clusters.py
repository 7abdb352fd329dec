"""Read ``cluster=``: a label for each row, which must hold whole units."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._models.cells import stacked
from .frames import from_polars, is_polars, listed, unpacked_index
from .labels import by_label
from .user_model import UserModel

# With fewer clusters, random signs give too few distinct draws for a 5% test, and no
# method is reliable (Cameron, Gelbach and Miller 2008).
FEW_CLUSTERS = 12


def _one_column(cluster: Any) -> Any:
    if isinstance(cluster, pd.DataFrame) and cluster.shape[1] == 1:
        return cluster.iloc[:, 0]
    if isinstance(cluster, np.ndarray) and cluster.shape[1:] == (1,):
        return cluster[:, 0]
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
        # Where it has them, the kept rows' labels suffice.
        is_unique = cluster.index.is_unique and index[kept].isin(cluster.index).all()
        own = index if len(cluster) == len(index) and not is_unique else index[kept]
        cluster = by_label(cluster, own, "cluster")
    labels = from_polars(cluster) if is_polars(cluster) else pd.Series(cluster)
    if len(labels) not in (n, len(kept)):
        raise ValueError(f"cluster has {len(labels)} labels, and the model {n} rows.")
    return labels if len(labels) == n else labels[kept]


def with_clusters(user: UserModel, cluster: Any) -> UserModel:
    """The model, with the clusters in its layout and in its ``facts``."""
    labels = _of_rows(user, cluster)
    codes = pd.factorize(labels)[0]
    if (codes < 0).any():
        raise ValueError(
            f"cluster is missing in rows {listed(labels.index[codes < 0])}."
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
    # Numbered as the units first meet them, so that the rows' order moves no draw.
    clusters = pd.factorize(np.where(own < 0, own[own >= 0][0], own))[0]
    if (count := int(clusters.max()) + 1) < 3:
        raise ValueError(
            f"cluster has {'one cluster' if count == 1 else 'two clusters'}. Errors "
            "that may be correlated in any way within so few leave nothing to estimate "
            "a variance from. Use smaller clusters, or leave cluster out."
        )
    name = None if labels.name is None else str(labels.name)
    return replace(
        user,
        layout=replace(user.layout, clusters=clusters),
        facts=user.facts | {"clusters": count, "cluster_name": name},
    )


def clusters_in_words(facts: dict[str, Any]) -> str:
    name = facts["cluster_name"]
    return f"{facts['clusters']} clusters" + (f" of {name}" if name else "")


def few_clusters(user: UserModel) -> list[str]:
    """A warning, if there are clusters and they are few."""
    if (count := user.facts.get("clusters", FEW_CLUSTERS)) >= FEW_CLUSTERS:
        return []
    return [
        f"There are only {count} clusters. With fewer than {FEW_CLUSTERS}, clustered "
        "intervals and tests are unreliable, and random signs give few distinct draws."
    ]
