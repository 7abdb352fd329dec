"""Turn blocks of innovations into statistics: the three kinds of bootstrap job."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace

from .._lazy import lazy
from .._linalg.probes import Probes
from .._models.structure import Structure
from .._scores.catalogue import Form
from .._scores.frame import Frame
from .._scores.hypothesis import Hypothesis
from .._scores.instrumental import AnselinKelejian
from .._scores.moments import Moments
from .._scores.refit import Refit
from .._types import Array


@dataclass(eq=False)
class FixedJob:
    """A null with no spatial parameter to estimate: y itself is never formed."""

    frame: Frame
    mean: Array
    rows: dict[Hashable, tuple[Hypothesis, Form]] = field(default_factory=dict)
    pooled = False

    @lazy
    def _shift(self) -> Array:
        return self.frame.locate(self.mean)

    def __call__(
        self, innovations: Array, _: Callable[[], None]
    ) -> dict[Hashable, Array]:
        sample = self.frame.project(innovations, self._shift)
        moments: dict[Form, Moments] = {}
        results = {}
        for key, (hypothesis, form) in self.rows.items():
            if form not in moments:
                moments[form] = form.moments(self.frame, sample)
            results[key] = hypothesis.statistic(moments[form])
        return results


@dataclass(frozen=True, eq=False)
class RefitJob:
    """A null whose spatial parameters are estimated again on every draw."""

    key: Hashable
    refit: Refit
    mean: Array
    pooled = True

    def __call__(
        self, innovations: Array, tick: Callable[[], None]
    ) -> dict[Hashable, Array]:
        hypothesis = self.refit.hypothesis
        theta = hypothesis.theta(self.refit.centre)
        y = hypothesis.terms.structure.respond(theta, self.mean, innovations)
        return {self.key: replace(self.refit, tick=tick)(y)}


@dataclass(frozen=True, eq=False)
class InstrumentalJob:
    """A lag model that is estimated again by two-stage least squares."""

    key: Hashable
    statistic: AnselinKelejian
    null: Structure
    theta: Array
    mean: Array
    pooled = True

    def __call__(
        self, innovations: Array, _: Callable[[], None]
    ) -> dict[Hashable, Array]:
        y = self.null.respond(self.theta, self.mean, innovations)
        return {self.key: self.statistic(y)}


def job_at(
    key: Hashable,
    hypothesis: Hypothesis,
    form: Form,
    estimates: Array,
    mean: Array,
    probes: Probes,
) -> FixedJob | RefitJob:
    """The job for one statistic, when its null's free parameters are ``estimates``."""
    if len(hypothesis.free):
        return RefitJob(key, Refit(hypothesis, form, estimates, probes), mean)
    frame = Frame(
        hypothesis.terms, hypothesis.fixed, explicit=form.explicit, probes=probes
    )
    return FixedJob(frame, mean, {key: (hypothesis, form)})
