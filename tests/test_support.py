"""Each call works after each kind of fit, or is refused as the table says.

``python -m tests.test_support`` writes that table into the manual.
"""

import pickle
import re
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import spreg
from hypothesis import given, settings
from hypothesis import strategies as st

import spreg_boot as sb
from benchmarks.pages import markdown, replace_table
from spreg_boot._fitted.support import FEATURES, USES
from spreg_boot._readers import reading
from spreg_boot._readers.working import WorkingRegression

from .datasets import nearest, quietly

smf = pytest.importorskip("statsmodels.formula.api")
linearmodels = pytest.importorskip("linearmodels")
PAGE = Path(__file__).parent.parent / "docs/what-works.md"
N, T, QUICK = 30, 5, {"B": 39, "seed": 0}
IDS = [f"u{j:02}" for j in range(N)]
LINKS = nearest(np.random.default_rng(0).random((N, 2)), 3).toarray()
W, PANEL = pd.DataFrame(LINKS, IDS, IDS), {"unit": "id", "time": "year"}


@cache
def panel():
    rng = np.random.default_rng(1)
    x, q, e = rng.normal(size=(3, T, N))
    z = 2 * q + e / 2
    y = np.linalg.solve(np.eye(N) - 0.3 * LINKS, (x + z + e).T).T
    columns = {"y": y, "x": x, "z": z, "q": q, "count": rng.poisson(5 * np.exp(x / 3))}
    frame = pd.DataFrame({name: own.ravel() for name, own in columns.items()})
    frame["id"], frame["year"] = IDS * T, np.repeat(range(2001, 2001 + T), N)
    return frame.assign(group=np.tile(np.arange(N) // 2, T), kind=rng.choice(4, N * T))


def own(data, *weights, estimator=sb.ML_SARAR, **options):
    return estimator.from_formula("y ~ x", data, *weights, **options)


def endogenous_error(data):
    y, x, z, q = (data.loc[IDS, [name]].to_numpy() for name in "yxzq")
    return spreg.GM_Endog_Error_Het(y, x, z, q, LINKS)


def absorbing(data):
    absorb = data[["kind"]].astype("category")
    return linearmodels.AbsorbingLS(data["y"], data[["x"]], absorb=absorb).fit()


def two_stages(data, **options):
    return linearmodels.IV2SLS.from_formula(
        "y ~ 1 + x + [z ~ q]", data, **options
    ).fit()


# For each feature: whether its data are a panel, and its fit.
FITS = {
    "none": (False, lambda d: own(d, [])),
    "components": (False, lambda d: own(d, W, [], estimator=sb.ML_SEC)),
    "dynamic": (True, lambda d: own(d, W, estimator=sb.DynamicPanel, **PANEL)),
    "nonlinear": (False, lambda d: smf.poisson("count ~ x", d).fit()),
    "instruments and errors": (False, endogenous_error),
    "plain instruments": (False, two_stages),
    "instruments": (False, lambda d: two_stages(d, weights=1.0 + d["kind"])),
    "absorbed": (False, absorbing),
    "spatial holes": (True, lambda d: own(d.drop(index=[3, 70]), W, [], **PANEL)),
    "holes": (True, lambda d: own(d.drop(index=[3, 70]), [], **PANEL)),
    "process": (False, lambda d: own(d, [], W, errors="ma")),
    "lag": (False, lambda d: own(d, W, [])),
    "error": (False, lambda d: own(d, [], W)),
    "panel": (True, lambda d: own(d, [], **PANEL)),
}
CALLS = {
    "diagnostics": lambda f, _: sb.diagnostics(f, W, 0),
    "diagnostics(cluster=)": lambda f, groups: sb.diagnostics(f, W, 0, cluster=groups),
    "diagnostics(full=, scheme=)": lambda f, _: sb.diagnostics(f, W, 0, scheme="ur"),
    "compare": lambda f, _: sb.compare(f, W, models=["OLS", "LAG"], **QUICK),
    "bootstrap": lambda f, _: sb.bootstrap(f, W, **QUICK),
    "bootstrap(cluster=)": lambda f, groups: sb.bootstrap(
        f, W, cluster=groups, **QUICK
    ),
    "bootstrap(dependence='far')": lambda f, _: sb.bootstrap(
        f, W, dependence="far", **QUICK
    ),
    "confidence_interval": lambda f, _: sb.confidence_interval(f, W, "rho", **QUICK),
    "rejection_rates": lambda f, _: sb.rejection_rates(f, W, R=1, B=0, seed=0),
    "refined_lm_error": lambda f, _: sb.refined_lm_error(f, W),
}


def data_for(feature):
    return panel() if FITS[feature][0] else panel()[:N].set_index("id")


@cache
def fitted(feature):
    return quietly(FITS[feature][1], data_for(feature))


def refusal(feature, use):
    """An option is refused wherever its call is."""
    features = reading.read_model(fitted(feature)).features
    return features.obstacle(use.partition("(")[0]) or features.obstacle(use)


def manual_table():
    titles = {"none": "Least squares"} | {
        n: FEATURES[n].title for n in reversed(FEATURES)
    }
    rows = [
        [title, *("no" if refusal(name, use) else "yes" for use in USES)]
        for name, title in titles.items()
    ]
    return markdown(["The fit has", *(f"`{use}`" for use in USES)], rows)


def test_every_feature_and_use_is_tried_and_stands_in_the_manual():
    assert set(FITS) == {"none", *FEATURES} and set(CALLS) == set(USES)
    for name, feature in FEATURES.items():
        assert feature.is_in(reading.read_model(fitted(name))), name
    assert manual_table() in PAGE.read_text("utf-8")


@pytest.mark.parametrize("feature", FITS)
def test_each_pair_works_or_is_refused_by_name(feature):
    fit, data = fitted(feature), data_for(feature)
    groups = data["group"] if "holes" not in feature else data["group"].drop([3, 70])
    for use, call in CALLS.items():
        if name := refusal(feature, use):
            with pytest.raises(sb.UnsupportedModelError, match=FEATURES[name].words):
                call(fit, groups)
        else:
            assert quietly(call, fit, groups) is not None, use


def numbers(fit, feature):
    """Those that no draw enters."""
    if not refusal(feature, "diagnostics"):
        return quietly(sb.diagnostics, fit, W, 0).to_frame()["statistic"].to_numpy()
    return fit.to_frame().to_numpy()


@pytest.mark.parametrize("feature", FITS)
@settings(max_examples=2, deadline=None, derandomize=True, database=None)
@given(
    st.integers(0, 999), st.sampled_from(["category", "string", object]), st.booleans()
)
def test_order_dtypes_and_a_pickle_change_nothing(feature, seed, labels, has_dates):
    data = data_for(feature).sample(frac=1, random_state=seed)
    data = data.astype({"year": "Int16", "kind": "uint8"})
    if FITS[feature][0]:
        data = data.astype({"id": labels, "x": "Float64"})
    if has_dates:
        data["year"] = pd.to_datetime(data["year"].astype(str), format="%Y")
    fit = quietly(FITS[feature][1], data)
    if type(fit).__module__.startswith("spreg_boot"):
        fit = pickle.loads(pickle.dumps(fit))
    expected = numbers(fitted(feature), feature)
    np.testing.assert_allclose(numbers(fit, feature), expected, rtol=1e-4, atol=1e-6)


# The modules that are a method's own, above the layer that holds the table.
OF_METHODS = {
    "_estimators": {"likelihood", "holes", "components", "dynamic_fit"},
    "_inference": {"adjusted", "first_stages", "incidental"},
    "_diagnostics": {"instrumental", "latent"},
    "_prediction": {"best"},
    **dict.fromkeys(["_comparison", "_selection", "_render"], frozenset()),
}


def test_calls_learn_of_a_fits_kind_from_the_table_alone():
    asks = r'supports\("likelihood|\.(endogenous|instruments|glm|first_stages)\b'
    asks += r"|isinstance\([^,]*method|import .*\b(Gmm|SecondStage|Nonlinear)\b"
    for folder, own in OF_METHODS.items():
        for path in (Path(sb.__file__).parent / folder).glob("*.py"):
            code = re.sub(r"^from \S+ import", "import", path.read_text(), flags=re.M)
            assert path.stem in own or not re.search(asks, code), path


def test_a_new_package_needs_nothing_but_its_reader(monkeypatch):
    class Toy:
        __module__ = "toy.models"
        data = data_for("none")

    def read_toy(model, _):
        y, x = model.data["y"].to_numpy(), np.c_[np.ones(N), model.data["x"]]
        fields = {"name": "Toy", "name_y": "y", "names": ["CONSTANT", "x"]}
        fields |= {"kept": np.ones(N, dtype=bool), "labels": model.data.index}
        return WorkingRegression(y=y, x=x, beta=np.linalg.lstsq(x, y)[0], **fields)

    monkeypatch.setitem(reading.READERS, "toy", read_toy)
    for use in ("diagnostics", "compare", "bootstrap"):
        found, expected = (
            quietly(CALLS[use], f, None) for f in (Toy(), fitted("none"))
        )
        pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame())
    lag = pickle.loads(pickle.dumps(sb.compare(Toy(), W, models="LAG", **QUICK).model))
    np.testing.assert_allclose(lag.predict(Toy.data), fitted("lag").predict())


if __name__ == "__main__":
    replace_table(PAGE, "support", manual_table())
