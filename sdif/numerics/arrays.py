"""The type of the arrays that the numerical modules exchange."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

# The same code runs on doubles and on gmpy2 numbers, and indexes with whole numbers and masks, so the type of an
# element is left open.
Array: TypeAlias = NDArray[Any]
