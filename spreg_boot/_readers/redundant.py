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
from .working import WorkingRegression

_LEVEL = re.compile(r"\[[^:]*\](?=:|$)")
_BASIS = re.compile(r"\b(bs|cr|cc|cs|te|poly)\(")  # whose columns are numbered too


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
    absorbed = absorbed_dummies(x, terms, effects.centre)
    dropped = {name for own in absorbed.values() for name in own}
    kept = ~x.columns.isin(dropped)
    rest = working.within(working.x)
    if kept.all() or Design(rest[:, kept]).first_redundant() is not None:
        return working
    # What each of the fit's coefficients adds to those of the columns that stay.
    mixing = np.eye(len(kept))[kept]
    mixing[:, ~kept] = np.linalg.lstsq(rest[:, kept], rest[:, ~kept])[0]
    unused = {name for name in dropped if ":" not in name and not x[name].any()}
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
        collinear=tuple(n for n in x.columns[~kept] if unused.isdisjoint(n.split(":"))),
    )
