"""The decorator for numba kernels: cached on disk, free of the GIL, vectorized."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Reassociation lets sums vectorize. The flags that assume no NaN or infinity stay off.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
}

# numba notices edits to a kernel's own file only. These files hold kernels that other files
# call, so their digest goes into every cache key.
_SHARED = ("model/formulas.py", "solver/cholesky.py", "solver/descent.py")
_DIGEST = hashlib.sha256(
    b"".join((Path(__file__).parent / name).read_bytes() for name in _SHARED)
).hexdigest()[:8]


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and cache it if any cache folder is writable."""
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**_OPTIONS)(function))
