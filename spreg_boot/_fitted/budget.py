"""Whether a request fits in memory, and how many workers it leaves room for."""

from .. import _memory
from .._linalg import sizes
from .._scores import implicit
from .._scores.forms import FORMS
from .._scores.refits import pool_values
from .problem import Problem

# The scratch memory that threads may hold between them, unless n_jobs says otherwise.
# It leaves room for other work on a laptop.
_SCRATCH_BYTES = 2**31


# Values for each unit of a map that sparse factors, their stages and their probes hold
# together: a rough figure for six neighbours.
_FACTOR_VALUES = 400


def too_large(problem: Problem, form: str) -> str:
    """Why a form is out of reach away from zero spatial parameters, if it is."""
    needs = FORMS[form].needs
    if needs == "links" and (
        problem.process or any(w.is_dense for w in problem.weights)
    ):
        needs = "matrices"
    if needs != "matrices" or problem.units <= sizes.MATRIX_UNITS:
        return ""
    return implicit.matrix_limit_message(problem.units)


def workers_within(shared: float, worker: float, way_out: str) -> int:
    """How many workers of this many values fit in memory. Raises if none does."""
    spare = _memory.require(8 * (shared + worker), way_out)
    more = min(spare, _SCRATCH_BYTES - 8 * worker) / max(8 * worker, 1)
    return 1 + int(min(max(more, 0), 1024))


def refit_values(problem: Problem, count: int, needs: str) -> float:
    """What a worker holds while it refits a spatial model to a pool of draws."""
    values = (3 + (needs != "traces")) * min(
        pool_values(problem.layout.rows), problem.layout.rows * count
    )
    is_probed = problem.units > sizes.LARGE_UNITS and not any(
        w.is_dense for w in problem.weights
    )
    values += _FACTOR_VALUES * problem.units
    if needs == "matrices" or (needs == "links" and not is_probed):
        values += problem.units**2 * (2 * len(problem.null.weights) + 4)
    return values
