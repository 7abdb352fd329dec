"""Which candidates nest which, against the definition."""

from itertools import permutations

import numpy as np
import pytest
from scipy import optimize

import spreg_boot as sb
from spreg_boot._comparison.candidates import candidates_of, problem_on
from spreg_boot._comparison.kinds import MODELS
from spreg_boot._linalg.weights import Weights
from spreg_boot._readers.reading import read_model

from ..datasets import simulated

MAP = simulated(14)
A, B = Weights(MAP.W1), Weights(MAP.W2)
# Values of rho, lam, lam2 and mu. An ordinary lam may be negative, and a far one not.
VALUES = {False: (0.5, -0.4, -0.25, 0.0), True: (0.5, 0.7, -0.25, 0.3)}


def law(one, theta):
    """The filter of y, and the columns that span its mean. Theta has mu over lam."""
    model, eye = one.structure, np.eye(14)
    lag = eye - theta[0] * model.weights[0].dense if model.p else eye
    errors, filter_ = list(zip(theta[model.p :], model.error_weights, strict=True)), lag
    if one.kind.is_far:
        share, w = errors.pop()
    for lam, own in reversed(errors):
        filter_ = (eye - lam * own.dense) @ filter_
    if one.kind.is_far:
        filter_ = np.linalg.solve(eye - share * errors[0][0] * w.dense, filter_)
    return filter_, np.linalg.solve(lag, model.design.x)


def can_imitate(one, other):
    """Whether some parameters of one give the law of the other at typical ones."""
    kind = other.kind
    has = kind.lag, kind.error, kind.is_twin, kind.is_far
    filter_, columns = law(other, np.compress(has, VALUES[kind.is_far]))
    mean = columns @ np.arange(1, 1 + columns.shape[1])

    def gaps(theta):
        own, basis = law(one, theta)
        rest = mean - basis @ np.linalg.lstsq(basis, mean)[0]
        return np.append(own - filter_, rest)

    if not (size := one.structure.size):
        return np.abs(gaps([])).max() < 1e-6
    lower = np.full(size, -0.99)
    if one.kind.is_far:
        lower[[one.structure.p, -1]] = 0
    starts = np.random.default_rng(0).uniform(lower, 0.9, (3, size))
    return any(
        optimize.least_squares(gaps, start, bounds=(lower, 1), max_nfev=40).cost < 1e-7
        for start in starts
    )


@pytest.mark.parametrize(
    "pairs",
    [{None: (A, A)}, {None: (A, B)}, {"a": (A, A), "b": (B, A)}],
    ids=["one matrix", "own error weights", "rival weights"],
)
def test_every_pair(pairs):
    user = read_model(sb.ML_SARAR(MAP.y, MAP.x, []))
    candidates = candidates_of(*problem_on(user, pairs), list(MODELS))
    wrong = [
        (one.label, other.label)
        for one, other in permutations(candidates, 2)
        if one.parameters >= other.parameters or one.nests(other)
        if one.nests(other) != can_imitate(one, other)
    ]
    assert not wrong
