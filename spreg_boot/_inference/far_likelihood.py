"""The restricted likelihood of far errors in a linear model, along lines of one mu.

The errors are ``e = D F u``, with ``F = (I - lam W)^-1 (I - mu W)``, a known diagonal D
and independent u. W is symmetric in its links and row-standardized. Filtering gives

    F^-1 v = v + (mu - lam) * image,    where image = W (I - mu W)^-1 v

So one solve for each mu gives the image of X and of the residuals, and the likelihood
(Patterson and Thompson 1971) then costs nothing in n at any lam.

Arrays have n rows in the layout's order. X is its orthonormal basis Q, of k columns,
and a "coordinate" is a coefficient on Q.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._lazy import lazy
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
    image: Array  # (n, k + 1): of Q and of the residuals


class Process(NamedTuple):
    """One (lam, mu). An estimator errs by its loadings' product with the true u."""

    lam: float
    mu: float
    innovations: Array  # (n,): the estimates of u, scaled for their leverage
    loadings: Array  # (n, k): those of the OLS coordinates
    gls_loadings: Array  # (n, k)
    gls_shift: Array  # (k,): the GLS coordinates less those of OLS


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
        model, columns = self.structure, self._columns
        solve = model.error.operators(np.array([mu]))[0].solve
        image = model.layout.centre(solve(model.error_weights[0] @ columns))
        mixed = columns.T @ image
        c = (mu - lams)[:, None, None]
        products = (
            columns.T @ columns + c * (mixed + mixed.T) + c * c * (image.T @ image)
        )
        # The last pivot is the length of the GLS residuals, and the others give |Q' Q|.
        pivots = np.linalg.cholesky(products).diagonal(0, 1, 2)
        spare = model.layout.size - model.design.k
        fit = spare * np.log(pivots[:, -1]) + np.log(pivots[:, :-1]).sum(axis=1)
        logdets = self._logdets(lams)
        shared = np.square((1 - mu) / (1 - lams) * pivots[:, -1] / pivots[0, -1])
        return Line(mu, lams, logdets - logdets[0] - fit, shared, image)

    def process(self, line: Line, lam: float) -> Process:
        model, mu = self.structure, line.mu
        filtered = self._columns + (mu - lam) * line.image
        x, rest = filtered[:, :-1], filtered[:, -1]
        root = np.linalg.cholesky(x.T @ x)
        basis = linalg.solve_triangular(root, x.T, lower=True).T
        gls_loadings = linalg.solve_triangular(root.T, basis.T).T
        loadings = model.design.basis * self.deviations[:, None]
        if lam != mu:  # F' is I + (lam - mu) (I - lam W')^-1 W'
            solve = model.error.operators(np.array([lam]))[1].solve
            loadings = loadings + (lam - mu) * solve(
                model.error_weights[0].T @ loadings
            )
        return Process(
            lam,
            mu,
            with_leverage(basis, rest - basis @ (basis.T @ rest)),
            model.layout.centre(loadings),
            gls_loadings,
            rest @ gls_loadings,
        )
