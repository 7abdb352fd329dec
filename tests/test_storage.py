"""Results and models survive pickling, in this release and in every later one."""

import pickle
import pickletools
from pathlib import Path

import pytest
import spreg
from numpy.testing import assert_allclose

import spreg_boot as sb
from spreg_boot._report import storage

from .datasets import load

STORED = Path(__file__).parent / "data"


def one_of_each():
    d = load("columbus")
    ols, options = spreg.OLS(d.y, d.x), {"B": 39, "seed": 0}
    return {
        "diagnostics": sb.diagnostics(ols, d.w1, tests=["lme", "sarma"], **options),
        "lm": sb.LMtests(ols, d.w1, ["lml"], **options),
        "moran": sb.MoranRes(ols, d.w1, z=True, **options),
        "sarar": sb.ML_SARAR(d.y, d.x, d.w1, [], slx_lags=1),
        "mess": sb.ML_MESS(d.y, d.x, [d.w1, d.w2], [], form="product"),
        "sec": sb.ML_SEC(d.y, d.x, d.w1),
        "interval": sb.confidence_interval(ols, d.w1, "rho", 0.9, **options),
        "selection": sb.select(d.y, d.x, d.w1, mprint=False, **options),
    }


def check_whole(found):
    d = load("columbus")
    assert found["diagnostics"]["lme", "het"].z == pytest.approx(2.02347377)
    assert len(found["diagnostics"].plot()) == len(found["diagnostics"].to_frame()) == 4
    assert "seed = 0" in found["diagnostics"].summary
    assert found["lm"].lml[0] == pytest.approx(8.89799859)
    assert found["moran"].zI == found["moran"].diagnostics["moran"].z
    fresh = sb.ML_SARAR(d.y, d.x, d.w1, [], slx_lags=1)
    assert_allclose(found["sarar"].impacts(), fresh.impacts(), rtol=1e-6)
    assert sb.diagnostics(found["mess"], [d.w1, d.w2], 0)["lme"].df == 2
    assert found["sec"].variance_ratio == pytest.approx(1.4524159, rel=1e-5)
    assert len(found["sec"].output) == 3
    assert found["interval"].pieces == [tuple(found["interval"])]
    assert found["interval"].curve.max() > 0.5
    assert found["selection"].steps["test"][0] == "lml"
    assert found["selection"].model.converged


def test_round_trip_with_builtins_and_numpy_alone():
    data = pickle.dumps(one_of_each())
    check_whole(pickle.loads(data))
    texts = {
        value for _, value, _ in pickletools.genops(data) if isinstance(value, str)
    }
    assert not any(text.startswith(("pandas", "scipy", "libpysal")) for text in texts)


def test_rejection_rates_round_trip(ols, columbus):
    rates = sb.rejection_rates(ols, columbus.w1, R=2, B=0, seed=0)
    back = pickle.loads(pickle.dumps(rates))
    assert back.equals(rates) and back.attrs == rates.attrs
    assert len(back.plot()) == 6


@pytest.mark.parametrize("version", range(1, storage.FORMAT + 1))
def test_every_format_still_opens(version):
    check_whole(pickle.loads((STORED / f"format{version}.pickle").read_bytes()))


def test_a_newer_format_is_refused(monkeypatch):
    data = (STORED / "format1.pickle").read_bytes()
    monkeypatch.setattr(storage, "FORMAT", 0)
    with pytest.raises(ValueError, match="newer spreg_boot"):
        pickle.loads(data)


if __name__ == "__main__":
    with (STORED / f"format{storage.FORMAT}.pickle").open("xb") as file:
        pickle.dump(one_of_each(), file, protocol=4)
