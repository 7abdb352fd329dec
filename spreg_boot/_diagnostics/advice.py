"""Notes that tell a reader which rows not to trust on these data, and why."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._bootstrap.run import Experiment, Settings, run_bootstrap
from .._inputs.alignment import CLEARLY
from .._linalg import sizes
from .._linalg.weights import Weights
from .._models.layout import Layout
from .._models.linear import Filtered, Linear
from .._models.samples import DGP, Refits, Resampler
from .._models.structure import Structure
from .._scores.forms import FORMS
from .._types import Array
from .evaluation import Evaluation, Pending
from .row import Row
from .skew import few_dominate

# A score's variance counts as misjudged if it is clearly off by this factor, at which a
# test at 5% rejects 8% of true nulls.
_MISJUDGED = 1.25
# Draws, and a share of them that a true 5% reaches once in ten thousand times or less.
# Past some size a first look settles the rows that reject most of the time.
_TRIAL, _FIRST_LOOK = (200, 0.12), (32, 0.3)
# The likelihood ratio below which a second effect is too weak to upset a robust test,
# so that no trial is run.
_NOTICEABLE = 10.0
TOO_STRONG = (
    "The other effect is too strong for this robust test: with that effect alone it "
    "would reject far more than 5% of the time. Choose the model with compare."
)


def _variances_mislead(
    w: Weights, layout: Layout, residuals: Array, directions: list[Array]
) -> bool:
    """Whether the variances line up with what weighs them in a score's variance.

    That is the neighbours' variances and links for a quadratic score, and the squares
    of the ``directions`` for a linear one.
    """
    u = residuals**2 / np.mean(residuals**2)
    paths, links = layout.paths(u), w.square.symmetric
    pairs = links * links
    # Clipped, so that one outlier cannot pass for a pattern.
    scores = np.minimum(paths, np.quantile(u, 0.95))
    scores = (scores - scores.mean()) / max(scores.std(), 1e-9)
    ratio = np.vdot(paths, pairs @ paths) / layout.trace(pairs.sum())
    deviation = np.sqrt(2 * layout.trace((pairs * pairs).sum()))
    found = [(ratio, np.vdot(scores, pairs @ scores) / deviation)]
    for weight in (layout.per_row(pairs.sum(axis=1)[:, None])[:, 0], *directions):
        if np.ptp(weight) > 1e-9 * weight.max():
            z = (
                scores.ravel()
                @ (weight - weight.mean())
                / weight.std()
                / np.sqrt(len(u))
            )
            found.append((u @ weight / weight.sum(), z))
    return any(
        abs(z) > CLEARLY and abs(np.log(max(ratio, 1e-9))) > np.log(_MISJUDGED)
        for ratio, z in found
    )


@dataclass(frozen=True, eq=False)
class _Misspecified(Resampler):
    """A linear null, fitted to samples from a model that has more."""

    null: Linear
    truth: Structure
    cost = 2.0

    @property
    def block_values(self) -> int:
        return max(self.null.block_values, 32 * self.truth.layout.rows)

    def simulator(self, dgp: DGP) -> Callable[[Array], Filtered]:
        respond = self.truth.responder(dgp.theta)
        return lambda shocks: self.null.observe(respond(dgp.mean[:, None], shocks))

    def fit(self, samples: Filtered) -> Refits:
        return self.null.fit(samples)


def _strong_second_effects(evaluation: Evaluation, rows: list[Row]) -> dict[int, str]:
    """Run each locally robust row on samples that have the other effect alone."""
    if not any(row.test.held and row.experiment for row in evaluation.pending):
        return {}
    trials: dict[object, Experiment] = {}
    ssr = np.square(evaluation.analysis.null_fit().residuals).sum()
    n, fits = evaluation.analysis.problem.layout.size, evaluation.full_fits
    for place, row in enumerate(evaluation.pending):
        if not (row.test.held and row.observed_test and row.experiment):
            continue
        held = tuple(
            term for term in row.observed_test.terms if term[0] in row.test.held
        )
        null = row.experiment.model
        if not held or not isinstance(null, Linear) or null.theta.any():
            continue
        # The row's own full model explains at least as much as the other effect alone.
        gain = n * np.log(ssr / np.square(row.experiment.dgp.residuals).sum())
        if row.is_unrestricted and gain < _NOTICEABLE:
            continue
        source = fits.get(held, evaluation.estimator(row))
        if (
            source is None
            or n * np.log(ssr / np.square(source.residuals).sum()) < _NOTICEABLE
        ):
            continue
        assert source.whole_mean is not None
        dgp = DGP(source.values(held), source.whole_mean, source.residuals)
        draws = row.experiment.draws
        trial = Experiment(_Misspecified(null, fits.structure(held)), dgp, draws)
        trial = trials.setdefault((held, draws), trial)
        trial.statistics[place] = row.experiment.statistics[row.request]
    return dict.fromkeys(
        _too_often([*trials.values()], rows, evaluation.settings), TOO_STRONG
    )


def _too_often(
    trials: list[Experiment], rows: list[Row], settings: Settings
) -> list[int]:
    """The rows that reject too many of their trials' draws."""

    def rejecting(chosen: list[Experiment], count: int, share: float) -> list[int]:
        short = [replace(one, draws=replace(one.draws, count=count)) for one in chosen]
        quiet, found = replace(settings, B=count, progress=False), []
        for place, values in (run_bootstrap(short, quiet) if short else {}).items():
            assert isinstance(place, int)
            lower, upper = rows[place].critical_values()
            if np.mean((values < lower) | (values > upper)) >= share:
                found.append(place)
        return found

    clear = []
    if trials and trials[0].draws.layout.rows > sizes.LARGE_UNITS:
        clear = rejecting(trials, *_FIRST_LOOK)
    for trial in trials:
        for place in clear:
            trial.statistics.pop(place, None)
    left = [trial for trial in trials if trial.statistics]
    return clear + rejecting(left, *_TRIAL)


