"""Type aliases shared by the whole package."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# A dense array, a stack of them, or a SciPy sparse array (which ships no types).
Matrix: TypeAlias = Any
