"""Read pyfixest's fits, without importing pyfixest.

It keeps what is needed in private attributes. It renumbers the rows, drops singletons
from its copy of the frame, and stores the regressors only without their effects. So
those are made again from the formula, and must give its numbers back.
"""

import copy
import re
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import UnsupportedModelError
from .._inputs.frames import listed
from .._linalg.projection import Projection
from .._models.glm import BINOMIAL, LOG, LOGIT, POISSON, PROBIT, Glm, Law, Link
from .._types import Array
from .glm import working_glm
from .proof import distinct_names
from .versions import class_in, readable
from .working import WorkingRegression

_TESTED = "0.50 to 0.60"
# Its event studies by two-way effects are least-squares fits under another name.
_LEAST_SQUARES = ("feols", "twfe", "saturated")
_MAKE_FIRST = (
    "pyfixest does not keep its regressors, and its formula no longer gives {}. That "
    "happens if a term reads other rows, or a variable outside the frame. Make it a "
    "column of the frame, and fit the model again."
)


def _check_whole(fit: Any, argument: str) -> None:
    if fit._lean or not fit._store_data:
        option = "lean=True" if fit._lean else "store_data=False"
        raise UnsupportedModelError(
            f"{argument} was fitted with {option}, and so has none of its data. Fit it "
            "again without that option."
        )
    if fit._has_weights and fit._weights_type != "aweights":
        raise UnsupportedModelError(
            f"{argument} has frequency weights, so its rows are not its observations. "
            "Fit it with weights_type='aweights', which gives the same coefficients "
            "and takes each row for the mean of that many."
        )
    if "[" in (fit._fixef or ""):
        raise UnsupportedModelError(
            f"{argument} absorbs varying slopes ({fit._fixef}), which are not built. "
            "Make them regressors, as in i(state, year)."
        )


def _evaluated(fit: Any, stage: str, rows: pd.DataFrame) -> pd.DataFrame:
    """The right side of one stage's formula, on the rows that were kept."""
    from formulaic.errors import FormulaicError

    module = sys.modules["pyfixest.estimation.formula.model_matrix"]
    context = {"log": module.log, "i": module.factor_interaction, **fit._context}
    spec = copy.deepcopy(fit._model_spec[stage].rhs)  # evaluating it updates its state
    # The state of i() cannot be used twice. Columns are found by name, and checked.
    spec = spec.update(encoder_state={}, structure=None)
    data = rows.reset_index(drop=True)
    try:
        return spec.get_model_matrix(data, context=context, na_action="ignore")
    except (FormulaicError, ValueError, IndexError) as error:
        raise UnsupportedModelError(_MAKE_FIRST.format("them")) from error


def _regressors_of(fit: Any, names: list[str], rows: pd.DataFrame) -> pd.DataFrame:
    """Rows that lack some level of a category are evaluated above the sample's."""
    table = _evaluated(fit, "second_stage", rows)
    if not set(names) <= set(table):
        table = _evaluated(fit, "second_stage", pd.concat([rows, fit._data]))
    return table[names].iloc[: len(rows)]


def columns_of(fit: Any, names: list[str], stage: str = "second_stage") -> Array:
    """These columns of a stage's design, as the formula made them."""
    data = fit._data
    is_plain = all(name in data and data[name].dtype.kind in "biuf" for name in names)
    table = data if is_plain else _evaluated(fit, stage, data)
    if lacking := [name for name in names if name not in table]:
        raise UnsupportedModelError(_MAKE_FIRST.format(listed(lacking)))
    return np.array(table[names].to_numpy(float))


def _effects(fit: Any) -> dict[str, Array]:
    """In the formula's order, since pyfixest's own changes from process to process."""
    if not fit._has_fixef:
        return {}
    codes = dict(zip(fit._k_fe.index, np.asarray(fit._fe).T, strict=True))
    return {
        name: pd.factorize(codes[f"__fixed_effect__({name.replace('^', '_')})"])[0]
        for name in re.split(r"\s*\+\s*", fit._fixef.strip())
    }


def shared_fields(fit: Any, argument: str) -> dict[str, Any]:
    """All of a ``WorkingRegression`` but ``x``, whatever the fit's family.

    ``y`` is the outcome as it was given, and ``precisions`` are the case weights.
    """
    _check_whole(fit, argument)
    frame = fit._data
    kept = np.zeros(len(frame) + len(fit._na_index) + fit.n_separation_na, dtype=bool)
    kept[frame.index] = True
    ways = fit._clustervar if fit._is_clustered else []
    clusters = tuple(fit._cluster_df[way].copy() for way in ways)
    if fit._vcov_type_detail == "DK":  # whose errors may be correlated within a period
        clusters = (fit._data[fit._time_id].copy(),)
    has_slopes = bool(fit._coefnames)
    is_correlated = has_slopes and fit._vcov_type in ("CRV", "HAC")
    weights = fit._weights_name
    facts = {} if weights is None else {"case_weights": weights}
    if fit._has_fixef and not kept.all():
        facts["dropped_for"] = "a missing value, or an exact fit by the effects"
    collinear = getattr(fit, "_collin_vars", [])
    remark = f"pyfixest dropped these columns as collinear: {listed(collinear)}."
    return {
        "package": "pyfixest",
        "name": fit._method,
        "name_y": str(fit._depvar),
        "names": distinct_names(fit._coefnames),
        "beta": np.array(fit._beta_hat, float).ravel(),
        "y": np.array(fit._Y_untransformed.loc[frame.index], float).ravel(),
        "precisions": None if weights is None else np.array(frame[weights], float),
        "effects": _effects(fit),
        "kept": kept,
        "frame": frame,
        "clusters": clusters,
        "covariance": np.array(fit._vcov, float) if is_correlated else None,
        "remarks": (remark,) * bool(len(collinear)),
        "unidentified": [
            v for c in map(str, collinear) if ":" in c for v in c.split(":")
        ],
        "facts": facts,
    }


