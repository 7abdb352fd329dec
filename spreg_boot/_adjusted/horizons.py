"""A dynamic panel's impacts: at once, in the long run, and on the way there.

The long run is ``((1 - tau) I - (rho + eta) W)^-1 (beta I + theta W)``. That is a
static model's impact with a lag of ``(rho + eta) / (1 - tau)``, times ``1 / (1 -
tau)``, so the static code serves once those two are appended to the coefficients.

Coefficients are (s, size), and the gammas begin at ``first``.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._lazy import lazy
from .._linalg.probes import Probes
from .._linalg.tall import dot
from .._linalg.weights import Weights
from .._models.impacts import Impacts, Variables
from .._types import Array
from .memory import Memory, far_probes

HORIZONS = ("short", "long")
# The usual bar for Fieller's g, below which a ratio's Wald interval is close to his. It
# is the square of 1.96 times the multiplier's coefficient of variation.
_NEARLY_LINEAR = 0.1
NO_LONG_RUN = (
    "The estimates are at or past a unit root, so a change in a regressor never "
    "settles and there is no long run."
)


def _is_nearly_linear(variance: Array) -> Array:
    """Whether the delta method holds, given the variance of a multiplier's log."""
    return special.chdtri(1, 0.05) * variance < _NEARLY_LINEAR


def _where(holds: Array, errors: Array) -> Array:
    """An impact that the model holds at zero keeps its error of zero."""
    return np.where(holds | (errors == 0), errors, np.nan)


