"""A lag and an error term on a map with unobserved cells.

With M the projection of the ``Unobserved`` layout and G a parameter's generator on the
complete map, the mean of ``z'M e`` is ``sigma^2 tr(M G)``. The estimator is our own.

Values on the scale of y have n rows in the layout's order, with anything in the holes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from .._lazy import lazy
from .._linalg.basis import Design
from .._linalg.logdet import grid_points
from .._linalg.newton import Expansion, maximize, with_numeric_hessian
from .._linalg.patches import Patches
from .._linalg.quadratic_form import transpose
from .._linalg.table import Table, absolute
from .._models.filters import Filter
from .._models.likelihood import gaussian
from .._models.modes import MOST_STARTS, RIDGE_SHORTFALL, RIVAL_GAP, within_reach
from .._models.peaks import best_peaks
from .._models.structure import Structure
from .._models.unobserved import Unobserved
from .._scores.absorption import Biases
from .._scores.clustered import Clustered
from .._scores.implicit import Implicit
from .._scores.ridge import has_ridge, shortfall
from .._scores.unit_leverage import leverage_of
from .._scores.unit_pairs import quadratic_parts
from .._types import Array
from .equations import DRAW_TOLERANCE, TOLERANCE, Equations, Solved
from .products import Products, Regressed, Regressors

# A trace's error, over the root of n. A score's standard deviation grows with that
# root, so an estimate moves by about this share of its standard error.
_TRACE_ERROR = 1e-7
# From (s, d) thetas to its values and gradients.
LogDeterminant = Callable[[Array], tuple[Array, Array]]


@dataclass(eq=False)
class HolesEquations(Equations):
    """The structure has the weights as the user gave them, and ``x`` is (n, k)."""

    structure: Structure
    layout: Unobserved
    x: Array

    def __post_init__(self) -> None:
        self.size, self.scale = self.layout.size, self.structure.scale
        self.regressors = Regressors.of(self._versions(self.x))
        self._tolerance = _TRACE_ERROR * np.sqrt(self.size) / self.scale.min()

    def __getstate__(self) -> dict[str, Any]:
        """Tables are built again by the process that needs them."""
        tables = "_tables", "_patches"
        return {name: own for name, own in vars(self).items() if name not in tables}

    def _versions(self, values: Array) -> list[Array]:
        lagged = (w @ values for w in self.structure.error_weights)
        return [self.layout.projected(own) for own in (values, *lagged)]

    def products(self, y: Array) -> Products:
        """Of (n, m) samples."""
        columns = [y, *(w @ y for w in self.structure.lag_weights)]
        own = np.empty((y.shape[1], 1 + self.structure.q, len(columns), len(y)))
        for j, column in enumerate(columns):
            for version, values in enumerate(self._versions(column)):
                own[:, version, j] = values.T
        return Products(self.regressors, own)

    def least_residuals(self, y: Array) -> Array:
        """Those of the (n,) data on X and any lag of y, by least squares."""
        columns = [y, *(w @ y for w in self.structure.lag_weights)]
        projected = self.layout.projected(np.column_stack(columns))
        own, lagged = np.hsplit(self.regressors.design.residuals(projected), [1])
        return (own - lagged @ np.linalg.lstsq(lagged, own, rcond=None)[0])[:, 0]

    def stable(self, theta: Array) -> Array:
        return self.structure.stable(theta)

    def _generators(self, theta: Array) -> list[Callable[[Array], Array]]:
        model = self.structure
        rho, lam = model.split(theta)
        A, B = model.lag.operators(rho)[0], model.error.operators(lam)[0]

        def of_lag(values: Array) -> Array:
            if self._commute:
                return A.generated(values)[0]
            return B.apply(A.generated(B.solve(values))[0])

        return [of_lag] * model.p + [lambda values: B.generated(values)[0]] * model.q

    @property
    def _commute(self) -> bool:
        return len(set(self.structure.weights)) == 1

    def _own_traces(self, part: Filter, x: Array) -> Array:
        """tr(M W (I - x W)^-1) at each x. NaN past a pole."""
        found = np.full(len(x), np.nan)
        for j in np.flatnonzero(part.stable(x[:, None])):
            operator = part.operators(x[j : j + 1])[0]
            found[j] = operator.generated(self.layout.summed_blocks)[0].trace()
        return found

    @lazy
    def _tables(self) -> dict[Filter, Table]:
        excess, parts = partial(absolute, self._tolerance), self._parts
        return {
            part: Table(partial(self._own_traces, part), part.ends[1], excess, points=8)
            for part in parts
        }

    @property
    def _parts(self) -> list[Filter]:
        """The filter of each parameter."""
        return [self.structure.alone(j) for j in range(self.structure.size)]

    def _lag_traces(self, theta: Array) -> Array:
        """The lag's trace, when an error filter on other weights makes it need both."""
        found = np.full(len(theta), np.nan)
        for j in np.flatnonzero(self.stable(theta)):
            found[j] = self._generators(theta[j])[0](self.layout.summed_blocks).trace()
        return found

    @lazy
    def _patches(self) -> Patches:
        # A draw needs fewer digits, and a tighter bound would quarter most squares.
        return Patches(self._lag_traces, self.scale, 100 * self._tolerance)

    def _means(self, theta: Array, fit: Regressed, _: Array, *, many: bool) -> Array:
        return self._traces(theta, many=many) * (fit.ssr / self.size)[:, None]

    def _traces(self, theta: Array, *, many: bool = False) -> Array:
        traces = np.empty(theta.shape)
        for j, part in enumerate(self._parts):
            if j or self._commute:
                traces[:, j] = self._tables[part].values(theta[:, j])
                continue
            left = np.ones(len(theta), dtype=bool)
            if many:
                served, found = self._patches.expansion(theta)
                traces[served, 0], left = found.value, ~served
            traces[left, 0] = self._lag_traces(theta[left])
        return traces

    def _heights(self, products: Products, theta: Array) -> Array:
        """A rough likelihood, with the complete map's log-determinant in proportion."""
        ssr = products.at(theta, np.zeros(len(theta), dtype=int)).ssr
        return gaussian(ssr, self.size) + self.structure.logdet(theta, "rough").value

    def biases(self, solved: Solved) -> Biases:
        """How far the regressors bias the spatial parameters' scores.

        The scores are centred for the effects and the holes. The residuals also lack
        their part in X, which moves each mean by that part's share of the trace.
        """
        layout, (theta,) = self.layout, solved.theta
        basis = Design(solved.tangents[0, : self.x.shape[1]].T).basis
        shifts = self._traces(solved.theta)[0] * basis.shape[1] / self.size
        for j, generator in enumerate(self._generators(theta)):
            image = layout.projected(generator(layout.unscaled(basis)))
            shifts[j] -= np.vdot(basis, image)
        deviations = np.sqrt(np.abs(solved.slopes.scores[0].diagonal()))
        return Biases(shifts / deviations, np.zeros(len(shifts), dtype=bool))

    def _integrated(self, root: Array) -> LogDeterminant:
        """What takes the log-determinant's place if the scores are to be its slopes.

        The rough likelihood peaks elsewhere than the root, and far off on a ridge. A
        lag's trace that depends on lam too is held to what that adds at ``root``, a
        (1, d) theta.
        """
        nodes, shares = special.roots_sh_legendre(12)
        tables = [self._tables[part] for part in self._parts]

        def traces(theta: Array) -> Array:
            return np.column_stack(list(map(Table.values, tables, theta.T)))

        added = self._traces(root) - traces(root)

        def logdet(theta: Array) -> tuple[Array, Array]:
            path = root + np.multiply.outer(np.append(nodes, 1), theta - root)
            slopes = -(traces(np.vstack(path)) + added).reshape(path.shape)
            return shares @ (slopes[:-1] * (theta - root)).sum(axis=2), slopes[-1]

        return logdet

    def _expansion(
        self,
        products: Products,
        logdet: LogDeterminant,
        points: Array,
        samples: Array | int = 0,
    ) -> Expansion:
        """A likelihood and its derivatives at these (s, d) thetas."""

        def with_slope(theta: Array, rows: Array) -> tuple[Array, Array]:
            value, slope = np.full(len(theta), -np.inf), np.zeros(theta.shape)
            if (inside := self.stable(theta)).any():
                fit = products.at(theta[inside], rows[inside])
                value[inside], slope[inside] = logdet(theta[inside])
                value[inside] += gaussian(fit.ssr, self.size)
                slope[inside] += fit.linear * self.size / fit.ssr[:, None]
            return value, slope

        rows = np.broadcast_to(samples, len(points))
        return with_numeric_hessian(with_slope, points, rows, self.scale)

    def _summits(
        self,
        products: Products,
        logdet: LogDeterminant,
        starts: Array,
        samples: Array | int = 0,
    ) -> Array:
        """The modes that lie uphill of these."""
        owner = np.broadcast_to(samples, len(starts))

        def height(theta: Array, rows: Array) -> Expansion:
            return self._expansion(products, logdet, theta, owner[rows])

        return maximize(height, starts, self.scale, DRAW_TOLERANCE).x

    def roots(self, y: Array) -> list[Solved]:
        """Those of the (n,) data, with the highest first.

        The scores are over the residuals' variance, so they turn back towards zero
        where a wrong theta makes up most of it. If the model fits well, that is within
        a step of the grid. So each of its peaks is first climbed to the top. In a
        nearly perfect fit even that is too far off, and least squares is close enough.
        """
        products, model = self.products(y[:, None]), self.structure
        axes = model.lag.axes + model.error.axes
        points = grid_points(axes)
        heights = self._heights(products, points)[None]
        peaks = points[best_peaks(heights, [*map(len, axes)], np.inf, MOST_STARTS)[1]]
        means, found = partial(self._means, many=False), list[Solved]()

        def finds_root(start: Array) -> bool:
            one = self.root(products, means, start[None], TOLERANCE)
            gaps = [np.abs((one.theta - own.theta) / self.scale).max() for own in found]
            if one.is_root[0] and min(gaps, default=1) > 1e-3:
                found.append(one)
            return bool(one.is_root[0])

        def climbs_to_root(start: Array) -> bool:
            own = self._integrated(start[None])
            return finds_root(self._summits(products, own, start[None])[0])

        summits = self._summits(products, lambda x: model.logdet(x, "rough")[:2], peaks)
        closest = products.least_squares(summits, model.p)
        for summit, *others in zip(summits, closest, peaks, strict=True):
            is_found = has_ridge(model) and climbs_to_root(summit)
            if not is_found:
                any(map(finds_root, (summit, *others)))
        if not found:
            finds_root(np.zeros(model.size))
        if found and has_ridge(model):
            # The likelihood is nearly the same where rho and lam change places.
            own = found[0].theta[0]
            mirror = (own / self.scale)[::-1] * self.scale
            heights = self._heights(products, np.array([own, mirror]))
            if heights[1] > heights[0] - within_reach(self.size, RIDGE_SHORTFALL):
                climbs_to_root(mirror)
        return sorted(found, key=lambda one: self._fall(one, found[0]))

    def fitted(self, y: Array, theta: Array) -> Solved:
        """The (n,) data at the root that is known to be theta."""
        means = partial(self._means, many=False)
        return self.root(self.products(y[:, None]), means, theta[None], TOLERANCE)

    def is_rival(self, other: Solved, best: Solved) -> bool:
        return self._fall(other, best) < RIVAL_GAP

    def _fall(self, other: Solved, best: Solved) -> float:
        """How much lower the likelihood whose slopes are the scores is at the other."""
        logdet = self._integrated(best.theta)(other.theta)[0]
        own, theirs = (gaussian(one.fit.ssr, self.size) for one in (best, other))
        return float((own - theirs - logdet)[0])

    def covariance(self, solved: Solved) -> Array:
        """Of the data's estimates, for independent normal errors with one variance."""
        (theta,), (s2,) = solved.theta, solved.s2
        (traces,) = self._traces(solved.theta)
        doubles = self.layout.double_traces(self._generators(theta))
        added = s2**2 * (doubles - 2 * np.outer(traces, traces) / self.size)
        meat = s2 * solved.tangents @ transpose(solved.tangents)
        return solved.covariance(meat, added)[0]

    def clustered(self, solved: Solved) -> Clustered:
        """Of the data's estimates, for any variances and serial correlation.

        A score is ``eps' M (G - c) M eps + b' eps``, where c centres it and b is what
        the residuals do not explain of its tangent. Its variance is a sum over pairs of
        units and over units, as in a balanced panel.
        """
        layout, design, (theta,) = self.layout, self.regressors.design, solved.theta
        generators, level = Implicit(self.structure, theta), layout.constant[:, None]
        centres = self._traces(solved.theta)[0] / self.size

        def symmetric(values: Array) -> list[Array]:
            values = layout.centre(values)
            forth = generators.times(layout.unscaled(values))
            back = generators.times(level * values, transposed=True)
            return [
                layout.centre(level * one + layout.unscaled(other)) - 2 * c * values
                for one, other, c in zip(forth, back, centres, strict=True)
            ]

        tangents, k = solved.tangents[0].T.copy(), design.k
        filtered = Design(tangents[:, :k])
        change = design.coefficients(filtered.coefficients(np.eye(k)))
        found = leverage_of(
            layout, filtered.basis, change, tangents[:, k:], solved.e[0]
        )
        explained = generators.times(layout.unscaled(solved.e.T))
        tangents[:, k:] -= layout.projected(np.hstack(explained))
        e = found.residuals[:, None]
        counts = np.maximum(layout.present.sum(axis=1) - layout.unit_effects, 0)
        own, pairs, error = quadratic_parts(self.structure, symmetric, e, counts)
        terms = layout.by_unit(e * tangents)
        terms[:, k:] += own
        meat = (terms.T @ terms)[None]
        (covariance,) = solved.covariance(meat, pairs)
        plain = Clustered(covariance, found.dof, found.is_lone, error, {})
        if not has_ridge(self.structure):
            return plain
        D = solved.s2 * solved.slopes.scores[0]
        pairs = pairs + shortfall(D @ covariance[k:, k:] @ D.T, D)
        plain = plain._replace(covariance=solved.covariance(meat, pairs)[0])
        height = partial(
            self._expansion, solved.products, self._integrated(solved.theta)
        )
        return plain.on_ridge(theta, height, self.scale)

    def solved(self, y: Array, start: Array) -> Solved:
        starts, means = np.tile(start, (y.shape[1], 1)), partial(self._means, many=True)
        products = self.products(y)
        if has_ridge(self.structure):  # along which a search for a root goes astray
            logdet, samples = self._integrated(start[None]), np.arange(len(starts))
            starts = self._summits(products, logdet, starts, samples)
        return self.root(products, means, starts, DRAW_TOLERANCE)

    def simulator(self, coefficients: Array) -> Callable[[Array], Array]:
        """The projection removes the effects, so the samples need none."""
        beta, theta = np.split(coefficients, [self.x.shape[1]])
        model, mean = self.structure, self.x @ beta
        rho, lam = model.split(theta)
        A, B = model.lag.operators(rho)[0], model.error.operators(lam)[0]
        return lambda e: A.solve(mean[:, None] + B.solve(self.layout.unscaled(e)))

    def draw_covariance(self, solved: Solved) -> Array:
        """From the spread of the units' own scores, for any variances and memory."""
        shape = len(solved.theta), -1, self.layout.units, self.layout.length
        e, tangents = (own.reshape(shape) for own in (solved.e, solved.tangents))
        terms = np.einsum("mjit,mit->mji", tangents, e[:, 0])
        terms -= terms.mean(axis=2, keepdims=True)
        return solved.covariance(terms @ transpose(terms))

    def shocks(self, solved: Solved) -> Array:
        spare = self.size - solved.tangents.shape[1]
        return self.layout.replenished(solved.e[0]) * np.sqrt(self.size / spare)
