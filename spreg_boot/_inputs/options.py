"""Checks of scalar options."""

from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._bootstrap.draws import RESAMPLINGS
from .._bootstrap.run import Settings


def choice(name: str, value: Any, valid: Iterable[Any]) -> Any:
    valid = list(valid)
    if not (value is None or isinstance(value, str)) or value not in valid:
        raise ValueError(
            f"Unknown {name} {value!r}. Valid: {', '.join(map(repr, valid))}."
        )
    return None if value is None else str(value)


def choices(name: str, value: Any, valid: Iterable[str]) -> list[str] | None:
    """Distinct names in the order given. "all" gives every one, and None stays."""
    if value is None:
        return None
    if not isinstance(value, Iterable):
        raise TypeError(f"{name}s must be a name or a list of names, not {value!r}.")
    valid = list(valid)
    names = [value] if isinstance(value, str) else list(value)
    if not names:
        raise ValueError(f"{name}s is empty. Valid: {', '.join(valid)}, or 'all'.")
    for item in names:
        choice(name, item, [*valid, "all"])
    return valid if "all" in names else list(dict.fromkeys(map(str, names)))


def count(name: str, value: Any, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    return int(value)


def probability(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {value}.")
    return float(value)


def numbers(name: str, value: Any) -> np.ndarray:
    """A finite number or a sequence of them, as a one-dimensional array."""
    try:
        values = np.atleast_1d(np.asarray(value, dtype=float))
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be numbers, not {value!r}.") from None
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise ValueError(f"{name} must be one or more finite numbers, not {value!r}.")
    return values


def flag(name: str, value: Any, *, optional: bool = False) -> Any:
    if not (isinstance(value, bool | np.bool_) or (optional and value is None)):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return None if value is None else bool(value)


def jobs(value: Any) -> int | None:
    if value is not None and count("n_jobs", value, -(2**31)) == 0:
        raise ValueError("n_jobs must not be 0. Use 1 for one core and -1 for all.")
    return None if value is None else int(value)


def seed(value: Any) -> int:
    """The integer that repeats the run. The global generator is not involved."""
    if value is None or isinstance(value, np.random.Generator):
        return int(np.random.default_rng(value).integers(2**32))
    if not isinstance(value, Integral):
        raise TypeError(
            f"seed must be an integer or a numpy.random.Generator, not {value!r}."
        )
    return count("seed", value)


def settings(
    B: Any,
    resampling: Any,
    seed_or_generator: Any,
    n_jobs: Any,
    progress: Any,
    *,
    least: int = 0,
) -> Settings:
    """The options that every bootstrap shares."""
    return Settings(
        B=count("B", B, least),
        resampling=choice("resampling", resampling, (None, *RESAMPLINGS)),
        n_jobs=jobs(n_jobs),
        progress=flag("progress", progress, optional=True),
        seed=seed(seed_or_generator),
    )


def level(value: Any, B: int, sides: int) -> float:
    """A confidence level that B draws are enough to reach."""
    alpha = 1 - probability("level", value)
    if sides / (B + 1) > alpha + 1e-12:
        raise ValueError(
            f"B = {B} draws cannot reject anything at level {value}. Use at least "
            f"{int(np.ceil(sides / alpha - 1 - 1e-9))}."
        )
    return float(value)
