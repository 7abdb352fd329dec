"""Yang's (2018b) adjusted scores for a dynamic spatial panel with fixed effects.

Removing a unit's mean makes last period's y correlated with the errors, which biases
least squares and QML by about 1/T. ``memory`` has each score's exact mean as a function
of W, and ``powers`` turns that into a trace. With unequal variances each unit's entry
of the diagonal gets its own variance (Li and Yang 2020).

A block of m samples of y is (N, T + 1, m), and begins with the observed first period.
Rows are the n = N T later cells, period by period. Theta has the gammas and then lam.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._lazy import lazy
from .._linalg.basis import Design, generic
from .._linalg.newton import solve_each
from .._linalg.powers import REACH, TAIL, Powers, coefficients_of
from .._linalg.probes import Probes
from .._linalg.quadratic_form import transpose
from .._linalg.weights import Weights
from .._models.filters import Autoregressive
from .._models.layout import Layout, unmixed
from .._scores.unit_leverage import carriers
from .._types import Array
from .equations import DRAW_TOLERANCE, TOLERANCE, Equations, Slopes, Solved
from .memory import Memory, far_probes
from .products import Products, Regressed, Regressors

# A root is accepted up to this spectral radius of C. An estimate of a true unit root
# scatters that far in a short panel, and the equations have spurious roots further out.
NEAR = 1.25
# The step in lam that gives a diagonal's slope, as a share of its scale.
_STEP = 1e-4
# The p-value below which the periods' variances count as unequal.
_CLEAR = 1e-3


class _Powers(NamedTuple):
    """The last two are for an error filter B that does not commute with W."""

    own: Powers  # of W, seen through B
    errors: Powers  # of the errors' weights
    moved: Powers | None  # as ``own``, one step further in lam
    mixed: Powers | None  # of W, times lam's generator


@dataclass(eq=False)
class DynamicEquations(Equations):
    """``y`` is (N, T + 1), and ``x`` (N, T, k).

    An error filter on other weights than W does not commute with the generators. What
    that changes in a diagonal is small. It is exact at ``held``, the estimate of lam,
    and is taken as linear in lam from there.
    """

    memory: Memory
    w_error: Weights | None
    y: Array
    x: Array
    has_time_effects: bool
    any_variances: bool
    held: float = 0.0
    tail: float = TAIL  # the precision of its power series

    def __post_init__(self) -> None:
        (units, self._T), w = self.x.shape[:2], self.w_error
        levels = [np.ones(units)]
        if w is not None and w.row_sum is None:  # the filter bends a time effect
            levels.append(w @ levels[0])
        self._removed = Design(np.transpose(levels)).basis[
            :, : 2 * self.has_time_effects
        ]
        self.layout = Layout(units * self._T)
        self.size = (self._T - 1) * (units - self._removed.shape[1])
        scales = 1, *[1 / (self.memory.radius or 1)] * 2
        self.scale = np.append(np.take(scales, self.memory.places), self._error.scale)
        self.regressors = Regressors.of(self.as_rows(self.x))

    def __getstate__(self) -> dict[str, Any]:
        """The powers are found again by the process that needs them."""
        return {name: own for name, own in vars(self).items() if name != "_powers"}

    def roughly(self, tail: float) -> "DynamicEquations":
        """The same equations with shorter series, which share these powers of W."""
        rough = copy(self)
        rough.tail, rough._powers = tail, self._powers
        return rough

    @property
    def _error(self) -> Autoregressive:
        return Autoregressive.on((self.w_error,) if self.w_error else ())

    def _split(self, theta: Array) -> list[Array]:
        return np.split(theta, [len(self.memory.terms)], axis=-1)

    def _versions(self, values: Array) -> list[Array]:
        """(N, t, m) values and any lag of them by the errors' weights, as (m, t, N)."""
        every = values, *(w @ values for w in self._error.weights)
        return [np.ascontiguousarray(own.T) for own in every]

    def _within(self, values: Array) -> Array:
        """(m, T, N) values without the effects."""
        rest = values - values.mean(axis=1, keepdims=True)
        if self.has_time_effects:
            rest -= rest @ self._removed @ self._removed.T
        return rest

    def as_rows(self, x: Array) -> list[Array]:
        """Each version of (N, T, k) regressors without the effects, as (n, k)."""
        rows = self.layout.rows
        return [self._within(own).reshape(-1, rows).T for own in self._versions(x)]

    def products(self, y: Array) -> Products:
        plain = self._versions(y)
        lagged = self._versions(self.memory.w @ y) if self.memory.w else plain
        own = np.empty(
            (y.shape[2], len(plain), 1 + len(self.memory.terms), self._T, len(y))
        )
        for version, (values, near) in enumerate(zip(plain, lagged, strict=True)):
            every = values[:, :-1], near[:, :-1], near[:, 1:]
            columns = values[:, 1:], *(every[j] for j in self.memory.places)
            for j, column in enumerate(columns):
                own[:, version, j] = self._within(column)
        return Products(self.regressors, own.reshape(*own.shape[:3], -1))

    def stable(self, theta: Array) -> Array:
        gammas, lam = self._split(theta)
        rho = self.memory.every(gammas)[2] * self.memory.radius
        return np.abs(np.hstack([rho, lam / self._error.scale])).max(axis=1) < REACH

    def persistence(self, theta: Array) -> Array:
        return self.memory.persistence(self._split(theta)[0])

    @property
    def _commute(self) -> bool:
        return self.w_error is None or self.memory.w in (None, self.w_error)

    @lazy
    def probes(self) -> Probes:
        return far_probes(len(self.y), self.memory.w, self.w_error)

    @lazy
    def _powers(self) -> _Powers:
        w = self.memory.w
        build = partial(Powers, probes=self.probes, removed=self._removed)
        if self._commute:
            shared = build(w or self.w_error)
            return _Powers(shared, shared, None, None)

        def filtered(lam: float) -> Powers:
            B, Bt = self._error.operators(np.array([lam]))
            return build(w, left=(B.apply, Bt.apply), right=(B.solve, Bt.solve))

        B, Bt = self._error.operators(np.array([self.held]))
        generator = (lambda v: B.generated(v)[0]), (lambda v: Bt.generated(v)[0])
        return _Powers(
            filtered(self.held),
            build(self.w_error),
            filtered(self.held + _STEP * self.scale[-1]),
            build(w, right=generator),
        )

    def _series(self, function: Callable[..., Array], gammas: Array) -> Array:
        def values(rows: Array, omega: Array) -> Array:
            found = function(gammas[rows], omega, self._T)
            return found.reshape(len(rows), -1, len(omega))

        return coefficients_of(values, len(gammas), self.memory.w, self.tail)

    def _error_series(self, lam: Array, power: int = 1) -> Array:
        """Of T - 1 times a power of lam's generator."""

        def values(rows: Array, omega: Array) -> Array:
            return (self._T - 1) * (omega / (1 - lam[rows, :, None] * omega)) ** power

        return coefficients_of(values, len(lam), self.w_error, self.tail)

    def _traces(
        self,
        function: Callable[..., Array],
        theta: Array,
        variances: Array | None = None,
    ) -> Array:
        gammas, lam = self._split(theta)
        powers, series = self._powers, self._series(function, gammas)
        found = [powers.own.traces(series, variances)]
        if powers.moved is not None:
            slopes = (powers.moved.traces(series, variances) - found[0]) / _STEP
            found[0] += slopes * (lam - self.held) / self.scale[-1]
        if lam.size:
            found.append(powers.errors.traces(self._error_series(lam), variances))
        return np.hstack(found)

    def _static_means(self, theta: Array, fit: Regressed, _: Array) -> Array:
        traces = self._traces(self.memory.static_means, theta)
        return traces * (fit.ssr / self.size)[:, None]

    def _means(
        self, products: Products, theta: Array, fit: Regressed, samples: Array
    ) -> Array:
        if not self.any_variances:
            return self.score_means(theta) * (fit.ssr / self.size)[:, None]
        e = products.residuals(theta, fit.mix, samples)
        return self.score_means(theta, self.unit_variances(e))

    def unit_variances(self, e: Array) -> Array:
        """The (s, N) variances of the errors behind (s, n) residuals."""
        e = e.reshape(len(e), self._T, -1)
        return unmixed(self._removed, np.einsum("sti,sti->si", e, e) / (self._T - 1))

    @lazy
    def _is_carrier(self) -> Array:
        design = self.regressors.design
        influence = design.coefficients(design.basis.T).T
        by_unit = influence.reshape(self._T, len(self.y), design.k).swapaxes(0, 1)
        return carriers(by_unit).sum(axis=1) > 0

    def cell_variances(self, e: Array) -> Array:
        """Those that a sandwich takes for the errors behind (s, n) residuals.

        A coefficient that few units carry leaves their residuals too small, or zero. So
        their cells have the common variance, or their unit's if that is larger.
        """
        squares = e * e * (self._T / (self._T - 1))
        if not self._is_carrier.any():
            return squares
        pooled = np.square(e).sum(axis=1, keepdims=True) / self.size
        pooled = np.tile(np.maximum(pooled, self.unit_variances(e)), self._T)
        return np.where(np.tile(self._is_carrier, self._T), pooled, squares)

    def score_means(self, theta: Array, variances: Array | None = None) -> Array:
        """The (s, d) means of z'e at these units' variances, by default ones."""
        return self._traces(self.memory.means, theta, variances)

    def qml(self, products: Products, start: Array, tolerance: float) -> Solved:
        """The mode of the likelihood that takes last period's y as given."""
        return self.root(products, self._static_means, start, tolerance)

    def _from_qml(self, products: Products, start: Array, tolerance: float) -> Solved:
        """One Newton step from QML with its own Jacobian, and the root near that."""
        means, samples = partial(self._means, products), np.arange(len(products))
        qml = self.qml(products, start, tolerance)
        scores = self.scores(products, means, qml.theta, samples)[:, : start.shape[1]]
        step = qml.theta + solve_each(qml.slopes.scores, scores)
        is_usable = qml.is_root & np.isfinite(step).all(axis=1)
        is_usable[is_usable] = self.stable(step[is_usable])
        step[~is_usable] = start[~is_usable]
        found = self.root(products, means, step, tolerance)
        is_root = is_usable & found.is_root & (self.persistence(found.theta) < NEAR)
        pairs = zip(found.slopes, qml.slopes, strict=True)
        slopes = Slopes(*(np.where(is_root[:, None, None], *pair) for pair in pairs))
        theta = np.where(is_root[:, None], found.theta, step)
        firmness = np.linalg.eigvals(
            np.nan_to_num(solve_each(qml.slopes.scores, slopes.scores))
        ).real.min(axis=1)
        return Solved(self, products, theta, slopes, is_usable, is_root, firmness)

    def fitted(self, start: Array) -> Solved:
        """The data's estimates, from a theta near QML's."""
        equations = self
        while True:
            products = equations.products(self.y[:, :, None])
            found = equations._from_qml(products, start[None], TOLERANCE)
            moved = abs(found.theta[0, -1] - equations.held) / self.scale[-1]
            if self._commute or not found.converged[0] or moved < 1e-7:
                return found
            equations = replace(self, held=float(found.theta[0, -1]))

    def solved(self, y: Array, start: Array) -> Solved:
        starts = np.tile(start, (y.shape[2], 1))
        return self._from_qml(self.products(y), starts, DRAW_TOLERANCE)

    def _double_traces(self, theta: Array) -> Array:
        """tr(P G_j P G_k), (m, d, d)."""
        (gammas, lam), (own, errors, _, mixed) = self._split(theta), self._powers
        (m, d), g = theta.shape, gammas.shape[1]
        found = np.empty((m, d, d))
        series = self._series(self.memory.double_traces, gammas)
        found[:, :g, :g] = own.traces(series).reshape(m, g, g)
        if not lam.size:
            return found

        def with_error(rows: Array, omega: Array) -> Array:
            generator = omega / (1 - lam[rows, :, None] * omega)
            return self.memory.means(gammas[rows], omega, self._T) * generator

        found[:, g, g] = errors.traces(self._error_series(lam, 2))[:, 0]
        if mixed is None:
            series = coefficients_of(with_error, m, self.w_error, self.tail)
            cross = errors.traces(series)
        else:
            cross = mixed.traces(self._series(self.memory.means, gammas))
        found[:, g, :g] = found[:, :g, g] = cross
        return found

    def quadratic_covariance(self, theta: Array, means: Array) -> Array:
        """What the scores' quadratic parts add to their covariance, (s, d, d).

        That is for errors of variance one, at which the scores have these ``means``.
        """
        outer = means[:, :, None] * means[:, None]
        return self._double_traces(theta) - 2 * outer / self.size

    def draw_covariance(self, solved: Solved) -> Array:
        terms = solved.tangents * np.sqrt(self.cell_variances(solved.e))[:, None]
        meat = terms @ transpose(terms)
        added = self.quadratic_covariance(solved.theta, self.score_means(solved.theta))
        return solved.covariance(meat, solved.s2[:, None, None] ** 2 * added)

    def simulator(self, coefficients: Array) -> Callable[[Array], Array]:
        """Recursive, from the observed first period and the data's own effects."""
        beta, theta = np.split(coefficients, [self.x.shape[2]])
        gammas, lam = self._split(theta)
        tau, eta, rho = self.memory.every(gammas[None]).ravel()
        w, lag = self.memory.w, self.memory.lag
        A, B = lag.operators(np.full(lag.order, rho))[0], self._error.operators(lam)[0]

        def carried(before: Array) -> Array:
            return tau * before + eta * (w @ before) if w and eta else tau * before

        mean = self.x @ beta
        rest = A.apply(self.y[:, 1:]) - carried(self.y[:, :-1]) - mean
        mean += rest.mean(axis=1, keepdims=True)
        if self.has_time_effects:
            mean += rest.mean(axis=0) - rest.mean()

        def simulate(shocks: Array) -> Array:
            y = np.empty((len(self.y), self._T + 1, shocks.shape[1]))
            y[:, 0] = last = np.repeat(self.y[:, :1], shocks.shape[1], axis=1)
            for t, own in enumerate(shocks.reshape(self._T, len(y), -1)):
                y[:, t + 1] = last = A.solve(
                    carried(last) + mean[:, [t]] + B.solve(own)
                )
            return y

        return simulate

    def _products_with_past(self, solved: Solved, shocks: Array) -> Array:
        """z'e of each lag in time, if y had these (n, m) innovations alone, (d, m)."""
        simulate, w = self.simulator(solved.coefficients[0]), self.memory.w
        y = (simulate(shocks) - simulate(0 * shocks[:, :1]))[:, :-1]
        found = np.zeros((len(self.scale), shocks.shape[1]))
        for j in range(np.count_nonzero(np.less(self.memory.places, 2))):
            own, *lagged = self.as_rows(w @ y if j and w else y)
            own = own - solved.theta[0, -1] * lagged[0] if lagged else own
            found[j] = (shocks * own).sum(axis=0)
        return found

    def _bias(self, solved: Solved, shifts: Array) -> Array:
        """That of the coefficients, if the scores have these (d,) means."""
        moves = solve_each(solved.slopes.scores, shifts[None])[0]
        slopes = solved.slopes.coordinates[0] @ moves
        return np.append(-self.regressors.design.coefficients(slopes), moves)

    def bias_from_x(self, solved: Solved) -> Array:
        """About that of the data's coefficients, from what X takes of last period's y.

        The scores are centred for the effects. Regressors that follow single units
        through time, as their own trends do, bias them in the same way as those.
        """
        k = self.regressors.design.k
        basis = Design(solved.tangents[0, :k].T).basis
        taken = self._products_with_past(solved, basis).sum(axis=1)
        means = self.score_means(solved.theta)[0] * k / self.size
        return self._bias(solved, np.where(taken, means - taken, 0))

    def bias_from_variances(self, solved: Solved) -> Array:
        """The same from a variance that changes over time, or zero if none is clear.

        Each period's share in the scores' means is found from one shock in it alone.
        """
        T, squares = self._T, np.square(solved.e[0]).reshape(self._T, -1)
        # A unit's shares of its own sum of squares are free of its variance.
        shares = squares / np.maximum(squares.sum(axis=0), 1e-300) - 1 / T
        between = squares.shape[1] * np.square(shares.mean(axis=1)).sum()
        if special.chdtrc(T - 1, between / shares.var(axis=1).sum() * (T - 1)) > _CLEAR:
            return np.zeros(solved.coefficients.shape[1])
        # Removing a unit's mean has spread 2 / T of each period's excess over the rest.
        excess = (squares.mean(axis=1) / squares.mean() - 1) * (T - 1) / (T - 2)
        shocks = np.kron(np.eye(T), np.sign(generic(len(self.y), 1)))
        return self._bias(solved, self._products_with_past(solved, shocks) @ excess)

    def shocks(self, solved: Solved) -> Array:
        return solved.e[0] * np.sqrt(self._T / (self._T - 1))
