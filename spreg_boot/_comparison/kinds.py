"""The models that can be compared, by their labels."""

from typing import NamedTuple


class Kind(NamedTuple):
    """The terms that a model adds to OLS. ``process`` is a name in ``PROCESSES``."""

    lag: bool
    error: bool
    wx: bool
    words: str
    process: str | None = None

    @property
    def has_spillovers(self) -> bool:
        return self.lag or self.wx

    @property
    def is_far(self) -> bool:
        return self.process in ("far", "far2")

    @property
    def is_twin(self) -> bool:
        """Whether it has a second error filter, where another model has its lag."""
        return self.process in ("ar2", "far2")


MODELS = {
    "OLS": Kind(False, False, False, "no spatial terms"),
    "LAG": Kind(True, False, False, "spatial lag"),
    "ERROR": Kind(False, True, False, "spatial error"),
    "SARAR": Kind(True, True, False, "lag and error"),
    "SLX": Kind(False, False, True, "WX terms"),
    "SDM": Kind(True, False, True, "lag and WX"),
    "SDEM": Kind(False, True, True, "error and WX"),
    "GNS": Kind(True, True, True, "lag, error and WX"),
    "ERROR2": Kind(False, True, False, "two error filters", "ar2"),
    "ERROR-FAR": Kind(False, True, False, "far errors", "far"),
    "ERROR2-FAR": Kind(False, True, False, "far errors with two filters", "far2"),
    "SARAR-FAR": Kind(True, True, False, "lag and far errors", "far"),
    "SDEM-FAR": Kind(False, True, True, "WX and far errors", "far"),
    "GNS-FAR": Kind(True, True, True, "lag, WX and far errors", "far"),
}

# The most flexible model without spillovers. The test for them judges it.
RICHEST_TWIN = "ERROR2-FAR"

# The spatial parameters that a candidate may have, in the order of its theta.
ESTIMATES = ("rho", "lam", "lam2", "mu")
