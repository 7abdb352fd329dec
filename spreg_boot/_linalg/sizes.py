"""The sizes at which the package changes method, and at which it cuts work in pieces.

docs/internals.md has the table of size paths. Other modules read these through the
module, as ``sizes.DENSE_UNITS``, so that a test can lower one and compare the paths.
"""

# Up to this many units weights are dense arrays, since LAPACK then beats the overhead
# of sparse factors.
DENSE_UNITS = 250
# Up to this many units an n-by-n matrix takes milliseconds to build or to decompose. So
# generators are matrices, log-determinants use eigenvalues, and full models use ML.
SMALL_UNITS = 500
# Past this many units exact traces cost more than a few colourings, so probes are
# shared, and BLAS's threads pay.
LARGE_UNITS = 1500
# The most units for which an n-by-n matrix is ever formed: it then takes 290 MB. Past
# it neighbours are also moved together in memory, which spares the cache.
MATRIX_UNITS = 6000
# Past this many rows memory is the limit, and optional work is left out: the efficient
# step of GM, whose gain is then immaterial, and the comparison in the default report.
HUGE_ROWS = 50_000
# Past this many regressors work that grows with their square is left out unless it is
# asked for: the WX tests, the comparison, and the reordering with its copy of X.
WIDE_COLUMNS = 100
# Past this many regressors, lagging each of them twice makes too many weak instruments
# for the GM fit of a full model, so their fit to y is lagged in their place.
INSTRUMENT_COLUMNS = 200

# Values in an array that stays in a core's cache while several passes go over it.
# Elementwise work on larger pieces waits for memory, and on smaller ones for Python.
CACHE_VALUES = 2**17
# Values in a block of samples or probes. Solves and products gain from wide blocks, but
# every thread holds several arrays of this size.
BLOCK_VALUES = 2**20
# Values in the largest array that is kept for speed alone: 256 MB.
POOL_VALUES = 2**25
# Columns in the narrowest block. Below this, sparse products and solves spend their
# time on the matrix's indices and not on the values.
LEAST_WIDTH = 32
