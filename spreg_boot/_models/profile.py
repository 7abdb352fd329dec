"""The likelihood of a factored error filter, for many samples, by its profile in mu.

Given mu, the model is an ordinary SARAR model on other weights, whose fit costs nothing
in n once one solve has given the cross products. So every sample is fitted at a few
shared values of mu, and the height of the best fit is interpolated between them. That
profile is smooth, since lam moves with mu, whereas the likelihood itself has a narrow
ridge along ``mu = lam`` on which a local search stops.

The nodes are evenly spaced in a logit of mu, so they crowd towards one, where real data
have their maxima. ``lattice`` adds nodes around a peak until its error is small.

On the boundary ``mu = lam`` the two factors cancel, whatever their value. That is the
model without them, which is fitted once and is a floor under the whole profile.

One fit goes through these steps, from the outside in:

1. ``peaks`` has the ``Lattice`` ask for the heights at pairs of a sample and a place.
2. ``_at_places`` finds the cross products of each pair, which is from then on a "row".
3. ``_starts`` scans the lams of every row, and ``_modes`` climbs from their peaks. A
   row may have several modes, and ``owner`` (modes,) holds the row of each.
4. ``_best`` keeps one mode for each row, and ``_at`` raises it to the floor.

Samples are the m columns of y. The inner model has no mu, so its theta is (s, p + lams)
for s modes. A filter with no mu has one place, and skips step 1.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit

from .._lazy import lazy
from .._linalg.logdet import grid_points
from .._linalg.newton import Solution
from .._linalg.quadratic_form import transpose
from .._types import Array
from .autoregression import MANY_COLUMNS, Autoregression
from .cross_products import Block, CrossProducts, joined
from .factored import LAST_LAM, Factored, searched_ends
from .filters import Autoregressive
from .lattice import FINEST, Estimates, Lattice
from .modes import RIDGE_SHORTFALL, climb, within_reach
from .peaks import best_of, best_peaks, firsts
from .ridge import best_lags, ridge_starts
from .structure import Structure
from .subspaces import SPACINGS, climb_in_subspaces

# The first spacing of the nodes, as a logit. Six such steps reach mu = 0.998. A wider
# spacing would have to be halved for most samples, and could step over a peak.
_SPACING = 7 / 6
# The error allowed in a draw's log-likelihood. Twice this moves a critical value by a
# tenth of its Monte Carlo error at B = 699.
DRAW_TOLERANCE = 0.02


def _estimates(
    likelihood: Autoregression, modes: Solution, rows: Array, size: int | None
) -> Estimates:
    """The s modes of these (s,) rows, with beta's coordinates and the covariance.

    That is (s, k + size, k + size), for beta and the first ``size`` spatial parameters,
    from the likelihood's curvature. A ``size`` of None skips it and beta.
    """
    model, s = likelihood.structure, len(rows)
    empty, none = np.empty((s, 0)), np.zeros(s, dtype=bool)
    found = Estimates(modes.x, modes.value, modes.converged, empty, empty, none)
    if size is None:
        return found
    # The columns y and W y have these (s, 1 + p, k) fits on X, and h combines them.
    fitted, R, inverse = likelihood.least_squares(modes.x, rows)
    p, k = model.p, model.design.k
    h = np.hstack([np.ones((s, 1)), -modes.x[:, :p]])
    s2 = np.einsum("si,sij,sj->s", h, R, h) / model.layout.size
    # The curvature can vanish along an error parameter, which then tells nothing of
    # rho.
    spatial = np.linalg.pinv(-modes.hessian, 1e-10, hermitian=True)[:, :size, :size]
    # Beta moves with each rho, and with no error parameter.
    change = np.tile(np.eye(k + size, size, -k), (s, 1, 1))
    change[:, :k, :p] = -transpose(fitted[:, 1:])
    covariance = change @ spatial @ transpose(change)
    covariance[:, :k, :k] += s2[:, None, None] * inverse
    coordinates = np.einsum("srk,sr->sk", fitted, h)
    return found._replace(coordinates=coordinates, covariance=covariance)


@dataclass(eq=False)
class Profile:
    """The columns of y under a structure whose filters are each of the first order.

    With ``near``, a fit takes the mode whose rho is nearest to that, and not the
    highest. ``whole`` asks for beta and the covariance too. ``areas`` counts the
    dummies of areas in X.
    """

    structure: Structure
    y: Array
    near: Array | None = None
    whole: bool = False
    areas: int = 0

    def __post_init__(self) -> None:
        model, error = self.structure, self.structure.error
        self._is_far = isinstance(error, Factored) and error.is_far
        self._has_mu = isinstance(error, Factored) and error.has_mu
        # A moving average alone is the far filter with lam held at zero.
        self._lams = max(model.q - 1, 1) if self._has_mu else model.q
        self._inner = replace(
            model,
            error_weights=model.error_weights[: self._lams],
            process="ar2" if model.process and self._lams == 2 else None,
        )
        self._block = Block(self._inner, self.y)
        # Two lams on one matrix can be swapped, so the larger is always the first.
        inner = self._inner
        self._is_swappable = inner.q == 2 and len(set(inner.error_weights)) == 1
        regular = model.p if model.process else model.size
        self._covered = regular if self.whole else None
        self.last_place = FINEST * (6 if self._is_far else 8)
        self._floored_at = np.full(self._block.count, np.inf)
        self._was_floor = np.zeros(self._block.count, dtype=bool)

    def _mu(self, place: Any) -> Any:
        """The value of mu at a place on the finest lattice."""
        part = Autoregressive.on(self.structure.error_weights[:1])
        t, (low, high) = place * _SPACING / FINEST, searched_ends(part)
        if self._is_far:
            return high * np.tanh(t / 2)
        if not part.weights[0].is_one_way:
            low = part.determinant.edge(-1)
        return low + (high - low) * expit(t - 4 * _SPACING)

    def _starts(
        self, likelihood: Autoregression, *, is_held: bool
    ) -> tuple[Array, Array]:
        """Every row's best peaks on a grid of the lams, each with its best rho.

        Returns the (s, p + lams) starts, and the (s,) row of each.
        """
        model, products = self._inner, likelihood.products
        axes, logdets = _grid(model, is_far=self._is_far, is_held=is_held)
        lams, starts, owners = grid_points(axes), [], []
        gap = within_reach(model.layout.size, RIDGE_SHORTFALL)
        for node, mu in enumerate(products.mus):
            # The last point below mu stays, for the peaks that lie just above it.
            allowed = np.isfinite(logdets)
            if self._is_far and not is_held:
                allowed &= (
                    lams[:, 0] >= axes[0][np.searchsorted(axes[0], mu, "right") - 1]
                )
            if self._is_swappable and not is_held:
                allowed &= lams[:, 0] >= lams[:, 1]
            rho, heights = best_lags(
                model, likelihood.residual_products(lams[allowed], node)
            )
            grid = np.full((heights.shape[1], len(lams)), -np.inf)
            grid[:, allowed] = np.fmax(heights.T + logdets[allowed], -1e300)
            rows, places = best_peaks(grid, [*map(len, axes)], gap)
            own = rho[np.cumsum(allowed)[places] - 1, rows]
            starts.append(np.hstack([own, lams[places]]))
            owners.append(rows + np.searchsorted(products.node, node))
        return np.concatenate(starts), np.concatenate(owners)

    def _modes(
        self, products: CrossProducts, *, is_held: bool = False
    ) -> tuple[Autoregression, Solution, Array]:
        """Every row's modes given its mu. ``is_held`` keeps the first lam at zero."""
        model = self._inner
        likelihood = Autoregression(self._block, "table", products)
        if model.is_first_order and model.size and not self._has_mu:
            starts = ridge_starts(
                model, likelihood.residual_products, np.full(model.size, np.nan)
            )
        else:
            starts = self._starts(likelihood, is_held=is_held)
        free = np.delete(np.arange(model.size), [model.p] if is_held else [])
        # A step below this is taken and ends the climb, which leaves about its square.
        tolerance = 1e-6 if self.y.shape[1] == 1 else 3e-4
        if self._has_mu and self.y.shape[1] > 1 and not self.whole:
            tolerance = 0.03  # heights alone are wanted, to within DRAW_TOLERANCE
        # A mode with lam below mu does not count, and most climbs would run on to one.
        has_floor = self._is_far and model.q == 1 and not is_held
        floor = likelihood.mu(starts[1]) if has_floor else None
        is_wide = model.q and model.design.k >= MANY_COLUMNS

        def counts(theta: Array, mu: Array) -> Array:
            """Far errors need their first lam above mu."""
            if is_held or not self._is_far:
                return np.ones(len(theta), dtype=bool)
            return theta[:, model.p : model.p + 1 + self._is_swappable].max(axis=1) > mu

        if is_wide and self.y.shape[1] > 1 and not self.whole:
            modes, owner = climb_in_subspaces(
                likelihood, *starts, free, tolerance, floor=floor, counts=counts
            )
        else:
            modes, owner = climb(likelihood, *starts, free, tolerance, floor=floor)
        can_reach_pole = not model.layout.supports("independent rows")
        if self.structure.process and can_reach_pole and not is_held:
            modes, owner = self._short_of_pole(likelihood, modes, owner, tolerance)
        if self._is_swappable and not is_held:
            modes.x[:, -2:] = -np.sort(-modes.x[:, -2:])
        modes.value[~counts(modes.x, likelihood.mu(owner))] = -np.inf
        return likelihood, modes, owner

    def _short_of_pole(
        self,
        likelihood: Autoregression,
        modes: Solution,
        owner: Array,
        tolerance: float,
    ) -> tuple[Solution, Array]:
        """Climbs that ran to the first lam's pole go on with it held just below."""
        model, last = self._inner, LAST_LAM * self.structure.error.ends[1]
        if self._is_swappable:
            modes.x[:, -2:] = -np.sort(-modes.x[:, -2:])
        if not (is_past := modes.x[:, model.p] > last).any():
            return modes, owner
        starts, free = modes.x[is_past], np.delete(np.arange(model.size), model.p)
        starts[:, model.p] = last
        held, own = climb(likelihood, starts, owner[is_past], free, tolerance)
        hessian = np.zeros((len(own), model.size, model.size))
        hessian[:, free[:, None], free] = held.hessian
        parts = zip(modes.take(~is_past), held._replace(hessian=hessian), strict=True)
        return Solution(*map(np.concatenate, parts)), np.append(owner[~is_past], own)

    def _best(self, products: CrossProducts, *, is_held: bool = False) -> Estimates:
        """One fit for each row, with mu in its theta and in its height."""
        likelihood, modes, owner = self._modes(products, is_held=is_held)
        model, rank = self.structure, -modes.value
        if self.near is not None and model.p:
            distances = np.abs(modes.x[:, : model.p] - self.near).sum(axis=1)
            rank = np.where(
                np.isfinite(modes.value) & modes.converged, distances, np.inf
            )
        chosen = best_of(owner, rank, -modes.value)
        found = _estimates(likelihood, modes.take(chosen), owner[chosen], self._covered)
        tops = modes.value[best_of(owner, -modes.value)]
        found.is_outranked[:] = tops > found.value + 1e-6
        if not self._has_mu:
            return found
        part = Autoregressive.on(model.error_weights[:1])
        logdets = model.filter_logdet(part, products.mus[:, None], "table").value
        theta = np.column_stack(
            [found.theta[:, : model.size - 1], likelihood.mu(owner[chosen])]
        )
        return found._replace(theta=theta, value=found.value - logdets[products.node])

    @lazy
    def _at_zero(self) -> CrossProducts:
        return self._block.products()

    @lazy
    def _floor(self) -> Estimates:
        """The fit with the first lam and mu at zero, where the two cancel."""
        found = self._best(self._at_zero, is_held=True)
        if self._is_swappable:
            found.theta[:, -3:-1] = -np.sort(-found.theta[:, -3:-1])
        return found

    def _at(self, products: CrossProducts) -> Estimates:
        """Each row's best fit, or its sample's floor if that is as high."""
        found = self._best(products, is_held=not self._is_far)
        if self._is_far:
            floor = self._floor.take(products.sample)
            is_lower = ~(found.value > floor.value + 1e-7)
            for own, other in zip(found, floor, strict=True):
                own[is_lower] = other[is_lower]
        return found

    def at_place(self, place: float) -> Estimates:
        """Every sample's fit at a value of mu that no other block will need."""
        return self._at(self._block.products(self._mu(place), keep=False))

    def _at_places(self, samples: Array, places: Array) -> Estimates:
        """The fits of these pairs, which are in order of place and then of sample."""

        def products(place: int) -> CrossProducts:
            mu, own = self._mu(place), samples[places == place]
            return (
                self._at_zero
                if not mu and len(own) == self._block.count
                else self._block.products(mu, own)
            )

        return self._at(joined([*map(products, np.unique(places).tolist())]))

    def _within_areas(self, samples: Array, places: Array) -> Estimates:
        """The same, where X has removed from the errors all that reaches far.

        A larger mu puts more of its weight on what was removed. So a sample that is on
        its floor at two of the first nodes in a row stays there, and is fitted no more.
        A dozen areas are too few for that.
        """
        found = self._floor.take(samples)
        is_first = places % FINEST == 0
        for chosen in [
            *(places == place for place in np.unique(places[is_first])),
            ~is_first,
        ]:
            rows = np.flatnonzero(chosen & (places < self._floored_at[samples]))
            if not len(rows):
                continue
            own = self._at_places(samples[rows], places[rows])
            if is_first[rows[0]]:
                is_floor = own.value <= found.value[rows]
                is_second = is_floor & self._was_floor[samples[rows]]
                self._floored_at[samples[rows[is_second]]] = places[rows[0]]
                self._was_floor[samples[rows]] = is_floor
            for whole, part in zip(found, own, strict=True):
                whole[rows] = part
        return found

    def peaks(
        self, tolerance: float, gap: float = 0.0
    ) -> tuple[Estimates, Array, Array]:
        """The profile's peaks within ``gap`` of each sample's highest, best first.

        Also returns each peak's sample, and its place on the lattice.
        """
        if not self._has_mu:
            likelihood, modes, owner = self._modes(self._at_zero)
            order = np.lexsort((-modes.value, owner))
            modes, owner = modes.take(order), owner[order]
            return (
                _estimates(likelihood, modes, owner, self._covered),
                owner,
                0 * owner,
            )
        is_near = self._is_far and self.areas >= MANY_COLUMNS
        fit = self._within_areas if is_near else self._at_places
        lattice = Lattice(fit, self._block.count, self.last_place)
        owner, centre = lattice.first_peaks(has_spike=not self._is_far)
        found, places = lattice.refined(owner, centre, tolerance, gap)
        order = np.lexsort((-found.value, owner))
        return found.take(order), owner[order], places[order]

    def fit(self, tolerance: float = DRAW_TOLERANCE) -> Estimates:
        """Each sample's best fit."""
        if not self._has_mu:
            return self._best(self._at_zero)
        found, owner, _ = self.peaks(tolerance)
        return found.take(firsts(owner))


def _grid(
    model: Structure, *, is_far: bool, is_held: bool
) -> tuple[list[Array], Array]:
    """Values of each lam that crowd towards its pole, and the log-determinants."""

    def build() -> tuple[list[Array], Array]:
        axes, step = [], SPACINGS[model.q > 1]
        for j, w in enumerate(model.error_weights):
            low, high = searched_ends(Autoregressive.on((w,)))
            x = high * np.tanh(np.arange(0 if is_far and not j else -3, 7.6, step) / 2)
            axes.append(np.zeros(1) if is_held and not j else x[x > 0.95 * low])
        return axes, model.filter_logdet(model.error, grid_points(axes), "table").value

    if not model.q:
        return [], np.zeros(1)
    key = _grid, model.error_weights, model.layout, is_far, is_held
    return model.error_weights[0].kept(key, build)
