"""The law of T, the signed LM error statistic, for normal errors.

Equation numbers are those of Robinson and Rossi (2014). Their h cancels from every
formula, so traces appear here unscaled: ``K = tr(S W)`` with ``S = W + W'``.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial
from scipy import optimize, special

from .._lazy import lazy
from .._linalg.imhof import probability_positive
from .._types import Array
from .scorer import Scorer

_X = Polynomial([0, 1])


def _density(z: Array | float) -> Array:
    return np.exp(-np.square(z) / 2) / np.sqrt(2 * np.pi)


class Expansions:
    """Edgeworth expansions, from sparse traces. The scorer has one error term."""

    def __init__(self, scorer: Scorer) -> None:
        square = scorer.generators.squares[0]
        W, S = square.matrix, square.symmetric
        S2, SQ = S @ S, S @ scorer.basis
        core = scorer.basis.T @ SQ
        self.n, self.k = scorer.n, scorer.k
        self.K = K = float(scorer.products[0, 0])
        self._e = np.trace(core) / 2
        self._p = ((W @ W) * W).sum()
        # The leading terms of T's cumulants.
        self.mean = -self._e / np.sqrt(K)
        self._spread = ((core * core).sum() / 2 - (SQ * SQ).sum()) / K
        self.skew = (S2 * S).sum() / K**1.5
        self._kurtosis = 3 * (S2 * S2).sum() / K**2

    def omega(self, *, bounded: bool, complete: bool = False) -> Polynomial:
        """w(x) in P(LM <= x) = Psi(x) + w(x) psi(x): (2.9) to (2.12)."""
        v2 = self._kurtosis / 12 + self.mean * self.skew / 3
        omega = (3 * v2 - self.mean**2 - self._spread) * _X - v2 * _X**2
        if bounded:
            omega += (2 * _X**2 - 2 * (self.k + 2) * _X) / self.n
        if complete:
            omega -= self.skew**2 / 36 * (_X**3 - 10 * _X**2 + 15 * _X)
        return omega

    def mean_variance(self, lm: float, *, bounded: bool) -> float:
        """(3.8) and (3.9), as published."""
        shape = (self._kurtosis + self.mean * self.skew) / 4
        value = lm - (self.mean**2 + self._spread) * lm - shape * (lm - 1)
        return value + bounded * (2 * (4 - self.k) * lm - 6) / self.n

    def signed_omega(self, *, complete: bool = False) -> Polynomial:
        """w(z) such that T's quantile is z - w(z): Cornish and Fisher's expansion."""
        shift = self.mean + self.skew / 6 * (_X**2 - 1)
        if complete:
            shift += (self._spread + 2 * (self.k - 1) / self.n) / 2 * _X
            shift += (self._kurtosis - 24 / self.n) / 24 * (_X**3 - 3 * _X)
            shift -= self.skew**2 / 36 * (2 * _X**3 - 5 * _X)
        return -shift

    def local_power(self, lam: Array, z: float, *, published: bool) -> Array:
        """P(|T| > z) to first order: (4.8), as printed or corrected."""
        nu = lam * np.sqrt(self.K)
        near, far = _density(z - nu), _density(z + nu)
        one, share = (1, 1 / 2) if published else (-1, 1 / 3)
        shift = (self._e + lam**2 * self._p) / np.sqrt(self.K)
        accept = (
            special.ndtr(z - nu)
            - special.ndtr(-z - nu)
            + (shift - self.skew * (nu**2 + one + z**2) / 6) * (near - far)
            - share * self.skew * nu * z * (near + far) / 2
        )
        return np.clip(1 - accept, 0, 1)


def transformation(omega: Polynomial) -> Polynomial:
    """x + w(x), made monotone by the integral of w'(x)**2 / 4: (2.21) and (2.22)."""
    return _X + omega + (omega.deriv() ** 2).integ() / 4


@dataclass(frozen=True, eq=False)
class ExactLaw:
    """T is a ratio of quadratic forms in n - k independent normals."""

    scorer: Scorer

    @lazy
    def roots(self) -> Array:
        """T = sum(roots_j Z_j**2) / sum(Z_j**2)."""
        scorer = self.scorer
        W = scorer.structure.error_weights[0].sparse.toarray()
        S = scorer.annihilate(scorer.annihilate(W + W.T).T)
        roots = np.linalg.eigvalsh(S)
        # M S M has k more zero eigenvalues, for the directions that M removes.
        roots = roots[np.argsort(np.abs(roots))[scorer.k :]]
        return roots * scorer.n / (2 * np.sqrt(scorer.products[0, 0]))

    def tail(self, t: float, alternative: str) -> float:
        if alternative == "symmetric":
            return min(1.0, self.tail(abs(t), "greater") + self.tail(-abs(t), "less"))
        sign = 1 if alternative == "greater" else -1
        return probability_positive(sign * (self.roots - t))

    def critical(self, alpha: float, alternative: str) -> float:
        reach = np.abs(self.roots).max()
        low = 0 if alternative == "symmetric" else -reach
        return optimize.brentq(lambda t: self.tail(t, alternative) - alpha, low, reach)
