"""The bootstrap law of each candidate's likelihood ratio against the best of them all.

Samples come from a candidate's own fit. On each, that candidate and every model that no
other nests are refitted, from cross products alone. The candidates that their ratios
do not reject are a confidence set of models.

Far errors make a refit several times dearer. So with any of the factored candidates,
the draws come in up to five stages, as in Davidson and MacKinnon (2000). A candidate
leaves once all B draws would give its verdict with a chance of 99% or more. Its p-value
then rests on the draws that it has had.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil
from typing import Any

import numpy as np
from scipy import stats

from .._bootstrap.draws import WILD, Draws
from .._bootstrap.run import Experiment, Settings, run_bootstrap
from .._inputs.budget import workers_within
from .._lazy import lazy
from .._linalg.clusters import cluster_leaders
from .._linalg.sizes import BLOCK_VALUES, LEAST_WIDTH
from .._linalg.tall import dot
from .._linalg.weights import union_pattern
from .._models.leverage import restored_residuals
from .._models.likelihood import gaussian
from .._models.profile import Profile
from .._models.samples import DGP, Resampler
from .._models.structure import Structure
from .._types import Array
from .candidates import Candidate

# Log-likelihoods that differ by less than half of this are one fit, as when mu = 0.
TIE = 2e-3
# The richest twin's errors count as persistent if they amplify a shock that all units
# share this many times. Fields and regional shocks give 5 to 20. A lag of 0.4 gives 2
# to 3, and would be found far less often if it were guarded too.
_PERSISTENT = 3.5
# The most units in a cluster. Larger clusters take in a real spillover, and hide it. A
# small map has at least 32, since fewer give too few distinct draws.
_CLUSTER_UNITS = 50
# Clusters miss the correlation across their borders, so their draws' ratios are too
# small. On both of the studies' maps this factor brings fields to about 5% or less.
_ACROSS_BORDERS = 1.3


def highest_likelihoods(structure: Structure, y: Array) -> Array:
    """At each sample's highest mode, or its highest point if that is on the edge."""
    if not structure.size:
        e = structure.design.residuals(y)
        return gaussian(dot(e, e), structure.layout.size)
    values = Profile(structure, y).fit().value
    return np.where(values > -1e299, values, np.nan)


