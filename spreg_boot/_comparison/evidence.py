"""The test for spillovers on each of a comparison's weights, as one p-value."""

from contextlib import suppress
from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np

from .._bootstrap import pvalues
from .._bootstrap.run import Experiment, Settings, run_bootstrap
from .._fitted.problem import Problem
from .._scores.spillovers import NoTest, spillover_scores
from .candidates import NamedWeights


class Spillovers(NamedTuple):
    """NaN where the test cannot be made."""

    p: float
    p_local: float
    least: float  # the smallest p-value that the draws allow
    has_groups: bool  # whether it takes some weights' groups as independent


NO_TEST = Spillovers(np.nan, np.nan, 0.0, False)


def spillovers_in(
    problem: Problem, pairs: NamedWeights, settings: Settings, alpha: float
) -> Spillovers:
    """With several weights, the smallest p-value is multiplied by their number.

    So are the draws, or the product could not get as small as another candidate's.
    Each of the test's two statistics has a highest value, so the one that is the data's
    may come second. There are always enough draws for that to reject at ``alpha``.
    """
    count = max(settings.B + 1, ceil(2 / alpha - 1e-9))
    settings, tests = replace(settings, B=len(pairs) * count - 1), {}
    for key, (lag, error) in pairs.items():
        structure = replace(problem.null, lag_weights=(lag,), error_weights=(error,))
        for is_local in (False, True):
            with suppress(NoTest):
                tests[key, is_local] = spillover_scores(
                    structure, problem.y, problem.may_spill, is_local=is_local
                )
    draws = settings.draws(problem.layout, "rademacher")
    experiments = [
        Experiment(one, one.dgp, draws, {key: np.asarray}) for key, one in tests.items()
    ]
    found = run_bootstrap(experiments, settings) if tests else {}
    first, local = (
        [
            pvalues.bootstrap(*one.ranked(found[key]), one.alternative)[0]
            for key, one in tests.items()
            if key[1] == is_local
        ]
        for is_local in (False, True)
    )
    p, p_local = (
        min(1.0, len(own) * min(own)) if own else np.nan for own in (first, local)
    )
    has_groups = any(one.has_groups for one in tests.values())
    return Spillovers(p, p_local, len(first) / (settings.B + 1), has_groups)
