"""The terms of a dynamic panel, and how a shock travels through them.

The model is ``y_t = tau y_(t-1) + eta W y_(t-1) + rho W y_t + ...``. With ``S = (I -
rho W)^-1`` and ``C = S (tau I + eta W)``, a shock moves y by ``C^h S`` after h periods.
All of these are functions of W, so they are written for one of its eigenvalues, omega.

Gammas are (s, g): those of tau, eta and rho that the model has.
"""

from dataclasses import dataclass

import numpy as np

from .._linalg import sizes
from .._linalg.probes import Probes, choose_probes
from .._linalg.weights import Weights
from .._models.filters import Autoregressive
from .._types import Array

TERMS = ("tau", "eta", "rho")
# The relative error allowed in traces on a large map. A score's mean then errs by less
# than a fiftieth of its standard deviation.
_TRACE_TOLERANCE = 1e-3


def far_probes(units: int, *given: Weights | None) -> Probes:
    """Probes that serve a filter which reaches as far as a persistent model does."""
    if not (weights := tuple(w for w in dict.fromkeys(given) if w is not None)):
        return Probes(np.zeros(units, dtype=int), np.ones(units))
    part = Autoregressive.on(weights[:1])
    far = part.operators(0.7 * part.scale)[0]
    return choose_probes(weights, far.generated, _TRACE_TOLERANCE)


@dataclass(frozen=True, eq=False)
class Memory:
    terms: tuple[str, ...]
    w: Weights | None  # None if tau is the only term

    @property
    def places(self) -> list[int]:
        return [TERMS.index(name) for name in self.terms]

    @property
    def lag(self) -> Autoregressive:
        return Autoregressive.on((self.w,) if self.w else ())

    @property
    def radius(self) -> float:
        return self.w.radius if self.w else 0.0

    def every(self, gammas: Array) -> Array:
        """Tau, eta and rho as (3, s, 1), with zeros for the absent ones."""
        found = np.zeros((len(TERMS), len(gammas), 1))
        found[self.places, :, 0] = gammas.T
        return found

    def _responses(self, gammas: Array, omega: Array) -> tuple[Array, Array]:
        tau, eta, rho = self.every(gammas)
        S = 1 / (1 - rho * omega)
        return S, S * (tau + eta * omega)

    def means(self, gammas: Array, omega: Array, T: int) -> Array:
        """Each term's ``z'P e`` over the variance, on average, (s, g, points).

        P removes the mean over the T periods, and so brings every shock into each e.
        """
        S, C = self._responses(gammas, omega)
        H = np.zeros(S.shape, S.dtype)
        for factor in range(1, T):  # Horner's rule for the sum of (T - 1 - h) C^h
            H *= C
            H += factor
        H *= -S / T
        every = np.stack([H, omega * H, omega * ((T - 1) * S + C * H)], axis=1)
        return every[:, self.places]

    def static_means(self, gammas: Array, omega: Array, T: int) -> Array:
        """What QML takes them to be, since it treats last period's y as given."""
        every = np.zeros((len(gammas), len(TERMS), len(omega)), omega.dtype)
        every[:, -1] = (T - 1) * omega * self._responses(gammas, omega)[0]
        return every[:, self.places]

    def double_traces(self, gammas: Array, omega: Array, T: int) -> Array:
        """tr(P G_j P G_k) over the periods, (s, g, g, points).

        Each G is the lower triangular Toeplitz matrix of how its term's z answers a
        shock, and such matrices commute. So all that P removes follows from their row
        sums. Those are y's own, times omega for eta and rho, and one period late for
        tau and eta. So a pair's trace depends on how many of the two are late.
        """
        S, C = self._responses(gammas, omega)
        sums = np.empty((T, *S.shape), S.dtype)
        sums[0] = S
        for t in range(1, T):
            sums[t] = S + C * sums[t - 1]
        late = sums[:-1].sum(axis=0) / T
        now = late + sums[-1] / T
        traces = np.stack([T * S**2 + now**2, now * late, late**2], axis=1)
        for delay in range(3):
            own = sums[: T - delay]
            traces[:, delay] -= 2 / T * (own * own[::-1]).sum(axis=0)
        delays, powers = np.take([[1, 1, 0], [0, 1, 1]], self.places, axis=1)
        factors = omega ** np.add.outer(powers, powers)[:, :, None]
        return traces[:, np.add.outer(delays, delays)] * factors

    def persistence(self, gammas: Array) -> Array:
        """The spectral radius of C, or a bound on it that is below one.

        C's largest size on a disc lies on the real axis. On a large map the real ends
        of W's spectrum stand for all of it.
        """

        def largest(rows: Array, omega: Array) -> Array:
            with np.errstate(all="ignore"):
                return np.abs(self._responses(rows, omega)[1]).max(axis=1)

        found = largest(gammas, self.radius * np.array([-1.0, 1.0]))
        if self.w is not None and (is_doubtful := found >= 1).any():
            if self.w.n <= sizes.SMALL_UNITS:
                spectrum = self.w.eigenvalues
            else:
                spectrum = 1 / np.array([*map(self.lag.determinant.edge, (-1, 1))])
            found[is_doubtful] = largest(gammas[is_doubtful], spectrum)
        return found
