"""Leave out the dummies that a fit kept although the others span them."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from .._inputs.dummies import absorbed_dummies
from .._inputs.frames import listed
from .working import WorkingRegression


def without_redundant_dummies(working: WorkingRegression) -> WorkingRegression:
    """Those of unused levels, and of a category that is nested in another.

    The fitted values stay, and so does every coefficient that the data identify. Any
    other collinear column remains, and is refused later by name.
    """
    x, terms = pd.DataFrame(working.x, columns=working.names), defaultdict(list)
    for name in working.names:
        if own := re.fullmatch(r"([^:]+)\[T\.[^:]*\]", name):
            terms[own[1]].append(name)
    if "Intercept" not in x or not terms:
        return working
    absorbed = absorbed_dummies(x, terms, lambda values: values - values.mean(axis=0))
    dropped = {name for own in absorbed.values() for name in own}
    unused = {name for name in dropped if not x[name].any()}
    dropped |= {name for name in x if unused.intersection(name.split(":"))}
    kept = ~x.columns.isin(dropped)
    if kept.all() or np.linalg.matrix_rank(working.x[:, kept]) < kept.sum():
        return working
    # What each of the fit's coefficients adds to those of the columns that stay.
    mixing = np.eye(len(kept))[kept]
    mixing[:, ~kept] = np.linalg.lstsq(working.x[:, kept], working.x[:, ~kept])[0]
    covariance, formula = working.covariance, working.formula
    remark = (
        f"These dummies are collinear with the others, and are left out: "
        f"{listed(x.columns[~kept])}. Their terms and those that span them have no "
        "coefficients of their own, but differences from these references."
    )
    return replace(
        working,
        names=list(x.columns[kept]),
        x=working.x[:, kept],
        beta=mixing @ working.beta,
        covariance=None if covariance is None else mixing @ covariance @ mixing.T,
        formula=formula and (lambda rows: np.asarray(formula(rows))[:, kept]),
        remarks=(*working.remarks, remark),
    )
