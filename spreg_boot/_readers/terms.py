"""Find the variables that enter another package's formula through several columns.

The slope of ``x`` is not its impact if ``I(x**2)`` or ``x:z`` is in the model too. The
columns' names tell, since patsy, formulaic and pyfixest all spell a term into them.
"""

import re
from collections import defaultdict

import numpy as np

from .._inputs.frames import listed
from .._types import Array

# A column's place within its term: [T.north], [2], pyfixest's ::2004, or a keyword's
# value, as in bs(x, df=4).
_LEVEL = re.compile(r"\[[^\[\]]*(\[[^\[\]]*)?\]+|::[^:]*|\w+\s*=(?!=)\s*[^,()]*")
# A quoted name, or one that is neither a function nor a module.
_VARIABLE = re.compile(
    r"`([^`]+)`|Q\(['\"](.+?)['\"]\)|(?<![\w.])([^\W\d][\w.]*+)(?!\()"
)


def _variables(term: str, terms: set[str]) -> set[str]:
    """Those that a term reads. A factor that is a term itself may be any text."""
    found = set()
    for factor in term.split(":"):
        if factor in terms and not re.search(r"\w\(", factor):
            found.add(factor.strip("`"))
        else:
            found |= {"".join(groups) for groups in _VARIABLE.findall(factor)}
    return found


def without_impacts(
    names: list[str], x: Array
) -> tuple[list[tuple[str, dict[str, Array]]], tuple[str, ...]]:
    """Empty derivatives for those variables' columns, and a note if there are any."""
    columns = defaultdict(list)
    for j, name in enumerate(names):
        columns[_LEVEL.sub("", name)].append(j)
    terms = defaultdict(list)
    for term in columns:
        for variable in sorted(_variables(term, set(columns))):
            terms[variable].append(term)

    def is_basis(term: str) -> bool:
        """As a spline's columns are. A row has only one of a category's."""
        own = columns[term]
        return len(own) > 1 and np.count_nonzero(x[:, own], axis=1).max() > 1

    repeated = [v for v, own in terms.items() if len(own) > 1 or is_basis(own[0])]
    lacking = sorted({j for v in repeated for term in terms[v] for j in columns[term]})
    note = (
        f"There are no impacts for {listed(repeated)}, which the formula uses in "
        "several columns. After from_formula, our own fits give the average derivative."
    )
    return [(names[j], {}) for j in lacking], (note,) * bool(repeated)
