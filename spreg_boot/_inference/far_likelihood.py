"""The restricted likelihood of far errors in a linear model, along lines of one mu.

The errors are ``e = D F u``, with ``F = (I - lam W)^-1 (I - mu W)``, a known diagonal D
and independent u. W is symmetric in its links and row-standardized. Filtering gives

    F^-1 v = v + (mu - lam) * image,    where image = W (I - mu W)^-1 v

So one solve for each mu gives the image of X and of the residuals, and the likelihood
(Patterson and Thompson 1971) then costs nothing in n at any lam.

Arrays have n rows in the layout's order. X is its orthonormal basis Q, of k columns,
and a "coordinate" is a coefficient on Q.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._lazy import lazy
from .._linalg import sizes
from .._linalg.basis import column_slices
from .._linalg.table import Table, absolute
from .._models.leverage import with_leverage
from .._models.structure import Structure
from .._types import Array


class Line(NamedTuple):
    """The likelihood at one mu. The first lam is mu itself, where F is the identity."""

    mu: float
    lams: Array  # (l,)
    heights: Array  # (l,): the restricted log-likelihood
    shared: Array  # (l,): how many times it raises the variance of the errors' mean


def kept_values(rows: int) -> int:
    """How much of the lines' images is kept: all, unless the design is wide."""
    return max(400 * rows, sizes.POOL_VALUES)


def _image(model: Structure, columns: Array, mu: float) -> Array:
    solve = model.error.operators(np.array([mu]))[0].solve
    return model.layout.centre(solve(model.error_weights[0] @ columns))


@dataclass(frozen=True, eq=False)
class FarLikelihood:
    structure: Structure  # with W as its one error matrix
    residuals: Array  # (n,): of OLS
    deviations: Array  # (n,): the diagonal of D

    @lazy
    def _columns(self) -> Array:
        """Q and the residuals, over the deviations, (n, k + 1)."""
        columns = np.column_stack([self.structure.design.basis, self.residuals])
        return self.structure.layout.centre(columns / self.deviations[:, None])

    @lazy
    def _image(self) -> Callable[[float], Array]:
        """From mu to the (n, k + 1) image of those columns."""
        count = max(kept_values(len(self._columns)) // self._columns.size, 1)
        return lru_cache(count)(partial(_image, self.structure, self._columns))

    def filtered(self, lam: float, mu: float) -> Array:
        """Q and the residuals, (n, k + 1)."""
        if lam == mu:
            return self._columns
        return self._columns + (mu - lam) * self._image(mu)

    def _logdets(self, lams: Array) -> Array:
        """From a table whose error, 0.02, is small beside any gap that matters."""
        layout, error = self.structure.layout, self.structure.error

        def exact(x: Array) -> Array:
            return error.determinant.value(x[:, None])  # type: ignore[attr-defined]

        excess = partial(absolute, 0.02 / layout.trace(1))
        table = error.weights[0].kept(
            (FarLikelihood, layout.trace(1)),
            lambda: Table(exact, 1.0, excess, points=6, step=1 / 3),
        )
        return layout.logdet(table.values(lams), np.log1p(-lams))

    def line(self, mu: float, lams: Array) -> Line:
        model, columns, image = self.structure, self._columns, self._image(mu)
        plain, mixed, square = columns.T @ columns, columns.T @ image, image.T @ image
        # The last pivot is the length of the GLS residuals, and the others give |Q' Q|.
        pivots = np.empty((len(lams), len(plain)))
        for part in column_slices(plain.size, len(lams)):
            c = (mu - lams[part])[:, None, None]
            products = plain + c * (mixed + mixed.T) + c * c * square
            pivots[part] = np.linalg.cholesky(products).diagonal(0, 1, 2)
        spare = model.layout.size - model.design.k
        fit = spare * np.log(pivots[:, -1]) + np.log(pivots[:, :-1]).sum(axis=1)
        logdets = self._logdets(lams)
        shared = np.square((1 - mu) / (1 - lams) * pivots[:, -1] / pivots[0, -1])
        return Line(mu, lams, logdets - logdets[0] - fit, shared)


@dataclass(frozen=True, eq=False)
class Process:
    """One (lam, mu). An estimator errs by its loadings' product with the true u.

    Loadings are as large as the design, so they are found anew each time.
    """

    likelihood: FarLikelihood
    lam: float
    mu: float

    def _regression(self) -> tuple[Array, Array, Array]:
        """The filtered Q's basis and lower triangle, and the filtered residuals."""
        filtered = self.likelihood.filtered(self.lam, self.mu)
        x, rest = filtered[:, :-1], filtered[:, -1]
        root = np.linalg.cholesky(x.T @ x)
        return linalg.solve_triangular(root, x.T, lower=True).T, root, rest

    @lazy
    def innovations(self) -> Array:
        """The (n,) estimates of u, scaled for their leverage."""
        basis, _, rest = self._regression()
        return with_leverage(basis, rest - basis @ (basis.T @ rest))

    def loadings(self) -> Array:
        """Those of the OLS coordinates, (n, k)."""
        model, lam, mu = self.likelihood.structure, self.lam, self.mu
        loadings = model.design.basis * self.likelihood.deviations[:, None]
        if lam != mu:  # F' is I + (lam - mu) (I - lam W')^-1 W'
            solve = model.error.operators(np.array([lam]))[1].solve
            loadings += (lam - mu) * solve(model.error_weights[0].T @ loadings)
        return model.layout.centre(loadings)

    def gls(self) -> tuple[Array, Array]:
        """GLS's (n, k) loadings, and its (k,) coordinates less those of OLS."""
        basis, root, rest = self._regression()
        loadings = linalg.solve_triangular(root.T, basis.T).T
        return loadings, rest @ loadings
