"""Which rows a request means, and whether they can be afforded."""

from typing import NamedTuple

from .._bootstrap import memory
from .._bootstrap.draws import block_width
from .._bootstrap.run import POOLED_DRAWS
from .._exceptions import TooLargeError
from .._inputs import options
from .._inputs.problem import Problem
from .._scores.catalogue import FORMS, TESTS

# Past this many units, no generator is held as a dense matrix.
EXPLICIT_UNITS = 6000
_STANDARDIZED = ("standardized", "standardized_opg")


class Request(NamedTuple):
    """A row. ``obstacle`` says why it will not be computed."""

    test: str
    form: str
    obstacle: str = ""


def _addable(problem: Problem, kind: str) -> int:
    """How many terms of a kind the largest model has beyond the null."""
    if kind == "lag":
        return len(problem.lag_weights) - problem.p
    if kind == "error":
        return len(problem.error_weights) - problem.q
    if kind == "sec":
        return int(bool(problem.error_weights) and not (problem.q or problem.is_panel))
    return len(problem.lag_weights)


def applies(problem: Problem, name: str) -> bool:
    test = TESTS[name]
    if (name == "ak" and problem.instruments is None) or (
        name == "moran" and problem.is_panel
    ):
        return False
    if not (problem.is_linear or test.conditional):
        return False
    return all(_addable(problem, kind) for kind in test.tested + test.held)


def exists(problem: Problem, name: str, form: str) -> bool:
    test = TESTS[name]
    if form not in test.forms or (form in _STANDARDIZED and not problem.is_linear):
        return False
    return form != "standardized" or _addable(problem, test.tested[0]) == 1


def too_large(units: int, form: str) -> str:
    """Why a form is out of reach away from zero spatial parameters, if it is."""
    if not FORMS[form].explicit or units <= EXPLICIT_UNITS:
        return ""
    return (
        f"The {form} form needs whole generator matrices here, which are limited to "
        f"{EXPLICIT_UNITS:,} units, and the data have {units:,}. Use the classic form."
    )


def plan(problem: Problem, tests: object, forms: object, scheme: str) -> list[Request]:
    """The rows, in spreg's order of tests and the user's order of forms."""
    names = options.choices("test", tests, TESTS)
    wanted = options.choices("form", forms, FORMS)
    possible = [name for name in TESTS if applies(problem, name)]
    chosen = [t for t in possible if (t in names if names else t != "sec")]
    if not chosen:
        raise nothing_left(names, possible)
    requests = []
    for test in chosen:
        default = ["standardized" if test == "sec" else "classic", "het"]
        for form in wanted or default:
            if not exists(problem, test, form):
                continue
            dense = not problem.is_linear or scheme == "uf"
            obstacle = too_large(problem.units, form) if dense else ""
            if obstacle and wanted and len(wanted) < len(FORMS):
                raise TooLargeError(obstacle)
            requests.append(Request(test, form, obstacle))
    if not requests:
        valid = "; ".join(
            f"{test}: {', '.join(f for f in FORMS if exists(problem, test, f))}"
            for test in chosen
        )
        raise ValueError(
            f"None of the forms {wanted} exists for these tests here. Valid: {valid}."
        )
    return requests


def nothing_left(names: list[str] | None, possible: list[str]) -> ValueError:
    asked = f"none of {names} applies" if names else "no default test applies"
    return ValueError(
        f"There is nothing left to test: {asked} to this model with these weights. A "
        "test adds terms that the fitted model lacks, so list further weights after "
        f"its own, as in w=[w1, w2]. Tests that apply: {', '.join(possible) or 'none'}."
    )


def affordable_workers(
    problem: Problem, requests: list[Request], count: int, scheme: str
) -> int:
    """How many workers fit in memory. Raises if not even one does.

    The multipliers count the arrays alive at once; see docs/performance.md.
    """
    n, k = problem.design.x.shape
    live = [request for request in requests if not request.obstacle]
    weights = problem.lag_weights + problem.error_weights
    links = sum(w.sparse.nnz for w in set(weights))
    explicit = any(FORMS[request.form].explicit for request in live)
    has_wx = any(TESTS[request.test].durbin for request in live)
    terms = len(weights) + has_wx * k * len(problem.lag_weights)
    if any(request.test == "sec" for request in live):
        links += problem.error_weights[0].outer_links

    shared = (
        3 * count * len(live) + n * (10 * k + 6 * terms) + links * (8 + 12 * explicit)
    )
    worker = n * min(count, block_width(n)) * (5 + explicit * (4 + terms))
    if not problem.is_linear:
        worker = 6 * n * min(count, POOLED_DRAWS)
    if explicit and (not problem.is_linear or scheme == "uf"):
        worker += problem.units**2 * (2 * len(weights) + 2)
    spare = memory.require(
        8 * (shared + worker),
        "Ask for fewer rows with tests= and forms=['classic'], lower B, or use B=0.",
    )
    return 1 + int(min(spare / max(8 * worker, 1), 1024))
