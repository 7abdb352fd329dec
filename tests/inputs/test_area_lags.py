"""The lag of a variable that the effects of areas absorb is a spillover."""

import numpy as np
import pandas as pd
import pytest

import spreg_boot as sb
from studies import maps

from ..datasets import quietly
from ..helpers import flat
from ..readers.fits import feols

W, QUICK = maps.weights("tokyo").sparse, {"B": 39, "seed": 0}


def border(areas, periods=1):
    rng, n = np.random.default_rng(0), W.shape[0]
    area = maps.areas_of("tokyo", areas)
    law = rng.normal(size=(periods, areas))[:, area]
    data = pd.DataFrame({"Wlaw": (law @ W.T).ravel(), "area": np.tile(area, periods)})
    data["year"], data["id"] = np.divmod(data.index, n)
    data["x"], e = rng.normal(size=(2, len(data)))
    data["edge"] = np.tile((W @ area != area) * rng.random(n), periods)
    return data.assign(y=data["x"] + 3 * data["Wlaw"] + e)


@pytest.mark.parametrize("areas", [16, 40])
def test_every_compared_model_keeps_it(areas):
    fit = sb.ML_SARAR.from_formula("y ~ x + edge + Wlaw + C(area)", border(areas), [])
    found = sb.compare(fit, W, models=["OLS", "SLX", "ERROR2-FAR"], **QUICK)
    assert found.conclusion.startswith("The model has spillovers through Wlaw, which")
    assert found.fit("OLS").params["Wlaw"] == pytest.approx(fit.params["Wlaw"])


@pytest.mark.parametrize(("periods", "effects"), [(1, "area"), (3, "id + area^year")])
def test_after_absorbed_effects_it_is_named_and_has_no_direct_impact(periods, effects):
    fit = feols(f"y ~ x + Wlaw | {effects}", border(16, periods))
    options = QUICK | {"unit": "id", "time": "year" if periods > 1 else None}
    assert "spillovers through Wlaw" in flat(quietly(sb.diagnostics, fit, W, **options))
    boot = quietly(sb.bootstrap, fit, W, **options)
    assert list(boot.impacts().index.unique(0)) == ["x"]
    assert "Wlaw is the spatial lag" in " ".join(boot.notes)


def test_no_states_trend_in_calendar_years_is_one():
    data, w = sb.load_castle()
    options = {"unit": "state", "time": "year", "effects": "both"}
    formula = "np.log(homicide) ~ post + C(state):year"
    fit = sb.ML_SARAR.from_formula(formula, data, [], **options)
    assert "spatial lag" not in " ".join(quietly(sb.bootstrap, fit, w, **QUICK).notes)
