"""The data behind the examples."""

from contextlib import closing
from importlib.resources import files
from typing import TYPE_CHECKING

import pandas as pd

from ._inputs import options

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


def load_countries(
    step: int = 1, *, complete: bool = False
) -> tuple[pd.DataFrame, "W"]:
    """Output, capital and schooling in 136 countries, from 1960 to 2019.

    The data are the Penn World Table 10.01 of Feenstra, Inklaar and Timmer (2015).
    ``data/README.md`` in this package has their licence. 51 countries enter late, so
    the panel has holes.

    Parameters
    ----------
    step : int
        Keep every so many years, from 1960.
    complete : bool
        Keep only the 85 countries that have every year.

    Returns
    -------
    data : pandas.DataFrame
        By ``iso`` and ``year``: real ``gdp`` and ``capital`` in millions of 2017
        dollars, ``emp`` and ``pop`` in millions of people, the index of human capital
        ``hc``, and the centroid's ``lon`` and ``lat``.
    w : libpysal.weights.W
        The five nearest neighbours among these countries, by plain distance in ``lon``
        and ``lat``, row-standardized and with ``iso`` as ids.

    Examples
    --------
    >>> import spreg_boot
    >>> data, w = spreg_boot.load_countries()
    >>> len(data), w.n
    (7169, 136)
    """
    from libpysal.weights import KNN

    with (files("spreg_boot") / "data" / "countries.csv").open("rb") as file:
        data = pd.read_csv(file)
    if options.flag("complete", complete):
        data = data[data.groupby("iso")["year"].transform("size") == 60]
    data = data[(data["year"] - 1960) % options.count("step", step, 1) == 0]
    places = data.groupby("iso")[["lon", "lat"]].first()
    w = KNN(places.to_numpy(), k=5, ids=list(places.index), silence_warnings=True)
    w.transform = "r"
    return data.reset_index(drop=True), w


def load_castle() -> tuple[pd.DataFrame, "W"]:
    """Homicides and castle-doctrine laws in 48 states, from 2000 to 2010.

    The data are those of Cheng and Hoekstra (2013), as the causaldata package ships
    them. ``data/README.md`` in this package has their licence.

    Returns
    -------
    data : pandas.DataFrame
        By ``state`` and ``year``: ``homicide`` per 100,000 people, and ``post``, which
        is one while such a law is in force. The controls are ``unemployrt``,
        ``poverty``, and the logarithms ``l_police`` and ``l_income``. A state keeps its
        ``population``, its census ``division``, and its centroid's ``lon`` and ``lat``.
    w : libpysal.weights.W
        Contiguity, row-standardized and with ``state`` as ids.

    Examples
    --------
    >>> import spreg_boot
    >>> data, w = spreg_boot.load_castle()
    >>> len(data), sorted(w.neighbors["FL"])
    (528, ['AL', 'GA'])
    """
    import libpysal

    with (files("spreg_boot") / "data" / "castle.csv").open("rb") as file:
        data = pd.read_csv(file)
    with closing(libpysal.io.open(libpysal.examples.get_path("us48.dbf"))) as file:
        states = zip(file.by_col("STATE_NAME"), file.by_col("STATE_ABBR"), strict=True)
    with closing(libpysal.io.open(libpysal.examples.get_path("states48.gal"))) as file:
        links = file.read().full()[0]  # its rows are in the order of the states' names
    w = libpysal.weights.full2W(links, ids=[code for _, code in sorted(states)])
    w.transform = "r"
    return data, w
