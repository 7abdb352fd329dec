"""A null hypothesis inside a full model, and its score statistic.

Every LM test here is one formula (Yang 2018, section 4), in which some of the full
model's terms are tested and others are allowed for. ``ScoreStatistic`` takes a block of
m refitted samples to their (m,) statistics, each at its own estimate of theta.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._lazy import lazy
from .._linalg.basis import independent
from .._linalg.probes import Probes
from .._linalg.tall import dot
from .._models.factored import Factored
from .._models.linear import Linear
from .._models.samples import Refits, Resampler
from .._models.structure import Structure
from .._types import Array
from .forms import Form
from .generators import is_small
from .implicit import Implicit, probes_at
from .moments import Moments, statistic
from .own_theta import EXACT, AtOwnTheta, deciding
from .refits import Spatial
from .scorer import Scorer

# The share of each R * R that large sparse weights may leave out of place. A statistic
# errs by less than that, and a smaller share needs wider neighbourhoods.
LINK_TOLERANCE = 1e-3
# The same for a printed standard error. It is also the error allowed in a factored
# filter's traces for a test: the scores of lam and mu are nearly collinear, so a
# statistic's root can err by twenty times as much.
FINE_LINK_TOLERANCE = 2e-4
# A move in theta below this share of the way to a pole hardly changes how far a
# generator reaches, so the data's probes serve its draws too.
_SAME_PROBES = 0.02
# The most terms whose covariances are kept for every draw at every node.
_MOST_TERMS = 40
# A lag's score is nearly an error term's if its linear part has less than this share of
# the variance of its quadratic part.
_WEAK_SIGNAL = 0.25
# A log-determinant of the moments may err by this many times what a statistic may. It
# has only to show that they are on the right scale.
_VOLUME_SLACK = 4


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """``fixed`` has each spatial parameter's null value, or NaN if it is estimated."""

    full: Structure
    fixed: Array
    tested: list[int]
    nuisance: list[int]
    wx_alone: bool = False  # as in ``Scorer``

    @property
    def free(self) -> Array:
        return np.flatnonzero(np.isnan(self.fixed))

    @property
    def is_refitted(self) -> bool:
        """Whether each draw has spatial parameters to estimate again.

        A factored filter's are held where the draws were made. The purged score does
        not respond to them (Neyman 1959), and stays regular on their boundaries and
        along their ridge, where the estimates do not.
        """
        return bool(len(self.free)) and not self.full.process

    def has_ridge(self, samples: Refits) -> bool:
        """Whether the statistic turns sharply at rho = lam, unlike its moments.

        On one matrix, those two scores then differ by the lag of X beta alone, which
        may be weak, or lie among the WX terms. A tested parameter counts as zero.
        """
        full, theta = self.full, samples.theta
        shared = [w for w in full.lag_weights if w in full.error_weights]
        if not (shared and full.lag.is_linear) or full.terms > _MOST_TERMS:
            return False
        w, layout = shared[0], full.layout
        if full.wx is not None:
            rho, lam = full.split(theta)
            gaps = (
                rho[:, full.lag_weights.index(w)] - lam[:, full.error_weights.index(w)]
            )
            return bool(np.nanquantile(gaps, 0.01) < 0 < np.nanquantile(gaps, 0.99))
        lagged = full.design.residuals(layout.centre(w @ full.design.basis))
        c = samples.coordinates
        linear = dot(c, lagged.T @ lagged @ c) / samples.s2
        quadratic = 2 * layout.trace(np.square(w.sparse.data).sum())
        return bool(np.median(linear) < _WEAK_SIGNAL * quadratic)

    def without_repeats(self, theta: Array) -> "Hypothesis":
        """Less the nuisance terms whose scores, at this theta, are those of others."""
        if not isinstance(error := self.full.error, Factored):
            return self
        own = range(self.full.p, self.full.size)
        repeated = np.flatnonzero(error.repeated(theta[self.full.p :])) + self.full.p
        nuisance = sorted({*self.nuisance, *own} - set(repeated.tolist()))
        return replace(self, nuisance=nuisance)

    def theta(self, estimates: Array) -> Array:
        """All spatial parameters, given the estimated ones."""
        theta = self.fixed.copy()
        theta[self.free] = estimates
        return theta

    def statistic(self, moments: Moments) -> Array:
        """z, positive for positive dependence, or the chi-square if several terms."""
        is_spatial = self.tested[0] < self.full.size and not self.wx_alone
        sign = self.full.lag.sign if is_spatial and len(self.tested) == 1 else 1
        return sign * statistic(moments, self.tested, self.nuisance)

    @lazy
    def lean(self) -> "Hypothesis":
        """The same statistic, without the error terms if only WX terms are beside them.

        Those scores do not respond to the errors' parameters, in any form.
        """
        first = self.full.quadratic
        if self.full.p or min(self.tested) < first:
            return self
        tested, nuisance = (
            [j - first for j in terms if j >= first]
            for terms in (self.tested, self.nuisance)
        )
        return Hypothesis(self.full, self.fixed, tested, nuisance, wx_alone=True)


