"""The progress bar."""

import pytest

import spreg_boot as sb
from spreg_boot import _progress

from .datasets import simulated


@pytest.mark.parametrize("lag", [False, True])
def test_the_bar_moves_in_small_steps_to_its_end(lag, monkeypatch):
    d, steps = simulated(1200), []
    monkeypatch.setattr(
        _progress.Progress, "advance", lambda _, step: steps.append(step)
    )
    model = sb.ML_SARAR(d.y, d.x, [d.W1] * lag, [])
    sb.diagnostics(model, d.W1, 699, tests=["lme", "lmwx"], n_jobs=1, seed=0)
    assert sum(steps) == pytest.approx(699)
    assert min(steps) > 0 and max(steps) < 699 / 7