@dataclass(frozen=True, eq=False)
class _Batch(Resampler):
    """Some candidates as one model, whose DGP has a column for each of them."""

    tested: list[Structure]
    largest: list[Structure]

    @property
    def cost(self) -> float:
        each = sum(30.0 if model.process else 6.0 for model in self.largest)
        return each * len(self.tested)

    @property
    def block_values(self) -> int:
        rows = self.tested[0].layout.rows
        return max(BLOCK_VALUES // len(self.tested), LEAST_WIDTH * rows)

    def simulator(self, dgp: DGP) -> Callable[[Array], list[Array]]:
        stops = np.cumsum([structure.size for structure in self.tested])
        thetas = np.split(dgp.theta, stops[:-1])
        responders = [s.responder(t) for s, t in zip(self.tested, thetas, strict=True)]
        return lambda shocks: [
            respond(dgp.mean[:, [j]], shocks[j]) for j, respond in enumerate(responders)
        ]

    def fit(self, samples: list[Array]) -> Array:
        """Each sample's ratio, (m, tested)."""
        everything = samples[0] if len(samples) == 1 else np.hstack(samples)
        tops = {
            model: highest_likelihoods(model, everything).reshape(len(samples), -1)
            for model in self.largest
        }
        own = [
            tops[model][j] if model in tops else highest_likelihoods(model, samples[j])
            for j, model in enumerate(self.tested)
        ]
        return 2 * np.maximum(np.max([*tops.values()], axis=0) - own, 0).T


def _is_settled(ratio: float, draws: Array, B: int, alpha: float) -> bool:
    """Whether the rest of B draws could hardly change the verdict at this level.

    Given the draws so far, and a flat prior on the p-value, the number of later draws
    that reach the ratio has a beta-binomial law.
    """
    if np.isnan(draws).any():
        return False
    done, count = len(draws), np.count_nonzero(draws >= ratio)
    needed = int(alpha * (B + 1) + 1e-9) - count
    is_rejected = stats.betabinom.cdf(needed - 1, B - done, count + 1, done - count + 1)
    return bool(min(is_rejected, 1 - is_rejected) < 0.01)


def is_guarded(one: Candidate) -> bool:
    """Whether its draws allow for errors that even it does not describe.

    No model has the data's own covariance, so the richest twin's innovations keep some
    local correlation, which makes WX terms look significant. Its draws therefore give
    one multiplier to each cluster of neighbours. That would shield a poorer model,
    whose residual correlation is a real fault.
    """
    if not (one.fit and one.kind.is_twin and one.kind.is_far):
        return False
    first, second, mu = 1 - one.fit.theta / one.structure.scale
    return bool(mu > _PERSISTENT * first * second)


def _leaders(structure: Structure) -> tuple[int, ...]:
    weights = tuple(dict.fromkeys(structure.weights))

    def build() -> tuple[int, ...]:
        size = np.clip(structure.units / 32, 1, _CLUSTER_UNITS)
        return tuple(cluster_leaders(union_pattern(weights), size).tolist())

    return weights[0].kept((_leaders, weights), build)


@dataclass(eq=False)
class CandidateSet:
    """The candidates that could be fitted, against the best of them."""

    candidates: list[Candidate]

    @lazy
    def fitted(self) -> list[Candidate]:
        return [candidate for candidate in self.candidates if candidate.fit]

    @lazy
    def _largest(self) -> list[Structure]:
        return [
            one.structure
            for one in self.fitted
            if not any(other.nests(one) for other in self.fitted if other is not one)
        ]

    def ratio(self, candidate: Candidate) -> float:
        return 2 * (max(other.loglik for other in self.fitted) - candidate.loglik)

    def _experiment(self, batch: list[Candidate], draws: Draws) -> Experiment:
        fits = [(one.structure, one.fit) for one in batch if one.fit]
        dgp = DGP(
            np.concatenate([fit.theta for _, fit in fits]),
            np.column_stack([s.design.x @ fit.beta for s, fit in fits]),
            np.column_stack([restored_residuals(*pair) for pair in fits]),
        )
        model = _Batch([structure for structure, _ in fits], self._largest)
        return Experiment(model, dgp, draws, {tuple(batch): np.asarray})

    def _run(
        self, tested: list[Candidate], settings: Settings, stream: int = 0
    ) -> dict[str, Array]:
        """Candidates are stacked while all of their draws fit into one block."""
        if not tested:
            return {}
        layout = tested[0].structure.layout
        draws = replace(settings.draws(layout, "rademacher"), stream=stream)
        groups: dict[tuple[int, ...], list[Candidate]] = {}
        for one in tested:
            is_clustered = is_guarded(one) and draws.kind in WILD
            groups.setdefault(
                _leaders(one.structure) if is_clustered else (), []
            ).append(one)
        step = max(1, BLOCK_VALUES // (layout.rows * settings.B))
        experiments = [
            self._experiment(group[j : j + step], replace(draws, leaders=leaders))
            for leaders, group in groups.items()
            for j in range(0, len(group), step)
        ]
        columns = max(structure.design.k for structure in self._largest)
        most = workers_within(
            layout.rows * (4 * columns + 200) * len(self._largest),
            12
            * min(experiments[0].model.block_values, layout.rows * settings.B)
            * step,
            "Name fewer candidates with models=.",
        )
        found: dict[Any, Array] = run_bootstrap(
            experiments, replace(settings, most_workers=most)
        )
        return {
            one.label: ratios[:, j] * (_ACROSS_BORDERS if is_guarded(one) else 1)
            for batch, ratios in found.items()
            for j, one in enumerate(batch)
        }

    def draws(self, settings: Settings, alpha: float) -> dict[str, Array]:
        """Each tested candidate's ratios, on samples from its own fit.

        The one with the highest likelihood has a ratio of zero, and needs none.
        """
        is_factored = any(one.kind.process for one in self.fitted)
        tie = TIE if is_factored else 0
        tested = [one for one in self.fitted if self.ratio(one) > tie]
        # The first look must be able to give a p-value of a fifth of the level.
        first = max(settings.B // 7, ceil(5 / alpha - 1 - 1e-9))
        if not is_factored or 2 * first > settings.B:
            return self._run(tested, settings)
        found, done = {one.label: np.empty(0) for one in tested}, 0
        looks = (j * (first + 1) - 1 for j in (1, 2, 3, 5))
        stops = [stop for stop in looks if stop + first <= settings.B]
        for stream, stop in enumerate([*stops, settings.B]):
            more = self._run(tested, replace(settings, B=stop - done), stream)
            found |= {label: np.append(found[label], more[label]) for label in more}
            tested = [
                one
                for one in tested
                if not _is_settled(self.ratio(one), found[one.label], settings.B, alpha)
            ]
            done = stop
        return found
