"""Two-stage least squares and spreg's GM estimators, for a block of samples.

The model is ``y = X beta + Y gamma + sum(rho_j W_j y) + u`` with ``u = lam W u + eps``.
Z stands for all regressors, and H for an orthonormal basis of the instruments.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from .._lazy import lazy
from .._linalg.gram import GramColumns
from .._linalg.newton import solve_each
from .._linalg.quadratic_form import transpose
from .._linalg.sizes import CACHE_VALUES
from .._types import Array
from .gm import BOUND, ErrorMoments, Recipe
from .samples import DGP, Refits, Resampler
from .structure import Structure

# spreg's default for the change in lam at which its iterations stop.
_EPSILON = 1e-5


class Simultaneous(NamedTuple):
    """Samples of y (n, m) and of the other endogenous variables (g, n, m)."""

    y: Array
    endogenous: Array


@dataclass(frozen=True, eq=False)
class SimultaneousDGP(DGP):
    """The residuals are (n, 1 + g): eps, and then the reduced forms' own."""

    gamma: Array
    explained: Array  # (n, g): the reduced forms' means


@dataclass(eq=False)
class InstrumentalRefits(Refits):
    y: Array
    gamma: Array  # (g, m)
    # Y and each W y, (g + p, n, m), and what X explains of them, (g + p, k, m).
    regressors: Array
    explained: Array
    polynomials: Array | None  # the moments behind lam


