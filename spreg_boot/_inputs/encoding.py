"""From the values of a formula's factors to its columns.

``expressions`` finds each factor's values. formulaic is then given the same terms with
every factor as a name to look up, and encodes the categories and interactions.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, errors, model_matrix
from formulaic.parser.types import Factor, Term

from .expressions import Expression
from .frames import listed


def _looked_up(terms: Any) -> Any:
    def by_name(factor: Any) -> Any:
        is_number = factor.eval_method.value == "literal"
        return factor if is_number else Factor(factor.expr, eval_method="lookup")

    return Formula([Term(map(by_name, term.factors)) for term in terms])


def _check_dates(factors: dict[str, Any]) -> None:
    for name, values in factors.items():
        if hasattr(values, "__formulaic_metadata__"):  # as from C(x)
            continue
        dtype = getattr(values, "dtype", np.dtype(float))
        if dtype.kind in "mM" or isinstance(dtype, pd.PeriodDtype):
            raise ValueError(
                f"{name!r} holds dates or durations, which have no unit. Use a "
                "number such as I(x.dt.days) or I(x.dt.year), or C(x)."
            )


def _check_levels(
    factors: dict[str, Any], categories: dict[str, list[Any]], index: pd.Index
) -> None:
    """formulaic would give a missing or unknown category the reference's zeros."""
    for name, levels in categories.items():
        values = pd.Series(getattr(factors[name], "__wrapped__", factors[name]))
        if (missing := values.isna().to_numpy()).any():
            raise ValueError(
                f"{name!r} has no category in rows {listed(index[missing])}, as for a "
                "value outside the bins. Give every row one."
            )
        if unseen := set(values) - set(levels):
            raise ValueError(
                f"{name!r} has the categories {listed(sorted(map(repr, unseen)))}, "
                "which are not among its levels and so have no coefficient."
            )


@dataclass(eq=False)
class Side:
    """One side of a formula, fitted to a frame, which can then encode other frames."""

    terms: Any  # formulaic's own
    expressions: dict[str, Expression]
    frame: pd.DataFrame  # the plain columns that it reads
    variables: dict[str, Any]  # and what it takes from the caller
    strict: bool = True

    def __post_init__(self) -> None:
        factors = self._factors(None)
        if self.strict:
            _check_dates(factors)
        self.values, self.spec = self._encoded(
            _looked_up(self.terms), factors, self.frame.index
        )
        self.categories = {
            factor: list(state["categories"])
            for factor, (_, state) in self.spec.encoder_state.items()
            if "categories" in state
        }
        _check_levels(factors, self.categories, self.frame.index)

    def on(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The columns for other data, with the sample's levels, knots and means."""
        factors = self._factors(frame)
        _check_levels(factors, self.categories, frame.index)
        return self._encoded(self.spec, factors, frame.index)[0]

    def _factors(self, other: pd.DataFrame | None) -> dict[str, Any]:
        found = {}
        for text, expression in self.expressions.items():
            try:
                with np.errstate(all="ignore"):
                    found[text] = (
                        expression.on_sample(self.frame, self.variables)
                        if other is None
                        else expression.on_other(other, self.frame, self.variables)
                    )
            except Exception as error:
                raise ValueError(
                    f"The formula's {text!r} cannot be evaluated. "
                    f"{type(error).__name__}: {str(error).rstrip('.')}."
                ) from error
        return found

    @staticmethod
    def _encoded(
        source: Any, factors: dict[str, Any], index: pd.Index
    ) -> tuple[pd.DataFrame, Any]:
        rows = pd.DataFrame(index=index)
        try:
            with np.errstate(all="ignore"):
                matrix = model_matrix(source, rows, context=factors, na_action="ignore")
        except errors.FormulaicError as error:
            raise ValueError(f"The formula cannot be evaluated: {error}") from None
        table = pd.DataFrame(np.asarray(matrix, float), index, matrix.columns)
        return table.drop(columns="Intercept", errors="ignore"), matrix.model_spec
