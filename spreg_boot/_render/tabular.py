"""What every result that is a table offers: HTML, LaTeX and maketables' protocol."""

import re
import sys
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from .._storage.versioned import Versioned
from . import markup
from .choice import EVERYTHING, Choice, categories
from .sheet import Sheet

# The names that this package makes up: lags, error parameters, defaults and impacts.
_MADE_UP = re.compile(r"(W\d*|lambda|mu)_.*|.* \([\w -]+ impact\)")
_DEFAULT = re.compile(r"var_\d+|dep_var")


def hide_from_maketables() -> None:
    """For a ``bse`` property to call: it is absent when maketables asks.

    maketables takes whatever has params, bse and pvalues for statsmodels' result, and
    would then never ask for our own table, with its fixed effects and impacts.
    """
    if sys._getframe(2).f_globals.get("__name__", "").startswith("maketables."):
        raise AttributeError("maketables reads this through its plug-in protocol")


class Tabular(Versioned, ABC):
    @abstractmethod
    def _sheet(self) -> Sheet:
        """The table."""

    def _sheets(self) -> list[Sheet]:
        """All of its tables, if it has several."""
        return [self._sheet()]

    def _repr_html_(self) -> str:
        return "<div>" + "\n<br>".join(map(markup.html, self._sheets())) + "</div>"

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
        return markup.latex(self._sheets(), caption, label)


class Coefficients(Tabular):
    """maketables' plug-in protocol.

    It passes names to LaTeX unescaped, so their labels avoid the special characters.
    A table's own ``labels=`` replace all of those. So only the user's columns keep
    their names, by which they are labelled and meet other packages' rows.
    """

    name_y: str

    @abstractmethod
    def _sheet(self, choice: Choice = EVERYTHING) -> Sheet:
        """The table, with the chosen rows."""

    def to_latex(
        self,
        caption: str | None = None,
        label: str | None = None,
        *,
        keep: Any = None,
        drop: Any = None,
        digits: int | None = None,
        rename: Any = None,
    ) -> str:
        r"""The table as LaTeX that needs no package and is as wide as the text.

        Its note gives the model, the sample, any fixed effects, how the errors or
        intervals were made, and what is left out.

        Parameters
        ----------
        caption : str, optional
            Plain text. With a caption or a label the table is put in a float.
        label : str, optional
            For ``\ref``.
        keep, drop : str or list of str, optional
            Variables, columns or terms to show or to leave out, with their WX terms.
            The spatial parameters stay unless they are dropped.
        digits : int, optional
            Decimals of the estimates. By default as many as their errors need.
        rename : dict, optional
            New names for rows and for y. They are plain text, and are escaped.

        Returns
        -------
        str

        Examples
        --------
        >>> import spreg_boot
        >>> y, x, w = spreg_boot.load_columbus()
        >>> latex = spreg_boot.ML_SARAR(y, x, w, []).to_latex("Crime", keep="INC")
        >>> "INC &" in latex, "HOVAL &" in latex
        (True, False)
        """
        sheet = self._sheet(Choice(keep, drop, digits, rename))
        return markup.latex([sheet], caption, label)

    @abstractmethod
    def _coefficient_table(self) -> pd.DataFrame:
        """With maketables' columns b, se, t, p, ci95l and ci95u."""

    @abstractmethod
    def _table_facts(self) -> dict[str, Any]:
        """By maketables' keys, and ``effects``: the names of the fixed effects."""

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        table, given = self._coefficient_table(), self._table_facts().get("columns", ())
        names: list[str] = []
        for name in table.index:
            # maketables looks up no label for a category's level.
            own = markup.with_harmless_levels(name)
            if name == "CONSTANT" and "Intercept" not in table.index:
                own = "Intercept"
            elif _DEFAULT.fullmatch(name) or (
                _MADE_UP.fullmatch(name) and name not in given
            ):
                own = markup.harmless(own)
            while own != name and (own in names or own in table.index):
                own = re.sub(r"(?=\]?$)", "'", own, count=1)  # as for a_b beside "a b"
            names.append(own)
        return table.set_axis(names).rename_axis("Coefficient")

    @property
    def _columns(self) -> list[str]:
        """The names of all the model's coefficients."""
        return list(self._coefficient_table().index)

    def _stats(self) -> dict[str, Any]:
        """By maketables' own keys, or else by the label of their row.

        A table whose first model is not ours shows a key as it is.
        """
        facts = self._table_facts()
        own = {
            "n_clusters": facts.get("clusters"),
            "Spatial weights": facts.get("weights"),
            "Case weights": facts.get("case_weights"),
            "Exposure or offset": facts.get("offset"),
            "Instrumented": facts.get("instrumented"),
            "First-stage F": facts.get("first_stage"),
        }
        if "weights" in facts and not facts["weights"]:
            own["Spatial weights"] = "yes"
        if facts.get("case_weights") == "":
            own["Case weights"] = "yes"
        return {
            key: markup.harmless(value) if isinstance(value, str) else value
            for key, value in (facts | own).items()
            if value is not None and not (isinstance(value, float) and np.isnan(value))
        }

    def __maketables_stat__(self, key: str) -> Any:
        return self._stats().get(key)

    @property
    def __maketables_depvar__(self) -> str:
        is_default = _DEFAULT.fullmatch(self.name_y)
        return markup.harmless(self.name_y) if is_default else self.name_y

    @property
    def __maketables_fixef_string__(self) -> str | None:
        # A category's dummies are fixed effects too. Their row tells the reader that
        # they are in the model, also where the table drops them.
        # Their names are the columns', as in pyfixest, so that both share one row.
        facts = self._table_facts()
        own = [
            *facts.get("fixef", facts.get("effects", ())),
            *categories(self._columns),
        ]
        return "+".join(dict.fromkeys(own)) or None

    @property
    def __maketables_var_labels__(self) -> dict[str, str]:
        # maketables labels each factor of an interaction, and a category apart from its
        # level.
        effects = (self.__maketables_fixef_string__ or "").split("+")
        names = [self.name_y, *self.__maketables_coef_table__.index, *effects]
        parts = [part for name in names for part in (name, *name.split(":"))]
        parts += [re.sub(r"^C\(([^,)]+).*|\[.*", r"\1", part) for part in parts]
        crossed = {name: name.replace("^", " by ") for name in effects}
        return {name: markup.harmless(crossed.get(name, name)) for name in parts}

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        facts = self._table_facts()
        return {"vcov_type": facts["se_type"], "clustervar": facts.get("cluster_name")}

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {
            "ll": "Log likelihood",
            "pseudo_r2": "Pseudo R2",
            "se_type": "Std. errors",
            "n_clusters": "Clusters",
        }

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        keys = ["N", "ll", "se_type", "n_clusters", "Spatial weights", "Case weights"]
        keys += "Exposure or offset", "Instrumented", "First-stage F"
        return [key for key in keys if key in self._stats()]
