"""A null hypothesis inside a full model, and its score statistic."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._lazy import lazy
from .._linalg.basis import independent
from .._linalg.probes import Probes
from .._models.implicit import probes_at
from .._models.linear import Linear
from .._models.model import Model, Refits
from .._models.spatial import Spatial
from .._types import Array
from .full_model import FullModel
from .moments import Moments, statistic
from .own_theta import SINGLE_UNITS, TOLERANCE, at_own_theta
from .scorer import Scorer

# The share of each R * R that large sparse weights may leave out of place.
LINK_TOLERANCE = 1e-3
_SAME_PROBES = 0.02  # of the way to a pole: a smaller move in theta needs no new ones


class Form(NamedTuple):
    """A way to centre the scores and estimate their covariance.

    ``needs`` is what it must know of the generators: "traces", the "links" between
    near units, or whole "matrices".
    """

    title: str
    moments: Callable[[Scorer, Refits], Moments]
    resampling: str  # the default
    needs: str = "traces"
    estimator: str = "qml"  # of the null
    is_exact: bool = False  # corrects for beta exactly, so no theta may be estimated
    is_joint: bool = True  # can test several terms at once

    @property
    def robust_estimator(self) -> str:
        """For the fit behind wild draws, which are for unequal variances."""
        return "het" if self.estimator == "qml" else self.estimator

    @property
    def any_variances(self) -> bool:
        """Whether it takes each unit's variance from that unit's own residual."""
        return self.needs != "traces"


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """``fixed`` has each spatial parameter's null value, or NaN if it is estimated."""

    full: FullModel
    fixed: Array
    tested: list[int]
    nuisance: list[int]

    @property
    def free(self) -> Array:
        return np.flatnonzero(np.isnan(self.fixed))

    def theta(self, estimates: Array) -> Array:
        """All spatial parameters, given the estimated ones."""
        theta = self.fixed.copy()
        theta[self.free] = estimates
        return theta

    def statistic(self, moments: Moments) -> Array:
        """z, positive for positive dependence, or the chi-square if several terms."""
        sign = self.full.sign(self.tested[0]) if len(self.tested) == 1 else 1
        return sign * statistic(moments, self.tested, self.nuisance)

    @lazy
    def lean(self) -> "Hypothesis":
        """The same statistic, without the error terms if only WX terms are beside them.

        Those scores do not respond to the errors' parameters, in any form.
        """
        first = self.full.quadratic
        if self.full.structure.p or min(self.tested) < first:
            return self
        tested, nuisance = (
            [j - first for j in terms if j >= first]
            for terms in (self.tested, self.nuisance)
        )
        full = replace(self.full, wx_alone=True)
        return Hypothesis(full, self.fixed, tested, nuisance)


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
        if self.near is not None:
            gaps = np.abs(self.typical - self.near[0])
            if (gaps <= _SAME_PROBES * full.structure.room(self.typical)).all():
                return self.near[1]
        links = LINK_TOLERANCE if self.form.needs == "links" else None
        return probes_at(full.structure, self.typical, full.components, links)

    @property
    def needs_matrices(self) -> bool:
        needs = self.form.needs
        return needs == "matrices" or (needs == "links" and self.probes.near is None)

    @property
    def _is_probed(self) -> bool:
        """Whether the draws meet generators whose near entries come from probes."""
        return self.probes.near is not None and not self.hypothesis.lean.full.wx_alone

    def scorer_at(self, theta: Array, *, for_draws: bool = False) -> Scorer:
        return Scorer(
            (self.hypothesis.lean if for_draws else self.hypothesis).full,
            theta,
            whole=self.needs_matrices,
            probes=self.probes,
            estimated=tuple(self.hypothesis.free),
            single=for_draws and self.hypothesis.full.structure.units > SINGLE_UNITS,
        )

    @lazy
    def scorer(self) -> Scorer:
        return self.shared or self.scorer_at(self.typical)

    def null_model(self) -> Model:
        """The model that a bootstrap of this statistic simulates and refits."""
        structure, fixed = self.hypothesis.full.structure, self.hypothesis.fixed
        if not len(self.hypothesis.free):
            return Linear(structure, fixed)
        parts = structure, fixed, self.form.estimator, self.typical, self.probes
        return Spatial(*parts, wants_tangent=self._is_probed)

    def _value(self, scorer: Scorer, refits: Refits) -> Array:
        # Rows that share a full model and a form, as the robust tests do, share these.
        moments = refits.kept(
            scorer, self.form, lambda: self.form.moments(scorer, refits)
        )
        hypothesis = self.hypothesis.lean if scorer.full.wx_alone else self.hypothesis
        return hypothesis.statistic(moments)

    def observe(self, data: Refits) -> tuple[float, float]:
        """The statistic of data whose estimates are ``typical``, and its link error."""
        is_kept = self.shared or not len(self.hypothesis.free)
        scorer = self.scorer if is_kept else self.scorer_at(self.typical)
        value = self._value(scorer, data)
        return float(value[0]), scorer.generators.link_error

    def __call__(self, refits: Refits) -> Array:
        if not len(self.hypothesis.free):
            return self._value(self.scorer, refits)
        structure = self.hypothesis.full.structure
        scorer_at = partial(self.scorer_at, for_draws=True)
        tolerance = LINK_TOLERANCE / 5 if self._is_probed else TOLERANCE
        values = at_own_theta(self._value, scorer_at, structure, refits, 1, tolerance)
        return values[:, 0]


def identified(scorer: Scorer, data: Refits, order: list[int]) -> list[int]:
    """The terms whose scores can vary apart from those earlier in ``order``.

    The exact covariance is used, since the asymptotic one misses a score that the
    regressors make constant, as complete weights and an intercept do.
    """

    def exact() -> tuple[Array, Array]:
        size, (s2,) = scorer.full.quadratic, data.s2
        (covariance,) = scorer.loadings.products(scorer.loadings, data) / s2
        sizes = covariance.diagonal().copy()
        covariance[:size, :size] += scorer.projected[1]
        sizes[:size] += scorer.generators.products.diagonal() * scorer.layout.periods
        return covariance, sizes

    covariance, sizes = data.kept(scorer, identified, exact)
    return independent(covariance, sizes, order)