def _restored(fit: Any, names: list[str], stored: Array, stage: str) -> Array:
    """The columns as they were given, from those that are weighted and demeaned."""
    scales = np.sqrt(fit._weights)
    if not (fit._has_fixef and names):
        return stored / scales
    given = columns_of(fit, names, stage)
    # What the effects took is orthogonal to what they left.
    scaled, left = given * scales, np.linalg.norm(stored, axis=0)
    overlap = np.abs(np.einsum("ik,ik->k", scaled - stored, stored))
    is_same = overlap <= left * (1e-3 * left + 1e-5 * np.linalg.norm(scaled, axis=0))
    if not is_same.all():
        odd = listed(np.array(names)[~is_same])
        raise UnsupportedModelError(_MAKE_FIRST.format(odd))
    return given


def _least_squares(fit: Any, argument: str) -> WorkingRegression:
    fields, names = shared_fields(fit, argument), list(map(str, fit._coefnames))
    x = _restored(fit, names, fit._X, "second_stage")
    # The names are read when it is called, since instruments reorder them below.
    fields["formula"] = partial(_regressors_of, fit, fields["names"])
    if not fit._is_iv:
        return WorkingRegression(x=x, **fields)
    every = list(map(str, fit._coefnames_z))
    excluded = [j for j, name in enumerate(every) if name not in names]
    z = _restored(fit, [every[j] for j in excluded], fit._Z[:, excluded], "first_stage")
    is_endogenous = ~np.isin(names, every)
    order = np.argsort(is_endogenous, kind="stable")
    fields |= {"names": [names[j] for j in order], "beta": fields["beta"][order]}
    if fields["covariance"] is not None:
        fields["covariance"] = fields["covariance"][np.ix_(order, order)]
    return WorkingRegression(
        x=x[:, order], endogenous=int(is_endogenous.sum()), instruments=z, **fields
    )


def _generalized(link: Link, law: Law, fit: Any, argument: str) -> WorkingRegression:
    """The fit holds its index. With effects it does not hold their values."""
    fields, names = shared_fields(fit, argument), list(map(str, fit._coefnames))
    y, weights = fields.pop("y"), fields.pop("precisions")
    x = columns_of(fit, names) if names else np.empty((len(y), 0))
    index = np.array(fit._Y_hat_link, float).ravel()
    given = getattr(fit, "_offset", None)  # which fepois has since 0.60
    offset = 0.0 if given is None else np.array(given, float).ravel()
    effects = Projection(list(fields["effects"].values()), np.ones(len(y)))
    gap = effects.centre(index - offset - x @ fields["beta"])
    if not np.linalg.norm(gap) <= 1e-4 * np.linalg.norm(index):
        raise UnsupportedModelError(_MAKE_FIRST.format("its fitted values"))
    weights = 1.0 if weights is None else weights
    glm = Glm(y=y, index=index, link=link, law=law, offset=offset, weights=weights)
    return working_glm(glm, x, **fields)


def _gaussian(fit: Any, argument: str) -> WorkingRegression:
    x = columns_of(fit, list(map(str, fit._coefnames)))
    return WorkingRegression(x=x, **shared_fields(fit, argument))


# By the name of the fit's class.
CLASSES: dict[str, Callable[[Any, str], WorkingRegression]] = {
    "Feols": _least_squares,
    "Feiv": _least_squares,
    "Fepois": partial(_generalized, LOG, POISSON),
    "Felogit": partial(_generalized, LOGIT, BINOMIAL),
    "Feprobit": partial(_generalized, PROBIT, BINOMIAL),
    "Fegaussian": _gaussian,
}


def read_pyfixest(fit: Any, argument: str) -> WorkingRegression:
    kind = class_in("pyfixest", fit)
    if kind == "FixestMulti":
        raise UnsupportedModelError(
            f"{argument} holds {len(fit.to_list())} estimations. Pass them one at a "
            "time, from its to_list() or fetch_model(0)."
        )
    with readable("pyfixest", _TESTED):
        reader = CLASSES.get(kind)
        if reader is _least_squares and fit._method not in _LEAST_SQUARES:
            kind, reader = fit._method, None
        if reader is None:
            raise UnsupportedModelError(
                f"{argument} is pyfixest's {kind}. Of its fits, those of feols (with "
                "no compression), fepois and feglm are supported."
            )
        return reader(fit, argument)