@dataclass(frozen=True, eq=False)
class Instrumental(Resampler):
    """``excluded`` is an orthonormal basis of the instruments, net of the design.

    With no endogenous regressor it is None, and the estimator is least squares.
    """

    structure: Structure
    excluded: Array | None
    recipe: Recipe = Recipe()
    unit: float = 1.0  # of lam; spreg's bounds assume that it is one
    block_values = 2 * CACHE_VALUES
    cost = 4.0

    @lazy
    def moments(self) -> ErrorMoments:
        (w,) = self.structure.error_weights
        return ErrorMoments(w, self.recipe.centring, self.unit)

    @lazy
    def beyond(self) -> Array:
        """The part of H past the design.

        Least squares on ``B X`` is two-stage least squares with ``W X`` in H.
        """
        design, errors = self.structure.design, self.structure.error_weights
        if self.excluded is not None:
            return self.excluded
        if not (errors and self.recipe.iterations):
            return np.empty((design.n, 0))
        return design.new_directions(errors[0] @ design.basis)[1]

    @lazy
    def instruments(self) -> GramColumns:
        return GramColumns(np.hstack([self.structure.design.basis, self.beyond]))

    def project(self, values: Array) -> Array:
        """H' v, without a copy of a design that may be wide."""
        bases = self.structure.design.basis, self.beyond
        return np.concatenate([basis.T @ values for basis in bases], axis=-2)

    @lazy
    def _lagged_design(self) -> Array:
        return self.project(
            self.structure.error_weights[0] @ self.structure.design.basis
        )

    def lagged(self, columns: Array) -> Array:
        """The error weights times each of (r, n, m) columns."""
        (w,) = self.structure.error_weights
        return np.reshape([w @ column for column in columns], columns.shape)

    def projected(self, columns: Array) -> Callable[[Array | None], Array]:
        """The map from each sample's lam to H' B [X, columns], (m, h, k + r)."""
        k, h = self.structure.design.k, self.structure.design.k + self.beyond.shape[1]

        def beside(shared: Array, own: Array) -> Array:
            stack = np.broadcast_to(shared, (own.shape[-1], h, k))
            return np.concatenate([stack, self.project(own).transpose(2, 1, 0)], axis=2)

        plain = beside(np.eye(h, k), columns)
        lagged = cache(lambda: beside(self._lagged_design, self.lagged(columns)))

        def at(lam: Array | None) -> Array:
            if lam is None or not lam.size:
                return plain
            return plain - lam.reshape(-1, 1, 1) * lagged()

        return at

    def influence(self, A: Array, regressors: Array, lam: Array, v: Array) -> Array:
        """-H A (A'A)^-1 (B Z)' v: what estimating the slopes adds to the form e' v."""
        if lam.size:
            v = v - (self.structure.error_weights[0].T @ v) * lam.ravel()
        own = np.einsum("rnm,nm->mr", regressors, v)
        moved = np.hstack([v.T @ self.structure.design.basis, own])
        weights = A @ solve_each(transpose(A) @ A, moved)[:, :, None]
        return -self.instruments.values @ weights[:, :, 0].T

    def moment_covariance(
        self, A: Array, regressors: Array, lam: Array, e: Array, weighting: str
    ) -> Array:
        linear = None
        if self.excluded is not None:
            images = self.moments.images(e)
            linear = [self.influence(A, regressors, lam, 2 * v) for v in images]
        return self.moments.covariance(e, linear, weighting)

    def _first_covariance(
        self, A: Array, regressors: Array, lam: Array, e: Array
    ) -> Array:
        """spreg's step1c: the slopes were estimated without the filter."""
        if self.excluded is None:
            return self.moments.covariance(e, None, "het")
        linear, (w,) = [], self.structure.error_weights
        for v in self.moments.images(e):
            total = term = self.influence(A, regressors, lam, 2 * v)
            for _ in range(3000):  # the series of (I - lam W')^-1
                term = (w.T @ term) * lam
                total = total + term
                if not np.abs(term).max() > 1e-10 * np.abs(total).max():
                    break
            linear.append(total)
        return self.moments.covariance(e, linear, "het")

    def simulator(self, dgp: DGP) -> Callable[[Array], Simultaneous]:
        respond, mean = self.structure.responder(dgp.theta), dgp.mean[:, None]

        def simulate(shocks: Array) -> Simultaneous:
            if not isinstance(dgp, SimultaneousDGP):
                return Simultaneous(respond(mean, shocks), np.empty((0, *shocks.shape)))
            Y = dgp.explained.T[:, :, None] + shocks[1:]
            return Simultaneous(
                respond(mean + np.tensordot(dgp.gamma, Y, 1), shocks[0]), Y
            )

        return simulate

    def fit(self, samples: Simultaneous) -> InstrumentalRefits:
        model, recipe, (y, Y) = self.structure, self.recipe, samples
        basis, k, g = model.design.basis, model.design.k, len(Y)
        # What X explains is removed first, so a y with a large mean keeps its digits.
        columns = np.stack([*Y, *(w @ y for w in model.lag_weights), y])
        explained = basis.T @ columns
        columns -= basis @ explained
        regressors, at = columns[:-1], self.projected(columns)

        def two_stage(lam: Array | None) -> tuple[Array, Array, Array]:
            whole = at(lam)
            A = whole[:, :, :-1]
            delta = solve_each(transpose(A) @ A, transpose(A) @ whole[:, :, -1:])[
                :, :, 0
            ]
            u = columns[-1] - basis @ delta[:, :k].T
            return A, delta, u - np.einsum("rnm,mr->nm", regressors, delta[:, k:])

        def filtered(u: Array, lam: Array) -> Array:
            return model.error.apply(lam[:, None], u[:, :, None])[:, :, 0]

        A, delta, u = two_stage(None)
        lam, polynomials = np.empty((len(delta), 0)), None
        if model.q:
            moments = self.moments
            polynomials = moments.polynomials(u)
            lam = moments.minimize(polynomials)
            if recipe.weighs_first:
                psi = self._first_covariance(A, regressors, lam, filtered(u, lam))
                lam = moments.minimize(polynomials, psi)
            for _ in range(recipe.iterations):
                A, delta, u = two_stage(lam)
                if recipe.weighting is None:
                    break
                e, polynomials = filtered(u, lam), moments.polynomials(u)
                psi = self.moment_covariance(A, regressors, lam, e, recipe.weighting)
                previous, lam = lam, moments.minimize(polynomials, psi)
                if not (np.abs(lam - previous) > _EPSILON).any():
                    break
            u, lam = filtered(u, lam), lam[:, None]

        theta = np.hstack([delta[:, k + g :], lam])
        coordinates = explained[-1] + delta[:, :k].T
        coordinates -= np.einsum("rkm,mr->km", explained[:-1], delta[:, k:])
        converged = np.isfinite(delta.sum(axis=1) + lam.sum(axis=1))
        return InstrumentalRefits(
            model.layout,
            theta,
            coordinates,
            u,
            converged,
            y,
            delta[:, k : k + g].T,
            regressors,
            explained[:-1],
            polynomials,
        )

    def inside(self, theta: Array) -> Array:
        """Which estimates are stable, and off the bounds of the search for lam."""
        lam = self.structure.split(theta)[1]
        inside = np.isfinite(theta.sum(axis=1))
        inside &= (np.abs(lam) < (BOUND - 1e-6) * self.unit).all(axis=1)
        inside[inside] = self.structure.stable(theta[inside])
        return inside

    def restricted_dgp(self, data: Simultaneous, theta: Array) -> SimultaneousDGP:
        """The restricted efficient DGP of Davidson and MacKinnon (2010).

        ``theta`` stands in for the spatial estimates, which may not be stable. Each
        reduced form is fitted with the structural residuals among its regressors.
        """
        found, design = self.fit(data), self.structure.design
        Y, H, e = data.endogenous[:, :, 0].T, self.instruments.values, found.e
        weights = np.linalg.lstsq(np.hstack([H, e]), Y)[0]
        explained, n = H @ weights[:-1], design.n
        residuals = np.hstack(
            [
                e * np.sqrt(n / (n - design.k - len(found.regressors))),
                (Y - explained) * np.sqrt(n / (n - H.shape[1])),
            ]
        )
        mean = design.basis @ found.coordinates[:, 0]
        return SimultaneousDGP(theta, mean, residuals, found.gamma[:, 0], explained)

    def first_stage(self, endogenous: Array) -> Array:
        """Each (n, g) variable's first-stage F, given the other variables.

        That is the conditional F of Sanderson and Windmeijer (2016), which for one
        variable is the usual F of the excluded instruments.
        """
        Y, g = self.structure.design.residuals(endogenous), endogenous.shape[1]
        fitted, count = self.beyond.T @ Y, self.beyond.shape[1]
        spare, values = len(Y) - self.structure.design.k - count, []
        for j in range(g):
            others = np.arange(g) != j
            weights = np.linalg.lstsq(fitted[:, others], fitted[:, j])[0]
            own = Y[:, j] - Y[:, others] @ weights
            explained = np.square(self.beyond.T @ own).sum()
            rest = max(own @ own - explained, 1e-300)
            values.append(explained / max(count - g + 1, 1) / (rest / spare))
        return np.array(values)
