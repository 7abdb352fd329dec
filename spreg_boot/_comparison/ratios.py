"""The bootstrap law of each candidate's likelihood ratio against the best of them all.

Samples come from a candidate's own fit. On each, that candidate and every model that no
other nests are refitted, from cross products alone. The candidates that their ratios
do not reject are a confidence set of models.

Far errors make a refit several times dearer. So with any of the factored candidates,
the draws come in stages, as in Davidson and MacKinnon (2000). A candidate leaves once
all B draws would very likely give its verdict. Its p-value then rests on the draws that
it has had. Dummies of areas make refits dearer still. Beside them the simplest go
first, and a candidate leaves once it nests a plausible one, perhaps with no draw at
all: it is then plausible whatever it draws.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from math import ceil
from typing import Any

import numpy as np
from scipy import special, stats

from .._bootstrap import pvalues
from .._bootstrap.draws import Draws
from .._bootstrap.run import Experiment, Settings, run_bootstrap
from .._fitted.budget import workers_within
from .._lazy import lazy
from .._linalg.sizes import BLOCK_VALUES, LEAST_WIDTH
from .._linalg.tall import dot
from .._models.likelihood import gaussian
from .._models.profile import Profile
from .._models.samples import DGP, Resampler
from .._models.structure import Structure
from .._types import Array
from .candidates import Candidate

# Log-likelihoods that differ by less than half of this are one fit, as when mu = 0.
TIE = 2e-3
# The chance that a candidate which stops early may have of another verdict.
_RISK = 0.01
_SIMPLEST = "OLS", "ERROR"


def highest_likelihoods(structure: Structure, y: Array, areas: int) -> Array:
    """At each sample's highest mode, or its highest point if that is on the edge."""
    if not structure.size:
        e = structure.design.residuals(y)
        return gaussian(dot(e, e), structure.layout.size)
    values = Profile(structure, y, areas=areas).fit().value
    return np.where(values > -1e299, values, np.nan)


@dataclass(frozen=True, eq=False)
class _Batch(Resampler):
    """Some candidates as one model, whose DGP has a column for each of them."""

    tested: list[Structure]
    largest: list[Structure]
    areas: int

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
        highest = partial(highest_likelihoods, areas=self.areas)
        found = [highest(model, everything) for model in self.largest]
        shape = len(found), len(samples), -1
        tops = dict(zip(self.largest, np.reshape(found, shape), strict=True))
        own = [
            tops[model][j] if model in tops else highest(model, samples[j])
            for j, model in enumerate(self.tested)
        ]
        return 2 * np.maximum(np.max([*tops.values()], axis=0) - own, 0).T


def _is_settled(ratio: float, draws: Array, B: int, alpha: float) -> bool:
    """Whether the rest of B draws could hardly change the verdict at this level.

    Given the draws so far, and a flat prior on the p-value, the number of later draws
    that reach the ratio has a beta-binomial law. That ignores how far short they fall.
    So a ratio is also settled if it exceeds them all by a factor that a ratio on the
    critical value would seldom reach, even under the chi-square law with the longest
    tail: about 2 after 24 draws, and 1.3 after 49.
    """
    if np.isnan(draws).any():
        return False
    done, count = len(draws), np.count_nonzero(draws >= ratio)
    critical, low = special.chdtri(1, [alpha, 1 - _RISK ** (1 / done)])
    if not count and ratio > critical / low * draws.max():
        return True
    needed = int(alpha * (B + 1) + 1e-9) - count
    is_rejected = stats.betabinom.cdf(needed - 1, B - done, count + 1, done - count + 1)
    return bool(min(is_rejected, 1 - is_rejected) < _RISK)


def _stops(B: int, alpha: float) -> list[int]:
    """Where the stages end. The first can give a p-value just below the level."""
    first = ceil(1.25 / alpha - 1e-9)
    looks = (j * first - 1 for j in (1, 2, 4, 6, 8, 12, 16, 20, 40, 80, 160))
    return [*(stop for stop in looks if 1.25 * stop <= B), B]


@dataclass(eq=False)
class CandidateSet:
    """The candidates that could be fitted, against the best of them."""

    candidates: list[Candidate]
    areas: int = 0  # how many dummies of areas their X has

    @lazy
    def fitted(self) -> list[Candidate]:
        return [candidate for candidate in self.candidates if candidate.fit]

    @lazy
    def _largest(self) -> list[Structure]:
        """Those that no other nests. Of two that are the same model, the first."""
        largest: list[Candidate] = []
        for one in self.fitted:
            if not any(other.nests(one) for other in largest):
                largest = [*(other for other in largest if not one.nests(other)), one]
        return [one.structure for one in largest]

    def ratio(self, candidate: Candidate) -> float:
        return 2 * (max(other.loglik for other in self.fitted) - candidate.loglik)

    def _experiment(self, batch: list[Candidate], draws: Draws) -> Experiment:
        fits = [(one.structure, one.fit) for one in batch if one.fit]
        dgp = DGP(
            np.concatenate([fit.theta for _, fit in fits]),
            np.column_stack([s.design.x @ fit.beta for s, fit in fits]),
            np.column_stack([one.residuals for one in batch]),
        )
        model = _Batch([structure for structure, _ in fits], self._largest, self.areas)
        return Experiment(model, dgp, draws, {tuple(batch): np.asarray})

    def _run(
        self, tested: list[Candidate], settings: Settings, stream: int = 0
    ) -> dict[str, Array]:
        """Candidates are stacked while all of their draws fit into one block."""
        if not tested:
            return {}
        layout = tested[0].structure.layout
        draws = replace(settings.draws(layout, "rademacher"), stream=stream)
        step = max(1, BLOCK_VALUES // (layout.rows * settings.B))
        experiments = [
            self._experiment(tested[j : j + step], draws)
            for j in range(0, len(tested), step)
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
            one.label: ratios[:, j]
            for batch, ratios in found.items()
            for j, one in enumerate(batch)
        }

    def draws(
        self, settings: Settings, alpha: float, decided: Collection[str] = ()
    ) -> dict[str, Array]:
        """Each tested candidate's ratios, on samples from its own fit.

        The one with the highest likelihood has a ratio of zero, and needs none. Nor do
        those whose labels are ``decided``.
        """
        is_factored = any(one.kind.process for one in self.fitted)
        tie = TIE if is_factored else 0
        tested = [
            one
            for one in self.fitted
            if self.ratio(one) > tie and one.label not in decided
        ]
        if not is_factored:
            return self._run(tested, settings)
        found, done = {one.label: np.empty(0) for one in tested}, 0
        plausible: list[Candidate] = []
        for stream, stop in enumerate(_stops(settings.B, alpha)):
            is_split = bool(self.areas) and not stream
            simple = [one for one in tested if is_split and one.name in _SIMPLEST]
            for wave in (simple, [one for one in tested if one not in simple]):
                wave = [one for one in wave if not any(map(one.nests, plausible))]
                more = self._run(wave, replace(settings, B=stop - done), stream)
                for one in wave:
                    found[one.label] = np.append(found[one.label], more[one.label])
                    own = self.ratio(one), found[one.label]
                    if _is_settled(*own, settings.B, alpha):
                        tested.remove(one)
                        p = pvalues.bootstrap(*own, "greater")[0]
                        plausible += [one] * bool(self.areas and p > alpha + 1e-12)
            done = stop
        return found