@dataclass(frozen=True, eq=False)
class ScoreStatistic:
    """A hypothesis in one form, for samples whose theta is near ``typical``."""

    hypothesis: Hypothesis
    form: Form
    typical: Array
    shared: Scorer | None = None  # one at ``typical``, if the caller has it
    near: tuple[Array, Probes] | None = None  # another theta, and its probes

    @lazy
    def probes(self) -> Probes:
        full = self.hypothesis.full
        if self.shared and isinstance(self.shared.generators, Implicit):
            return self.shared.generators.probes
        if self.near is not None:
            gaps = np.abs(self.typical - self.near[0])
            if (gaps <= _SAME_PROBES * full.room(self.typical)).all():
                return self.near[1]
        links = LINK_TOLERANCE if self.form.needs == "links" else None
        return probes_at(full, self.typical, links, FINE_LINK_TOLERANCE)

    @property
    def needs_matrices(self) -> bool:
        needs = self.form.needs
        return needs == "matrices" or (needs == "links" and self.probes.near is None)

    def scorer_at(self, theta: Array, *, for_draws: bool = False) -> Scorer:
        """A draw's estimated terms keep their scores, unless those would cost solves.

        They are zero at its own estimate. Elsewhere, purging them keeps the statistic
        nearly constant in theta (Neyman 1959), and so easy to interpolate.
        """
        own = self.hypothesis
        is_purged = for_draws and (self.form.any_variances or is_small(own.full))
        return Scorer(
            own.full,
            theta,
            whole=self.needs_matrices,
            probes=self.probes,
            estimated=tuple(own.free) if own.is_refitted and not is_purged else (),
            wx_alone=(for_draws or bool(own.full.process)) and own.lean.wx_alone,
        )

    @lazy
    def scorer(self) -> Scorer:
        return self.shared or self.scorer_at(self.typical)

    def null_model(self) -> Resampler:
        """The model that a bootstrap of this statistic simulates and refits."""
        structure, fixed = self.hypothesis.full, self.hypothesis.fixed
        if not self.hypothesis.is_refitted:
            return Linear(structure, self.typical)
        return Spatial(structure, fixed, self.form.estimator, self.typical, self.probes)

    def _value(self, scorer: Scorer, refits: Refits) -> Array:
        # Rows that share a full model and a form, as the robust tests do, share these.
        moments = refits.kept(
            scorer, self.form, lambda: self.form.moments(scorer, refits)
        )
        hypothesis = self.hypothesis.lean if scorer.wx_alone else self.hypothesis
        return hypothesis.statistic(moments)

    def observe(self, data: Refits) -> tuple[float, float]:
        """The statistic of data whose estimates are ``typical``, and its link error."""
        is_kept = self.shared or not self.hypothesis.is_refitted
        scorer = self.scorer if is_kept else self.scorer_at(self.typical)
        value = self._value(scorer, data)
        return float(value[0]), scorer.generators.link_error

    def __call__(
        self, refits: Refits, observed: float | None = None, count: int = 0
    ) -> Array:
        """The samples' statistics.

        If they are among ``count`` draws for an ``observed`` one, each is only as
        precise as the p-value and the critical values need.
        """
        if not self.hypothesis.is_refitted:
            return self._value(self.scorer, refits)
        lean = self.hypothesis.lean
        is_joint, has_ridge = len(lean.tested) > 1, lean.has_ridge(refits.parts[0])

        def ingredients(scorer: Scorer, samples: Refits) -> list[Array]:
            S, V, D = moments = self.form.moments(scorer, samples)
            if not has_ridge:
                return [lean.statistic(moments)]
            size = scorer.terms
            return [S.reshape(-1, size), *(M.reshape(-1, size, size) for M in (V, D))]

        def root(values: Array, *more: Array) -> Array:
            """A chi-square's error counts on the scale of z.

            Coarse moments miss the ridge, and their statistic then seems settled. So
            the volumes that the scores span must settle too.
            """
            found = lean.statistic(Moments(values, *more)) if more else values.copy()
            found = np.sqrt(np.abs(found)) if is_joint else found
            if not more:
                return found
            with np.errstate(invalid="ignore"):
                volumes = [np.linalg.slogdet(M)[1] / _VOLUME_SLACK for M in more]
            return np.column_stack([found, *volumes])

        def allowed(roots: Array) -> Array | float:
            if observed is None:
                return EXACT
            return deciding(
                float(root(np.array(observed))), count, roots, is_joint=is_joint
            )

        scorer_at = partial(self.scorer_at, for_draws=True)
        at_own_theta = AtOwnTheta(ingredients, root, scorer_at, lean.full, allowed)
        roots = at_own_theta(refits, 3 if has_ridge else 1)
        return roots[:, 0] ** (2 if is_joint else 1)


def identified(scorer: Scorer, data: Refits, order: list[int]) -> list[int]:
    """The terms whose scores can vary apart from those earlier in ``order``.

    The exact covariance is used, since the asymptotic one misses a score that the
    regressors make constant, as complete weights and an intercept do.
    """

    def exact() -> tuple[Array, Array]:
        size, (s2,) = scorer.quadratic, data.s2
        (covariance,) = scorer.loadings.products(scorer.loadings, data) / s2
        sizes = covariance.diagonal().copy()
        covariance[:size, :size] += scorer.projected[1]
        sizes[:size] += scorer.layout.trace(scorer.generators.products.diagonal())
        return covariance, sizes

    covariance, sizes = data.kept(scorer, identified, exact)
    return independent(covariance, sizes, order)
