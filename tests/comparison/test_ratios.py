"""Which candidates leave the stages of draws early."""

import numpy as np
import pytest

import spreg_boot as sb
from spreg_boot._comparison import ratios
from studies import maps


@pytest.mark.parametrize(("has_areas", "draws"), [(True, 0), (False, 99)])
def test_beside_areas_one_that_nests_a_plausible_model_draws_no_more(
    has_areas, draws, monkeypatch
):
    x, w = maps.load("tokyo").x, maps.weights("tokyo")
    y = x.sum(axis=1) + np.random.default_rng(0).normal(size=w.n)
    if has_areas:
        x = np.c_[x, np.eye(20)[maps.areas_of("tokyo", 20), 1:]]
    first = iter([True])  # OLS settles at once, and no other ever does
    monkeypatch.setattr(ratios, "_is_settled", lambda *_: next(first, False))
    models = ["OLS", "ERROR-FAR", "GNS"]
    found = sb.compare(sb.ML_SARAR(y, x, []), w.sparse, 99, models=models, seed=0)
    assert found.plausible == models
    assert [len(found._draws[label]) for label in models[:2]] == [24, draws]
