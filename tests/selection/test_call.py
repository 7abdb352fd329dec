"""The specification search."""

import numpy as np
import pytest

import spreg_boot as sb

from ..datasets import simulated


@pytest.mark.parametrize("form", ["classic", "het"])
@pytest.mark.parametrize(
    ("label", "rho", "lam", "gamma"),
    [
        ("OLS", 0, 0, 0),
        ("LAG", 0.6, 0, 0),
        ("ERROR", 0, 0.7, 0),
        ("SARAR", 0.5, 0.6, 0),
        ("SDM", 0.5, 0, 2),
        ("SLX", 0, 0, 2),
    ],
)
@pytest.mark.filterwarnings("ignore:The likelihood has a close rival")
def test_select_finds_a_strong_truth(label, rho, lam, gamma, form):
    d = simulated(240, rho=rho, lam=lam)
    signal = 3 * d.x[:, 1] + gamma * d.W1 @ d.x[:, 0]
    y = d.y[:, 0] + np.linalg.solve(np.eye(240) - rho * d.W1, signal)
    found = sb.select(y, d.x, d.W1, 0.01, 999, form=form, wx=True, mprint=False, seed=0)
    assert found.label == label
    assert (len(found.model.rho), len(found.model.lam), found.model.slx_lags) == (
        rho > 0,
        lam > 0,
        gamma > 0,
    )
    assert found.model.robust == ("het" if form == "het" else None)


def test_select_prints_the_evidence_that_diagnostics_gives(columbus, ols, capsys):
    label, model = found = sb.select(columbus.y, columbus.x, columbus.w1, seed=0)
    assert capsys.readouterr().out == found.summary + "\n"
    assert f"Selected: {label}." in found.summary
    first, then = (
        sb.diagnostics(m, columbus.w1, seed=0, forms="classic") for m in (ols, model)
    )
    assert found.steps["p_bootstrap"][:3].tolist() == [
        first.lml[1],
        first.lme[1],
        then.lme[1],
    ]
