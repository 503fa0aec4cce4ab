"""Small helpers for arrays that compiled kernels read."""

import numpy as np

from penci._types import Array


def frozen(array: Array) -> Array:
    """A read-only, contiguous view, so that a kernel is compiled for one array type only."""
    view = np.ascontiguousarray(array, dtype=float).view()
    view.flags.writeable = False
    return view
