"""Turn a formula and a frame into y and x, through formulaic. No row is dropped."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .panel import listed, plain_labels

_SUBSET = (
    "Rows are never dropped, since the weights must match them. Subset both: "
    "data = data.dropna(subset={columns}), and then build the weights from that frame, "
    "or take w.subgraph(data.index) of a Graph or libpysal.weights.w_subset(w, "
    "list(data.index)) of a W. Standardize them again."
)


def caller_scope(depth: int) -> dict[str, Any]:
    """The names that a formula's author can see, ``depth`` calls above the caller."""
    frame = sys._getframe(depth + 1)
    return {**frame.f_globals, **frame.f_locals}


def as_frame(data: Any, argument: str = "data") -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return pd.DataFrame(data)
    if type(data).__module__.startswith("polars") and hasattr(data, "get_columns"):
        columns = {}
        for column in data.get_columns():  # to_pandas would need pyarrow
            values = column.to_numpy()
            if type(column.dtype).__name__ == "Enum":
                values = pd.Categorical(values, column.dtype.categories.to_list())
            columns[column.name] = values
        return pd.DataFrame(columns)
    raise TypeError(
        f"{argument} must be a pandas, GeoPandas or Polars frame, not "
        f"{type(data).__name__}."
    )


def column_or_labels(frame: pd.DataFrame, name: str, value: Any) -> Any:
    """The column or index level that ``value`` names, or else ``value`` itself."""
    if not isinstance(value, str):
        return value
    if value in frame.columns:
        return frame[value]
    if value in frame.index.names:
        return frame.index.get_level_values(value)
    raise ValueError(f"{name}={value!r} is not a column. The data have: {_all(frame)}.")


def _all(frame: pd.DataFrame) -> str:
    return ", ".join(map(str, frame.columns[:40])) + ", ..." * (frame.shape[1] > 40)


def _check_complete(frame: pd.DataFrame, columns: list[str]) -> None:
    for name in columns:
        if (missing := frame[name].isna().to_numpy()).any():
            raise ValueError(
                f"Column {name!r} is missing in rows {listed(frame.index[missing])}. "
                + _SUBSET.format(columns=columns)
            )


def _evaluate(specification: Any, frame: pd.DataFrame, scope: dict[str, Any]) -> Any:
    from formulaic import errors, model_matrix  # slow to import, and seldom needed

    try:
        with np.errstate(all="ignore"):
            return model_matrix(specification, frame, context=scope, na_action="ignore")
    except errors.FactorEvaluationError as error:
        raise ValueError(
            f"{error} The data have the columns: {_all(frame)}. Put a name with spaces "
            "in backticks, as in `median income`."
        ) from None
    except errors.FormulaicError as error:
        raise ValueError(f"The formula cannot be read: {error}") from None


def _used(specification: Any, frame: pd.DataFrame) -> list[str]:
    names = {str(name) for name in specification.variables}
    names |= {name.partition(".")[0] for name in names}
    return [column for column in frame.columns if column in names]


def _regressors(matrix: Any, frame: pd.DataFrame) -> pd.DataFrame:
    table = pd.DataFrame(np.asarray(matrix, dtype=float), frame.index, matrix.columns)
    return table.drop(columns="Intercept", errors="ignore")


@dataclass(frozen=True, eq=False)
class Parsed:
    """``memory`` has what ``regressors_for`` needs later, in plain types."""

    y: pd.DataFrame
    x: pd.DataFrame
    constant: bool
    memory: dict[str, Any]
    names: set[str]  # that it takes from the caller
    terms: dict[str, list[str]]  # each term's columns

    def columns_of(self, chosen: Any) -> Any:
        """Expand the names of terms, such as a category's, into those of columns."""
        items = [chosen] if isinstance(chosen, str) else chosen
        if not np.iterable(items) or not any(
            isinstance(i, str) and i in self.terms for i in items
        ):
            return chosen
        return [column for item in items for column in self.terms.get(item, [item])]