def _richest_residuals(evaluation: Evaluation) -> Array | None:
    """Those of the largest model that was fitted, where least dependence is left."""
    rows = [
        row
        for row in evaluation.pending
        if row.experiment and row.observed_test and row.observed_test.terms
    ]
    if not rows:
        return None

    def kinds(row: Pending) -> int:
        assert row.observed_test is not None
        return len({kind for kind, _ in row.observed_test.terms if kind != "wx"})

    experiment = max(rows, key=kinds).experiment
    assert experiment is not None
    residuals = experiment.dgp.residuals
    return residuals if residuals.ndim == 1 else residuals[:, 0]


def advise(evaluation: Evaluation, rows: list[Row]) -> tuple[list[Row], list[str]]:
    """The rows with further notes, and notes on the whole run."""
    analysis, problem = evaluation.analysis, evaluation.analysis.problem
    if not problem.features.allow("a likelihood"):  # then there are no full models
        return rows, []
    remarks, notes = [], _strong_second_effects(evaluation, rows)
    if error := max(
        (
            row.observed_test.link_error
            for row in evaluation.pending
            if row.observed_test
        ),
        default=0,
    ):
        remarks.append(
            f"In the het rows, distant units' share of a variance ({error:.0e}) is "
            "approximated."
        )
    residuals, w = _richest_residuals(evaluation), problem.weights[0]
    if residuals is None:
        return rows, remarks

    drawn = [(place, row) for place, row in enumerate(rows) if row.resampling]
    if any(not FORMS[row.form].any_variances for _, row in drawn):
        mean = problem.y - problem.design.residuals(problem.y)
        directions = [problem.design.residuals(problem.layout.centre(w @ mean)) ** 2]
        if any(row.test.needs_wx and row.observed_test for row in evaluation.pending):
            wx = problem.design.residuals(analysis.wx[0])
            if wx.size:
                directions.append(
                    np.square(wx / np.linalg.norm(wx, axis=0)).sum(axis=1)
                )
        if _variances_mislead(w, problem.layout, residuals, directions):
            remarks.append(
                "The variances are unequal in a way that makes the classic rows "
                "unreliable, bootstrap or not. Read the het rows."
            )
    signed = [
        place
        for place, row in drawn
        if row.resampling == "rademacher" and evaluation.has_chosen_signs(place)
    ]
    if signed and few_dominate(w, problem.layout, residuals):
        skew = (
            "A few large residuals dominate, as with rare counts, and random signs can "
            "then miss the 5% level. The het form's default draws keep the skew."
        )
        for place in signed:
            notes[place] = f"{notes.get(place, '')} {skew}".strip()
    for place, note in notes.items():
        rows[place] = replace(rows[place], note=f"{rows[place].note} {note}".strip())
    return rows, remarks
