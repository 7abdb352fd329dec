"""Which rows a request means, and whether they can be afforded."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from .._bootstrap.draws import block_width
from .._exceptions import TooLargeError
from .._fitted.budget import refit_values, too_large, workers_within
from .._fitted.problem import Problem
from .._inputs import options
from .._linalg import sizes
from .._models.linear import block_samples
from .._scores.forms import FORMS
from .catalogue import TESTS, SpilloverTest, tests_for


class Request(NamedTuple):
    """A row. ``obstacle`` says why it will not be computed.

    A row that was asked for by name is an error, and not a note, if it is too large.
    """

    test: str
    form: str
    obstacle: str = ""
    is_named: bool = False


def applicable(problem: Problem) -> list[str]:
    return [name for name, test in tests_for(problem).items() if test.applies(problem)]


def _chosen(problem: Problem, names: list[str] | None) -> list[str]:
    tests, possible = tests_for(problem), applicable(problem)
    if names is None:
        chosen = [name for name in possible if tests[name].is_default]
    else:
        chosen = [
            name for name in possible if {name, *tests[name].aliases} & set(names)
        ]
    if not chosen:
        if names and not set(names) & {
            n for t in tests for n in (t, *tests[t].aliases)
        }:
            raise ValueError(
                f"There is nothing left to test: none of {names} is built after this "
                f"kind of fit. Tests that apply: {', '.join(possible)}."
            )
        raise nothing_left(names, possible)
    return chosen


def _names(tests: Any) -> list[str] | None:
    """The tests that were asked for. "all" leaves out those that must be named."""
    if isinstance(tests, Iterator):
        tests = list(tests)
    names = options.choices("test", tests, TESTS)
    named = [tests] if isinstance(tests, str) else list(tests if names else ())
    return names and [name for name in names if TESTS[name].is_in_all or name in named]


def _has_generators(problem: Problem, scheme: str) -> bool:
    """Whether the likelihood's scores are found away from zero."""
    is_spatial = scheme == "uf" or not problem.is_linear
    return is_spatial and problem.features.allow("refits by the likelihood")


def plan(
    problem: Problem, tests: object, forms: object, scheme: str, *, any_wx: bool = False
) -> list[Request]:
    """The rows, in spreg's order of tests and the user's order of forms.

    ``any_wx`` lifts the limit on the number of WX columns, as naming the tests does.
    """
    names = _names(tests)
    wanted = options.choices("form", forms, FORMS)
    catalogue, chosen, requests = tests_for(problem), _chosen(problem, names), []
    is_named = wanted is not None and len(wanted) < len(FORMS)
    columns = int(problem.laggable.sum()) * len(problem.lag_weights)
    crowded = columns > sizes.WIDE_COLUMNS and not (names or any_wx)
    has_generators = _has_generators(problem, scheme)
    for name in chosen:
        test = catalogue[name]
        for form in wanted or test.default_forms:
            if not test.has_form(problem, form):
                continue
            # The scores of WX terms need no generator of the errors.
            is_lean = problem.process and not problem.p and test.tested == ("wx",)
            is_lean = is_lean or isinstance(test, SpilloverTest)
            obstacle = (
                too_large(problem, form) if has_generators and not is_lean else ""
            )
            if obstacle and is_named:
                raise TooLargeError(obstacle)
            if crowded and test.needs_wx:
                obstacle = (
                    f"Left out, as there are {columns:,} columns to lag and the "
                    f"default stops at {sizes.WIDE_COLUMNS}. Choose some with "
                    "wx_vars=, or name this test in tests=."
                )
            requests.append(Request(name, form, obstacle, is_named))
    if not requests:
        valid = "; ".join(
            f"{name}: "
            + ", ".join(f for f in FORMS if catalogue[name].has_form(problem, f))
            for name in chosen
        )
        raise ValueError(
            f"None of the forms {wanted} exists for these tests here. Valid: {valid}."
        )
    return requests


def nothing_left(names: list[str] | None, possible: list[str]) -> ValueError:
    possible = [name for name in possible if TESTS[name].is_in_all]
    asked = f"none of {names} applies" if names else "no default test applies"
    return ValueError(
        f"There is nothing left to test: {asked} to this model with these weights. A "
        "test adds terms that the fitted model lacks, so list further weights after "
        f"its own, as in w=[w1, w2]. Tests that apply: {', '.join(possible) or 'none'}."
    )


def affordable_workers(
    problem: Problem, requests: list[Request], count: int, scheme: str
) -> int:
    """The multipliers count the arrays alive at once."""
    (n, k), tests = problem.design.x.shape, tests_for(problem)
    live = [request for request in requests if not request.obstacle]
    links = sum(w.sparse.nnz for w in problem.weights)
    needs = {FORMS[request.form].needs for request in live}
    is_robust = bool(needs - {"traces"})
    has_wx = any(tests[request.test].needs_wx for request in live)
    wx = has_wx * int(problem.laggable.sum()) * len(problem.lag_weights)
    if any("components" in tests[request.test].tested for request in live):
        links += problem.error_weights[0].outer_links

    terms = len(problem.lag_weights + problem.error_weights)
    copies = 10 if any(FORMS[request.form].is_exact for request in live) else 2
    shared = 3 * count * len(live) + links * (8 + 12 * is_robust)
    shared += n * (copies * k + 6 * terms + 16 * wx)
    width = min(count, max(block_width(n), block_samples(n, k)))
    worker = n * width * (5 + is_robust * (4 + terms)) + 6 * width * (terms + wx) ** 2
    if _has_generators(problem, scheme):
        worker += max((refit_values(problem, count, each) for each in needs), default=0)
    return workers_within(
        shared,
        worker,
        "Ask for fewer rows with tests= and forms=['classic'], lower B, or use B=0.",
    )
