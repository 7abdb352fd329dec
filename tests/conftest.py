import matplotlib
import pytest
import spreg

from .datasets import load

matplotlib.use("Agg")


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
