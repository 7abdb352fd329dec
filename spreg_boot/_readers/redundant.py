"""Leave out the dummies that a fit kept although the others span them."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from .._inputs.dummies import absorbed_dummies
from .._inputs.frames import listed
from .._linalg.basis import Design
from .._linalg.projection import Projection
from .._types import Array
from .working import WorkingRegression

_LEVEL = re.compile(r"\[[^:]*\](?=:|$)")
_BASIS = re.compile(r"\b(bs|cr|cc|cs|te|poly)\(")  # whose columns are numbered too


def _unidentified(x: pd.DataFrame, kept: Array, mixing: Array) -> list[str]:
    """The factors whose derivative depends on which columns were left out.

    It does not if that factor's own columns cancel, as with nested or unused levels.
    """
    null = np.eye(len(kept))[:, ~kept]
    null[kept] = -mixing[:, ~kept]
    parts, values = [name.split(":") for name in x], x.to_numpy()
    sizes = np.linalg.norm(values[:, ~kept], axis=0)
    unused = {name for name in x.columns[~kept] if not x[name].any()}
    empty = (own for own in parts if ":".join(own) in unused and unused.isdisjoint(own))
    found = {factor for own in empty for factor in own}
    factors = {factor for own in parts if own[1:] for factor in own}
    for factor in (own for own in factors if _LEVEL.search(own) is None):
        has = np.array([factor in own for own in parts])
        left = np.linalg.norm(values[:, has] @ null[has], axis=0)
        found |= {factor} if (left > 1e-7 * sizes).any() else set()
    return sorted(own for own in found if _LEVEL.search(own) is None)


def without_redundant_dummies(working: WorkingRegression) -> WorkingRegression:
    """Those of unused levels, and the levels or their trends that others span.

    The fitted values stay, and so does every coefficient that the data identify. Any
    other collinear column remains, and is refused later by name.
    """
    x, terms = pd.DataFrame(working.x, columns=working.names), defaultdict(list)
    for name in working.names:
        if (term := _LEVEL.sub("", name)) != name and not _BASIS.search(name):
            terms[term].append(name)
    if not terms or not ("Intercept" in x or working.effects):
        return working
    ones = np.ones(len(x))
    effects = Projection([*working.effects.values()] or [0 * ones.astype(int)], ones)
    # If a category's first level has no rows, the others' slopes on x add up to x.
    factors = {own for term in terms if ":" in term for own in term.split(":")}
    is_main = x.columns.isin(factors)
    main = Design(effects.centre(working.x[:, is_main]))
    if main.first_redundant() is not None:
        return working
    absorbed = absorbed_dummies(
        x.loc[:, ~is_main], terms, lambda values: main.residuals(effects.centre(values))
    )
    dropped = {name for own in absorbed.values() for name in own}
    kept = ~x.columns.isin(dropped)
    rest = working.within(working.x)
    if kept.all() or Design(rest[:, kept]).first_redundant() is not None:
        return working
    # What each of the fit's coefficients adds to those of the columns that stay.
    mixing = np.eye(len(kept))[kept]
    mixing[:, ~kept] = np.linalg.lstsq(rest[:, kept], rest[:, ~kept])[0]
    covariance, formula = working.covariance, working.formula
    remark = (
        "These dummies are collinear with others or with the effects, and are left "
        f"out: {listed(x.columns[~kept])}. The coefficients of the other dummies are "
        "differences from these references."
    )
    return replace(
        working,
        names=list(x.columns[kept]),
        x=working.x[:, kept],
        beta=mixing @ working.beta,
        covariance=None if covariance is None else mixing @ covariance @ mixing.T,
        formula=formula and (lambda rows: np.asarray(formula(rows))[:, kept]),
        remarks=(*working.remarks, remark),
        unidentified=_unidentified(x, kept, mixing),
    )
