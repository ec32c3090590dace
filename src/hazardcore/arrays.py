"""Type aliases, and the one array layout that kernels are compiled for."""

from typing import Any

import numpy as np

Array = np.ndarray[Any, Any]


def kernel_array(values: Any, dtype: type = np.float64) -> Array:
    """A contiguous, writable array, copied only if need be. Any other would compile a second kernel."""
    return np.require(values, dtype, ("C", "A", "W", "E"))
