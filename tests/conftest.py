import matplotlib
import pytest
import spreg
from threadpoolctl import threadpool_limits

from .datasets import load

matplotlib.use("Agg")


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """The dense formulas are small, and BLAS's threads slow them severalfold."""
    with threadpool_limits(1):
        yield


@pytest.fixture
def columbus():
    return load("columbus")


@pytest.fixture
def ols(columbus):
    return spreg.OLS(columbus.y, columbus.x, w=columbus.w1, spat_diag=True)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture
def exact_draws(monkeypatch):
    """Every draw is as precise as those next to the observed statistic."""
    monkeypatch.setattr("spreg_boot._scores.own_theta._DRAW_ERROR", 0)
    monkeypatch.setattr("spreg_boot._models.impacts._CLOUD_ERROR", 1e-5)
