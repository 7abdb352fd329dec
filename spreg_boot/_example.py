"""The data behind the examples."""

from contextlib import closing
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
