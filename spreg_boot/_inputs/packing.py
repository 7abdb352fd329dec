"""A user's value in builtins and NumPy arrays, as a pickle may hold it."""

import datetime
import pkgutil
import sys
from copy import deepcopy
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from .frames import packed, packed_index, plain, unpacked, unpacked_index

_PLAIN = str, int, float, bool, range, type(None), datetime.date, datetime.timedelta


def _is_plain(value: Any) -> bool:
    if type(value) in (list, tuple, dict, set, frozenset):
        return all(map(_is_plain, value.items() if isinstance(value, dict) else value))
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind != "O" or _is_plain(value.tolist())
    return type(value) in _PLAIN


def packed_value(value: Any) -> tuple[str, Any] | None:
    """Its kind and its plain form. A library's function is stored by its name."""
    if _is_plain(value):
        return "plain", deepcopy(value)
    if isinstance(value, pd.Series):
        own = value if value.dtype == "category" else plain(value)
        return "series", (packed(own), packed_index(value.index))
    if isinstance(value, pd.DataFrame):
        return "frame", {name: packed_value(own) for name, own in value.items()}
    if isinstance(value, datetime.datetime | pd.Timedelta | pd.Period):
        return "single", packed(pd.Series([value]))
    if isinstance(value, ModuleType):
        return "name", f"@{value.__name__}"
    name = getattr(value, "__name__", "")
    for module in (getattr(value, "__module__", ""), "numpy", "scipy.special"):
        if (
            getattr(sys.modules.get(module), name, None) is value
            and module != "__main__"
        ):
            return "name", f"{name}@{module}"
    return None


def unpacked_value(kind: str, form: Any) -> Any:
    if kind == "series":
        return unpacked(*form[0]).set_axis(unpacked_index(form[1]))
    if kind == "frame":
        return pd.DataFrame({name: unpacked_value(*own) for name, own in form.items()})
    if kind == "name":
        return pkgutil.resolve_name(":".join(form.split("@")[::-1]))
    return unpacked(*form)[0] if kind == "single" else form
