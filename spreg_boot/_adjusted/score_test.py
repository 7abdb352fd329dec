"""The test that a dynamic panel's adjusted scores have mean zero at a given theta.

The statistic is ``g' V^-1 g``, with the scores g and their covariance V both taken at
that theta: the S statistic of Stock and Wright (2000, Econometrica 68). It uses no
Jacobian, so its chi-square law holds whether or not the equations have a root, and
however little they determine it.

The rows' shares of the variance are held at the estimates. So a theta costs nothing
in n, and everything comes from two small matrices of cross products.
"""

from typing import Any, NamedTuple

import numpy as np

from .._linalg.newton import solve_each
from .._linalg.quadratic_form import transpose
from .._linalg.weights import Weights
from .._types import Array
from .dynamic import NEAR, DynamicEquations
from .equations import concentrated
from .memory import Memory

# A statistic needs few digits, and a search tries thetas whose series are long.
_TAIL = 1e-4
_STORED = "y", "x", "has_time_effects", "any_variances", "held"


class Tested(NamedTuple):
    """Some thetas, each with its statistic and with the law of beta if it is true."""

    statistic: Array  # (s,)
    coefficients: Array  # (s, k + d): beta's estimate, and theta
    covariance: Array  # (s, k + d, k + d), with zeros for theta


def _coherent(both: Array, k: int) -> Array:
    """The scores' block of (s, k + d, k + d) covariances, raised until each is one.

    The quadratic parts may take more from it than beta leaves. Beta's variance given
    the scores would then be negative.
    """
    mixed, V = both[:, :k, k:], both[:, k:, k:]
    rest = V - transpose(mixed) @ solve_each(both[:, :k, :k], mixed)
    values, axes = np.linalg.eigh(np.nan_to_num(rest))
    return V - 2 * (axes * values.clip(max=0)[:, None]) @ transpose(axes)


class ScoreTest:
    """``estimates`` are the data's, as beta and then theta.

    ``spread`` is a covariance of theta that ignores the bias correction. It is finite
    where the sandwich is not, and gives a search its first steps.
    """

    def __init__(self, equations: DynamicEquations, estimates: Array) -> None:
        self.equations, self.estimates = equations.roughly(_TAIL), estimates
        self.k = equations.regressors.design.k
        self._products = products = equations.products(equations.y[:, :, None])
        theta, first = estimates[None, self.k :], np.zeros(1, dtype=int)
        # Thetas are admitted as far as roots are, and further if the data explode.
        self.limit = NEAR * max(1, equations.persistence(theta)[0])
        fit = products.at(theta, first)
        e = products.residuals(theta, fit.mix, first)
        e /= np.sqrt(fit.ssr / equations.size)
        self._shares = equations.unit_variances(e) if equations.any_variances else None
        self._plain = products.gram(np.ones(e.shape[1]))
        self._weighted = products.gram(equations.cell_variances(e)[0])
        (tangents,) = products.tangent_factors(theta, fit.mix)
        information = tangents @ self._plain @ tangents.T * equations.size / fit.ssr
        spread = np.linalg.inv(information)[self.k :, self.k :]
        self.spread = (spread + spread.T) / 2

    def packed(self) -> dict[str, Any]:
        """Builtins and arrays, for a result that is stored."""
        equations, memory = self.equations, self.equations.memory
        return {
            "terms": memory.terms,
            "weights": [w and w.packed() for w in (memory.w, equations.w_error)],
            "others": {name: getattr(equations, name) for name in _STORED},
            "estimates": self.estimates,
        }

    @classmethod
    def unpacked(cls, parts: dict[str, Any]) -> "ScoreTest":
        w, w_error = (own and Weights.unpacked(own) for own in parts["weights"])
        if w and w_error and w.equals(w_error):
            w_error = w
        memory = Memory(parts["terms"], w)
        equations = DynamicEquations(memory, w_error, **parts["others"])
        return cls(equations, parts["estimates"])

    def admits(self, theta: Array) -> Array:
        """Which of the (s, d) thetas lie in the region that is searched."""
        found = self.equations.stable(theta)
        found[found] = self.equations.persistence(theta[found]) < self.limit
        return found

    def __call__(self, theta: Array) -> Tested:
        """Of the (s, d) thetas that are admitted and whose scores have a variance."""
        equations, k, design = self.equations, self.k, self.equations.regressors.design
        theta = theta[self.admits(theta)]
        if not len(theta):
            size = len(self.estimates)
            return Tested(np.empty(0), np.empty((0, size)), np.empty((0, size, size)))
        fit = self._products.at(theta, np.zeros(len(theta), dtype=int))
        s2, means = fit.ssr[:, None] / equations.size, equations.score_means(theta)
        added = equations.quadratic_covariance(theta, means)
        if self._shares is not None:
            means = equations.score_means(theta, self._shares)
        scores = fit.linear - s2 * means
        tangents = self._products.tangent_factors(theta, fit.mix)
        both = concentrated(
            design.coefficients(np.eye(k)),
            tangents[:, :k] @ self._plain @ transpose(tangents),
            s2[:, None] * tangents @ self._weighted @ transpose(tangents),
        )
        both[:, k:, k:] += s2[:, None] ** 2 * added
        V, mixed = both[:, k:, k:], both[:, :k, k:]
        is_usable: Any = np.isfinite(both).all(axis=(1, 2))
        is_usable[is_usable] = np.linalg.eigvalsh(V[is_usable])[:, 0] > 0
        V[is_usable] = _coherent(both[is_usable], k)
        solved = solve_each(V, np.dstack([scores, transpose(mixed)]))
        # The scores are known given theta, so beta's error is taken given them.
        explained = mixed @ solved
        beta = design.coefficients(fit.coordinates.T).T - explained[:, :, 0]
        covariance = np.zeros_like(both)
        covariance[:, :k, :k] = both[:, :k, :k] - explained[:, :, 1:]
        statistic = (scores * solved[:, :, 0]).sum(axis=1)
        found = statistic, np.hstack([beta, theta]), covariance
        return Tested(*(part[is_usable] for part in found))