@dataclass(frozen=True, eq=False)
class Horizons:
    """``timings`` has the rows of ``columns`` that shift a variable in time.

    Each has that variable, and a factor for each of its lags. A lead's lag is negative.
    """

    memory: Memory
    first: int
    slx: Weights | None
    columns: Variables
    timings: dict[str, tuple[str, dict[int, float]]]

    def gammas(self, coefficients: Array) -> Array:
        return coefficients[:, self.first :][:, : len(self.memory.terms)]

    @lazy
    def _parts(self) -> dict[str, list[tuple[int, dict[int, float]]]]:
        """By variable: its rows of ``columns``, each with the factors of its lags."""
        found: dict[str, list[tuple[int, dict[int, float]]]] = {}
        for row, name in enumerate(self.columns.names):
            variable, factors = self.timings.get(name, (name, {0: 1.0}))
            found.setdefault(variable, []).append((row, factors))
        return found

    def variables(self, horizon: str) -> Variables:
        """Each variable with all of its lags. A shifted column keeps a row too."""
        columns, rows, profiles = self.columns, {}, [*self.columns.profiles.T]
        shifted = [name for name in columns.names if name in self.timings]
        own = {
            name: [(columns.names.index(name), self.timings[name][1])]
            for name in shifted
        }
        for name, parts in (self._parts | own).items():
            rows[name] = terms = list[tuple[int, int, int]]()
            for row, factors in parts:
                is_short = horizon == "short"
                factor = factors.get(0, 0.0) if is_short else sum(factors.values())
                if is_short and name in own:
                    factor = 1.0  # the column's own, in the period in which it changes
                for place, power, profile in columns.terms[row]:
                    if factor != 1:
                        profiles.append(factor * profiles[profile])
                    terms.append(
                        (place, power, profile if factor == 1 else len(profiles) - 1)
                    )
        hidden = [*columns.hidden, *shifted]
        return Variables([*rows], [*rows.values()], np.column_stack(profiles), hidden)

    @lazy
    def short(self) -> Impacts:
        has_rho = "rho" in self.memory.terms
        lag = self.memory.lag.on(self.memory.lag.weights if has_rho else ())
        places = [self.first + len(self.memory.terms) - 1] * has_rho
        return Impacts(lag, self.slx, self.variables("short"), places)

    @lazy
    def long(self) -> Impacts:
        """Of coefficients that are ``extended``."""
        lag = self.memory.lag
        return Impacts(lag, self.slx, self.variables("long"), [-2] * lag.order, -1)

    def settles(self, coefficients: Array) -> Array:
        gammas = self.gammas(coefficients)
        return (self.memory.persistence(gammas) < 1) & (gammas[:, 0] < 1)

    def extended(
        self, coefficients: Array, covariances: Array | None
    ) -> tuple[Array, Array | None]:
        """With the long run's lag and its factor's logarithm. NaN if it has none."""
        tau, eta, rho = self.memory.every(self.gammas(coefficients))[:, :, 0]
        factor = 1 / np.where(self.settles(coefficients), 1 - tau, np.nan)
        lag, (s, size) = (rho + eta) * factor, coefficients.shape
        found = np.column_stack([coefficients, lag, np.log(factor)])
        if covariances is None:
            return found, None
        change = np.tile(np.eye(size + 2, size), (s, 1, 1))
        self.gammas(change[:, -2])[:] = factor[:, None]
        change[:, -2, self.first] *= lag
        change[:, -1, self.first] = factor
        # A slope with no variance must leave the others theirs.
        is_void = np.isnan(covariances.diagonal(0, -2, -1))[..., None]
        is_void = np.abs(change) @ is_void > 0
        whole = change @ np.nan_to_num(covariances) @ change.swapaxes(1, 2)
        return found, np.where(is_void | is_void.swapaxes(1, 2), np.nan, whole)

    def long_table(
        self, estimates: Array, covariance: Array, *, is_firm: bool
    ) -> Array:
        """``Impacts.table`` of the long run, with NaN where the delta method fails."""
        own, covariances = self.extended(estimates, covariance)
        found = self.long(own, covariances, own[0, self.long.lags])
        values, errors, moments = (part[0] for part in found)
        holds = is_firm & _is_nearly_linear(moments[..., 1])
        return np.hstack([values, _where(holds, errors)])

    def linear_ratios(
        self, truth: Array, estimates: Array, covariances: Array
    ) -> Array:
        """The t ratio of each long-run total, (s, variables), in its linear form.

        On weights with equal row sums that is Fieller's. It goes on past the unit root,
        where the impact itself has no value.
        """
        radius, variables = self.memory.radius, self.long.variables
        sizes, slx = variables.profiles.mean(axis=0), self.slx.radius if self.slx else 0
        slopes = np.zeros((len(variables.terms), len(truth)))
        sums = np.zeros(len(truth))
        for own, terms in zip(slopes, variables.terms, strict=True):
            for place, power, profile in terms:
                own[place] += slx**power * sizes[profile]
        self.gammas(sums[None])[:] = np.take([1, radius, radius], self.memory.places)
        totals = slopes @ truth / (1 - sums @ truth)
        slopes += totals[:, None] * sums
        variances = np.einsum("vi,sij,vj->sv", slopes, covariances, slopes)
        with np.errstate(invalid="ignore", divide="ignore"):
            return (estimates @ slopes.T - totals) / np.sqrt(variances)

    def _impulses(self, gammas: Array, probes: Probes, periods: int) -> Array:
        """The mean diagonal and row sum of ``C^h S W^l diag(d)``, (l, h, 2, d)."""
        tau, eta, rho = self.memory.every(gammas[None]).ravel()
        w, lag, profiles = self.memory.w, self.memory.lag, self.columns.profiles
        solve = lag.operators(np.full(lag.order, rho))[0].solve
        orders = 1 + max(term[1] for own in self.columns.terms for term in own)
        found = np.zeros((orders, periods, 2, profiles.shape[1]))
        for kind, start in [(1, profiles), *((0, block) for block in probes)]:
            lagged = start
            for power in range(orders):
                lagged = self.slx @ lagged if power and self.slx else lagged
                image = solve(lagged)
                for h in range(periods):
                    found[power, h, kind] += (
                        image.sum(axis=0) if kind else dot(start.T, image.T) @ profiles
                    )
                    image = solve(tau * image + (eta * (w @ image) if w else 0))
        return found / len(profiles)

    def paths(
        self, coefficients: Array, covariance: Array, periods: int, *, is_firm: bool
    ) -> tuple[list[str], Array, Array]:
        """Each variable's impacts after a lasting change, (variables, kinds, periods).

        Also returns their standard errors, which are NaN in the later periods in which
        the delta method fails.
        """
        probes = far_probes(len(self.columns.profiles), self.memory.w, self.slx)
        ahead = -min([0, *(min(factors) for _, factors in self.timings.values())])

        def loadings(gammas: Array) -> tuple[Array, Array]:
            """The paths' slopes in the coefficients, and each kind's multipliers."""
            steps = self._impulses(gammas, probes, periods + ahead).cumsum(axis=1)
            found = np.zeros((len(self._parts), periods, 2, len(coefficients)))
            for own, parts in zip(found, self._parts.values(), strict=True):
                for row, factors in parts:
                    for place, power, profile in self.columns.terms[row]:
                        for delay, factor in factors.items():
                            since = np.arange(periods) - delay
                            own[since >= 0, :, place] += (
                                factor * steps[power, :, :, profile][since[since >= 0]]
                            )
            direct, total = found.transpose(2, 0, 1, 3)
            multipliers = steps[0, ahead:, :, 0].T[[0, 1, 1]]
            return np.stack([direct, total - direct, total], axis=1), multipliers

        (gammas,), step = self.gammas(coefficients[None]), 1e-6
        slopes, multipliers = loadings(gammas)
        values, growth = slopes @ coefficients, np.zeros(slopes.shape[1:])
        for j, move in enumerate(step * np.eye(len(gammas)), self.first):
            moved, others = loadings(gammas + move)
            slopes[..., j] = (moved @ coefficients - values) / step
            growth[..., j] = (others / multipliers - 1) / step
        is_void, covariance = np.isnan(covariance.diagonal()), np.nan_to_num(covariance)
        errors = np.sqrt(np.abs((slopes @ covariance * slopes).sum(axis=-1)))
        errors[slopes[..., is_void].any(axis=-1)] = np.nan
        holds = is_firm & _is_nearly_linear((growth @ covariance * growth).sum(axis=-1))
        holds[:, 0] = True
        return list(self._parts), values, _where(holds, errors)
