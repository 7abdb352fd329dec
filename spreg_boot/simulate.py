"""The papers' Monte Carlo designs, where ``spreg.dgp`` lacks them.

They follow Baltagi and Yang (2013, section 4.1) and Yang (2015, appendix C). Weights
are row-standardized libpysal ``W`` objects. Every `seed` is an integer, a
``numpy.random.Generator``, or None for fresh entropy.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from ._inputs import options
from ._types import Array, Matrix

if TYPE_CHECKING:  # it takes seconds to import, which a worker process need not spend
    from libpysal.weights import W

__all__ = [
    "errors",
    "group_sizes",
    "group_weights",
    "heteroskedasticity",
    "lattice_weights",
    "regressors",
]

_LAWS = ("normal", "mixture", "lognormal", "chi2", "t")


def _standardized(links: Matrix) -> "W":
    from libpysal.weights import W

    rows = sparse.lil_array(links).rows
    w = W(dict(enumerate(rows)), id_order=list(range(len(rows))), silence_warnings=True)
    w.transform = "r"
    return w


def _sizes(sizes: Any, least: int) -> Array:
    if np.ndim(sizes) != 1 or not len(sizes):
        raise ValueError(f"sizes must list the size of each group, not {sizes!r}.")
    return np.array([options.count("each of sizes", size, least) for size in sizes])


def lattice_weights(
    n: int,
    contiguity: str = "queen",
    *,
    rows: int | None = None,
    shuffle: bool = True,
    seed: Any = None,
) -> "W":
    """Contiguity on a lattice, filled column by column.

    Parameters
    ----------
    n : int
        The number of units.
    contiguity : {"queen", "rook"}
        Whether cells that share only a corner are neighbours.
    rows : int, optional
        The lattice's height. By default it is nearly square.
    shuffle : bool
        Place the units in random cells, as the papers do.
    seed : int or numpy.random.Generator, optional
        For the shuffle.

    Returns
    -------
    libpysal.weights.W

    Examples
    --------
    >>> import spreg_boot
    >>> w = spreg_boot.simulate.lattice_weights(50, "rook", rows=5, seed=0)
    >>> w.n, w.max_neighbors
    (50, 4)
    """
    from libpysal.weights import lat2SW

    n = options.count("n", n, 2)
    options.choice("contiguity", contiguity, ("queen", "rook"))
    rows = options.count("rows", int(np.sqrt(n)) if rows is None else rows, 1)
    if rows > n:
        raise ValueError(f"rows must be at most n = {n}, not {rows}.")
    links = sparse.csr_array(lat2SW(-(-n // rows), rows, contiguity))[:n, :n]
    links.eliminate_zeros()
    order = np.random.default_rng(seed).permutation(n) if shuffle else np.arange(n)
    return _standardized(links[order][:, order])


def group_sizes(
    n: int,
    groups: int | None = None,
    *,
    low: int | None = None,
    high: int | None = None,
    seed: Any = None,
) -> Array:
    """Uniform random group sizes, adjusted to sum to n.

    Parameters
    ----------
    n : int
        The number of units.
    groups : int, optional
        The number of groups. By default the square root of n, rounded.
    low, high : int, optional
        The range of sizes. By default half, and one and a half times, the mean size.
    seed : int or numpy.random.Generator, optional
        For the sizes.

    Returns
    -------
    numpy.ndarray

    Examples
    --------
    >>> import spreg_boot
    >>> sizes = spreg_boot.simulate.group_sizes(50, seed=0)
    >>> len(sizes), int(sizes.sum())
    (7, 50)
    """
    n = options.count("n", n, 2)
    groups = options.count("groups", round(n**0.5) if groups is None else groups, 1)
    low = options.count("low", max(2, round(n / groups / 2)) if low is None else low, 2)
    high = options.count("high", round(1.5 * n / groups) if high is None else high, 2)
    if not groups * low <= n <= groups * high:
        raise ValueError(
            f"{groups} groups of {low} to {high} units cannot hold n = {n}. Change "
            "groups, low or high."
        )
    rng = np.random.default_rng(seed)
    sizes = rng.integers(low, high + 1, groups)
    while gap := n - sizes.sum():
        room = np.flatnonzero(sizes < high if gap > 0 else sizes > low)
        sizes[rng.permutation(room)[: abs(gap)]] += np.sign(gap)
    return sizes


def group_weights(sizes: Any) -> "W":
    """Equal weights among the members of each group, with the groups in order.

    Parameters
    ----------
    sizes : sequence of int
        Two or more for each group. ``[m] * r`` gives the design of Case (1991).

    Returns
    -------
    libpysal.weights.W

    Examples
    --------
    >>> import spreg_boot
    >>> spreg_boot.simulate.group_weights([3, 2]).full()[0][0]
    array([0. , 0.5, 0.5, 0. , 0. ])
    """
    blocks = [sparse.csr_array(1 - np.eye(size)) for size in _sizes(sizes, 2)]
    return _standardized(sparse.block_diag(blocks))


def regressors(n: int, k: int = 2, *, sizes: Any = None, seed: Any = None) -> Array:
    """Standard normal regressors: independent (XVal-A), or with group means (XVal-B).

    Parameters
    ----------
    n, k : int
        The numbers of rows and of columns.
    sizes : sequence of int, optional
        Sizes of consecutive groups. Each value is then ``(2 z_group + z) / sqrt(5)``.
    seed : int or numpy.random.Generator, optional
        For the values.

    Returns
    -------
    numpy.ndarray

    Examples
    --------
    >>> import spreg_boot
    >>> spreg_boot.simulate.regressors(5, sizes=[3, 2], seed=0).shape
    (5, 2)
    """
    rng = np.random.default_rng(seed)
    own = rng.standard_normal((options.count("n", n, 1), options.count("k", k, 1)))
    if sizes is None:
        return own
    sizes = _sizes(sizes, 1)
    if sizes.sum() != n:
        raise ValueError(f"sizes sum to {sizes.sum()}, not to n = {n}.")
    shared = np.repeat(rng.standard_normal((len(sizes), k)), sizes, axis=0)
    return (2 * shared + own) / np.sqrt(5)


def errors(
    size: Any, law: str = "normal", *, share: float = 0.1, seed: Any = None
) -> Array:
    """Independent errors with mean zero and variance one.

    Parameters
    ----------
    size : int or tuple of int
        The result's shape.
    law : {"normal", "mixture", "lognormal", "chi2", "t"}
        The mixture is normal, but four times as wide for some of the errors. The
        chi-square has 3 degrees of freedom and the t has 5.
    share : float
        The mixture's share of wide errors.
    seed : int or numpy.random.Generator, optional
        For the values.

    Returns
    -------
    numpy.ndarray

    Examples
    --------
    >>> import spreg_boot
    >>> e = spreg_boot.simulate.errors(100_000, "lognormal", seed=0)
    >>> round(float(e.std()), 1)
    1.0
    """
    options.choice("law", law, _LAWS)
    share = options.probability("share", share)
    rng = np.random.default_rng(seed)
    if law == "chi2":
        return (rng.chisquare(3, size) - 3) / np.sqrt(6)
    if law == "t":
        return rng.standard_t(5, size) * np.sqrt(0.6)
    z = rng.standard_normal(size)
    if law == "mixture":
        return z * np.where(rng.random(size) < share, 4, 1) / np.sqrt(1 + 15 * share)
    if law == "lognormal":
        return (np.exp(z) - np.exp(0.5)) / np.sqrt(np.e**2 - np.e)
    return z


def heteroskedasticity(*, sizes: Any = None, x: Any = None) -> Array:
    """Standard deviations to multiply `errors` by.

    Parameters
    ----------
    sizes : sequence of int, optional
        The variance is the unit's group size over the mean group size (Yang 2015).
    x : array, optional
        The standard deviation is ``abs(x)`` (Baltagi and Yang 2013).

    Returns
    -------
    numpy.ndarray

    Examples
    --------
    >>> import spreg_boot
    >>> spreg_boot.simulate.heteroskedasticity(sizes=[1, 3]) ** 2
    array([0.5, 1.5, 1.5, 1.5])
    """
    if (sizes is None) == (x is None):
        raise ValueError("Give either sizes or x, which the variance is to follow.")
    if sizes is None:
        return np.abs(options.numbers("x", np.squeeze(x)))
    sizes = _sizes(sizes, 1)
    return np.sqrt(np.repeat(sizes, sizes) / sizes.mean())
