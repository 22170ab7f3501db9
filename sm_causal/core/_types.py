"""Type aliases."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# The element types are left open: NumPy's stubs widen them at almost every operation.
Array: TypeAlias = NDArray[Any]
IntArray: TypeAlias = NDArray[Any]
BoolArray: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | None
Facts: TypeAlias = list[tuple[str, str]]
