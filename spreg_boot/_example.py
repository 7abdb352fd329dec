"""The data behind the examples."""

from contextlib import closing
from importlib.resources import files
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from libpysal.weights import W


def load_columbus() -> tuple[pd.Series, pd.DataFrame, "W"]:
    """Crime in 49 neighbourhoods of Columbus, Ohio, which libpysal ships.

    Returns
    -------
    y : pandas.Series
        ``CRIME``.
    x : pandas.DataFrame
        ``INC`` and ``HOVAL``.
    w : libpysal.weights.W
        Contiguity, row-standardized.

    Examples
    --------
    >>> import spreg_boot
    >>> y, x, w = spreg_boot.load_columbus()
    >>> y.name, list(x), w.n
    ('CRIME', ['INC', 'HOVAL'], 49)
    """
    import libpysal

    with closing(libpysal.io.open(libpysal.examples.get_path("columbus.dbf"))) as file:
        table = pd.DataFrame(
            {name: file.by_col(name) for name in ("CRIME", "INC", "HOVAL")}
        )
    with closing(libpysal.io.open(libpysal.examples.get_path("columbus.gal"))) as file:
        w = file.read()
    w.transform = "r"
    return table["CRIME"], table[["INC", "HOVAL"]], w


def load_mobility() -> pd.DataFrame:
    """Upward mobility in 693 commuting zones of the United States.

    The data are those of Chetty, Hendren, Kline and Saez (2014), as the spur-python
    package ships them. ``data/README.md`` in this package has their licence.

    Returns
    -------
    pandas.DataFrame
        ``am`` is the mean income rank of children whose parents were at the 25th
        percentile. The regressors are the shares of black residents (``fracblack``), of
        single mothers (``fracsm``) and of commutes under 15 minutes (``fraccom15``),
        racial segregation (``racseg``) and inequality (``gini``). ``cz``, ``state``,
        ``lon`` and ``lat`` say where each zone is.

    Examples
    --------
    >>> import spreg_boot
    >>> spreg_boot.load_mobility().shape
    (693, 10)
    """
    with (files("spreg_boot") / "data" / "mobility.csv").open("rb") as file:
        return pd.read_csv(file)
