"""The steps of ``bootstrap`` that a dynamic panel takes in its own way."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._adjusted.horizons import NO_LONG_RUN
from .._estimators.dynamic_fit import horizons_of, method_of
from .._fitted.lagged_variables import lagged_by_hand
from .._fitted.outcome_lags import refuse_lags_of_y
from .._fitted.problem import Problem, own_problem
from .._fitted.record import Fitted, ModelWeights
from .._inputs.dynamic import check_exogenous
from .._inputs.own_lags import SEVERAL_WEIGHTS, in_words
from .._linalg.threads import blas_for
from .._linalg.weights import Weights
from .._models.impacts import Impacts
from .combinations import held_to_units
from .refitting import Findings, by_refitting
from .rivals import withheld
from .score_intervals import by_inverted_scores
from .task import Task


def _with_own_lags(fitted: Fitted, weights: tuple[Weights, ...]) -> Fitted:
    """A fit that had no weights could not tell which regressors are spatial lags."""
    refuse_lags_of_y(fitted, weights)
    data, method = fitted.data, method_of(fitted)
    y = np.vstack([method.start, data.y.reshape(-1, len(method.start))])
    x = data.x[:, :-1].reshape(len(y) - 1, y.shape[1], len(data.names) - 1)
    check_exogenous(y, x, data.names[:-1], weights[0])
    if not (found := lagged_by_hand(data, weights, timings := dict(method.timings))):
        return fitted
    if len(found) > 1:
        raise ValueError(f"There are no impacts, since {SEVERAL_WEIGHTS}.")
    ((w, lags),) = found.items()
    return replace(
        fitted.with_data(own_lags=lags),
        spec=replace(fitted.spec, weights=ModelWeights(slx=w)),
        method=replace(method, timings=timings),
        remarks=(*fitted.remarks, *in_words(lags, data.names, data.derivatives)),
    )


def read(fitted: Fitted, w: Any, w_error: Any, q: Any) -> tuple[Fitted, Problem]:
    """The fit holds its weights, so any that are given must be the same."""
    reader, own = fitted.reader(), fitted.spec.own_weights.distinct
    given_weights = []
    for name, given in (("w", w), ("w_error", w_error)):
        for one in () if given is None else reader.many(name, given):
            if own and not any(map(one.resembles, own)):
                raise ValueError(
                    f"{name} is not among the weights that the DynamicPanel was fitted "
                    "with. Leave it out, since the fit holds them."
                )
            given_weights.append(one)
    if given_weights and not own:
        fitted = _with_own_lags(fitted.read_by(reader), tuple(given_weights))
    return fitted, own_problem(fitted, q)


def short_run(fitted: Fitted, _: Problem) -> tuple[Impacts, list[str]]:
    return horizons_of(fitted).short, []


def findings(task: Task) -> Findings:
    fitted, problem = task.fitted, task.problem
    with blas_for(problem.dense_size):
        if doubts := method_of(fitted).doubts:
            found = by_inverted_scores(task)
        else:
            found = by_refitting(fitted, problem, task.impacts, task.settings)
    long = horizons_of(fitted).long
    found = held_to_units(found, task, long)
    found.facts["long_run"] = long.variables.names
    found.notes.append(
        "Draws are recursive, and take errors as uncorrelated over time."
    )
    found.notes += [NO_LONG_RUN] * (found.long_run is None)
    found.alerts += doubts
    if not (biases := " ".join(method_of(fitted).biases)):
        return found
    result = "The draws correct most of that, and an interval may lie to one side."
    if doubts:
        result = "The intervals would invert its biased scores, so there are none."
    found.alerts.append(f"{biases} That biases tau. {result}")
    return withheld(found) if doubts else found
