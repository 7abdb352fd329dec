"""The tests whose null allows any correlation within a cluster."""

import numpy as np
import pytest
import spreg

import spreg_boot as sb
from spreg_boot._bootstrap.draws import Draws
from spreg_boot._models.layout import Layout
from studies import maps

from .. import dense
from ..dense_panels import dummies
from ..helpers import flat, long_frame, panel_fit, with_holes


def by_definition(e, W, member, linear=0):
    """``member`` has a column for each cluster."""
    own = member * e[:, None]
    pairs = np.triu(own.T @ (W + W.T) @ own, 1)
    sums = own.T @ (linear + 0 * e)
    return (pairs.sum() + sums.sum()) / np.sqrt(np.sum(pairs**2) + sums @ sums)


def test_statistics_and_a_draw_from_their_definitions():
    data, W = maps.table_of("mobility"), maps.weights("mobility").sparse.toarray()
    ols, states = spreg.OLS(data["am"], data[["gini"]]), data["state"].factorize()[0]
    found = sb.diagnostics(ols, W, 39, cluster=data["state"], seed=0)
    e, member, M = (
        ols.u[:, 0],
        np.eye(states.max() + 1)[states],
        dense.annihilator(ols.x),
    )
    assert found["lme"].z == pytest.approx(by_definition(e, W, member))
    assert found["lml"].z == pytest.approx(
        by_definition(e, W, member, M @ W @ ols.predy[:, 0])
    )
    assert found["lmwx"].z == pytest.approx(
        by_definition(e, 0 * W, member, M @ W @ data["gini"])
    )
    signs = Draws("rademacher", 0, 39, Layout(693, clusters=states)).numbers(0)[:, 0]
    draw = by_definition(M @ (e * signs[states]), W, member)
    assert found["lme"].null_distribution[0] == pytest.approx(draw)
    assert found.comparison is None and {row.form for row in found} == {"het"}
    assert np.isfinite(found.to_frame()["p_bootstrap"]).all() and len(found) == 10
    assert "clusters of state" in flat(found) and found.scheme == "rr"
    named = sb.diagnostics(ols, W, 39, tests="spillovers", cluster=states, seed=0)
    assert np.isfinite(named.spillovers).all()


@pytest.mark.parametrize("share", [0, 0.1])
def test_a_panels_clusters_hold_all_of_their_periods(share):
    frame, W1, _ = long_frame(40, 4)
    seen = with_holes(frame, share)
    fit, rows = panel_fit(seen, [], [], effects="both"), seen.index
    found = sb.diagnostics(fit, W1, 0, cluster=frame["id"] // 3)
    member = np.eye(14)[seen["id"] // 3]
    W = np.kron(np.eye(4), W1)[rows][:, rows]
    M = dense.annihilator(np.c_[dummies(40, 4, "both")[rows], seen[["a", "b"]]])
    assert found["lme"].z == pytest.approx(by_definition(M @ seen["y"], W, member))


def test_what_clusters_do_not_serve():
    frame, W1, _ = long_frame()
    fit, groups = panel_fit(frame, [], []), frame["id"] // 2
    for model, options, message in (
        (panel_fit(frame, W1, []), {}, "not built after"),
        (fit, {"forms": "classic"}, "None of the forms"),
        (fit, {"resampling": "iid"}, "rademacher"),
        (fit, {"full": "ml"}, "not built with holes or clusters"),
    ):
        with pytest.raises(ValueError, match=message):
            sb.diagnostics(model, W1, cluster=groups, **options)
    asked = sb.diagnostics(fit, W1, 39, cluster=groups, compare=True, seed=0)
    assert "no verdict" in flat(asked)
    inside = np.kron(np.eye(15), [[0, 1], [1, 0]])
    row = sb.diagnostics(fit, inside, 39, cluster=groups, tests="lme", seed=0)["lme"]
    assert np.isnan(row.p_bootstrap) and "no link joins two clusters" in row.note
    with pytest.warns(sb.BootstrapWarning, match="only 5 clusters"):
        sb.diagnostics(fit, W1, 39, cluster=groups % 5, seed=0)