def parse(formula: Any, frame: pd.DataFrame, scope: dict[str, Any]) -> Parsed:
    from formulaic import Formula, errors

    if not isinstance(formula, str):
        raise TypeError(f"formula must be text, such as 'y ~ a + b', not {formula!r}.")
    try:  # before it is evaluated: a missing value can stop that, less clearly
        named = {str(name) for name in Formula(formula).required_variables}
    except errors.FormulaicError:
        named = set()
    _check_complete(frame, [column for column in frame.columns if column in named])
    sides = _evaluate(formula, frame, scope)
    if not hasattr(sides, "lhs") or not hasattr(sides.rhs, "model_spec"):
        raise ValueError(f"formula must be of the form 'y ~ a + b', not {formula!r}.")
    used = _used(sides.rhs.model_spec, frame)
    _check_complete(frame, [*_used(sides.lhs.model_spec, frame), *used])
    if sides.lhs.shape[1] != 1:
        raise ValueError(
            f"The left side of the formula must be one numeric column, not "
            f"{listed(sides.lhs.columns)}."
        )
    y = pd.DataFrame(np.asarray(sides.lhs, dtype=float), frame.index, sides.lhs.columns)
    columns = {name: _packed(frame[name]) for name in used}
    memory = {"formula": formula, "columns": columns, "rows": len(frame)}
    constant = "Intercept" in sides.rhs.columns
    specification = sides.rhs.model_spec
    names = {str(name).partition(".")[0] for name in specification.variables} - set(
        used
    )
    terms = {str(term.term): list(term.columns) for term in specification.structure}
    return Parsed(y, _regressors(sides.rhs, frame), constant, memory, names, terms)


def _packed(column: pd.Series) -> tuple[Any, Any]:
    """Values and None, or the codes and labels of categories."""
    if pd.api.types.is_numeric_dtype(column) or column.dtype.kind == "M":
        return np.array(column.tolist() if column.dtype.kind != "M" else column), None
    categories = column.astype("category").cat
    return categories.codes.to_numpy(), plain_labels(categories.categories)


def _unpacked(values: Any, labels: Any) -> Any:
    return values if labels is None else pd.Categorical.from_codes(values, labels)


def _categories(specification: Any) -> dict[str, set[Any]]:
    states = specification.encoder_state.items()
    return {
        factor: set(state["categories"])
        for factor, (_, state) in states
        if "categories" in state
    }


def _check_categories(fitted: Any, frame: pd.DataFrame, scope: dict[str, Any]) -> None:
    """formulaic would give an unseen category the zeros of the reference one."""
    for factor, known in _categories(fitted).items():
        if factor in frame.columns:
            found = set(frame[factor])
        else:
            found = _categories(_evaluate(factor, frame, scope).model_spec).get(
                factor, set()
            )
        if unseen := found - known:
            raise ValueError(
                f"{factor!r} has the categories {listed(sorted(map(repr, unseen)))}, "
                "which the model was not fitted to and has no coefficient for."
            )


def regressors_for(
    memory: dict[str, Any], data: Any, scope: dict[str, Any]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The formula's regressors for the sample, and for new data with its encodings."""
    frame = as_frame(data, "x")
    own = pd.DataFrame(
        {name: _unpacked(*parts) for name, parts in memory["columns"].items()},
        index=pd.RangeIndex(memory["rows"]),
    )
    if absent := [name for name in own.columns if name not in frame.columns]:
        raise ValueError(
            f"x lacks the columns {listed(map(repr, absent))} of the formula."
        )
    _check_complete(frame, list(own.columns))
    frame = frame[list(own.columns)].copy()
    for name, (_, labels) in memory["columns"].items():
        if labels is not None:
            frame[name] = plain_labels(pd.Index(frame[name].tolist()))
    right = memory["formula"].partition("~")[2]
    fitted = _evaluate(right, own, scope)
    _check_categories(fitted.model_spec, frame, scope)
    new = _evaluate(fitted.model_spec, frame, scope)
    return _regressors(fitted, own), _regressors(new, frame)
