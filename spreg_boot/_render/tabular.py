"""What every result that is a table offers: HTML, LaTeX and maketables' protocol."""

from abc import ABC, abstractmethod
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import pandas as pd

from . import markup
from .sheet import Sheet
from .storage import Versioned

_STATSMODELS_FACTS = {
    "nobs": "N",
    "llf": "ll",
    "bic": "bic",
    "prsquared": "pseudo_r2",
    "cov_type": "se_type",
}


class Tabular(Versioned, ABC):
    @abstractmethod
    def _sheet(self) -> Sheet:
        """The table."""

    def _repr_html_(self) -> str:
        return markup.html(self._sheet())

    def to_latex(self, caption: str | None = None, label: str | None = None) -> str:
        r"""The table as LaTeX that needs no package and is as wide as the text.

        Parameters
        ----------
        caption : str, optional
            Plain text. With a caption or a label the table is put in a float.
        label : str, optional
            For ``\ref``.

        Returns
        -------
        str

        Examples
        --------
        >>> import spreg_boot
        >>> y, x, w = spreg_boot.load_columbus()
        >>> model = spreg_boot.ML_SARAR(y, x, w, [])
        >>> print(model.to_latex("Crime in Columbus", "tab:crime").splitlines()[2])
        \caption{Crime in Columbus}
        """
        return markup.latex(self._sheet(), caption, label)


class Coefficients(Tabular):
    """maketables' plug-in protocol.

    It passes names to LaTeX unescaped, so their labels avoid the special characters.
    """

    name_y: str

    @abstractmethod
    def _coefficient_table(self) -> pd.DataFrame:
        """With maketables' columns b, se, t, p, ci95l and ci95u."""

    @abstractmethod
    def _table_facts(self) -> dict[str, Any]:
        """By maketables' keys, and ``effects``: the names of the fixed effects."""

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        return self._coefficient_table().rename_axis("Coefficient")

    def __maketables_stat__(self, key: str) -> Any:
        return self._table_facts().get(key)

    @property
    def __maketables_depvar__(self) -> str:
        return self.name_y

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(self._table_facts().get("effects", ())) or None

    @property
    def __maketables_var_labels__(self) -> dict[str, str]:
        names = [self.name_y, *self._coefficient_table().index]
        return {name: markup.harmless(name) for name in names}

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        return {"vcov_type": self._table_facts()["se_type"], "clustervar": None}

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {
            "ll": "Log likelihood",
            "pseudo_r2": "Pseudo R2",
            "se_type": "Std. errors",
        }

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N", "ll", "se_type"]


class StatsmodelsCoefficients(Coefficients):
    """For results with ``params``, ``bse`` and ``pvalues``.

    maketables takes those for statsmodels' and never asks for their protocol, so they
    answer to statsmodels' names too.
    """

    if not TYPE_CHECKING:  # or every misspelt attribute would pass

        def __getattr__(self, name: str) -> Any:
            if name in _STATSMODELS_FACTS:
                return self._table_facts()[_STATSMODELS_FACTS[name]]
            if name == "model":
                frame = pd.DataFrame()
                frame.attrs["variable_labels"] = self.__maketables_var_labels__
                data = SimpleNamespace(frame=frame)
                return SimpleNamespace(endog_names=self.name_y, data=data)
            return super().__getattribute__(name)
