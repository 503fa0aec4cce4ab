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
    "no_cfunc_wrapper": True,
    "fastmath": {"reassoc", "contract", "nsz"},
}

# numba notices edits to a kernel's own file only. These files hold kernels that other files
# call, so their digest goes into every cache key.
_SHARED = (
    "penalties/kernels.py",
    "families/kernels.py",
    "solver/quadratic/acceleration.py",
    "solver/quadratic/cholesky.py",
    "solver/quadratic/descent.py",
)
_DIGEST = hashlib.sha256(
    b"".join((Path(__file__).parent / name).read_bytes() for name in _SHARED)
).hexdigest()[:8]


def _compiled(function: Function, **options: Any) -> Function:
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:  # no cache folder is writable
        return cast(Function, numba.njit(**_OPTIONS, **options)(function))


def kernel(function: Function) -> Function:
    """Compile `function` on first use. It may not allocate arrays.

    Without allocation there is no reference counting, which halves the time to compile.
    """
    return _compiled(function, _nrt=False)


def allocating_kernel(function: Function) -> Function:
    """As `kernel`, for a function that makes arrays or draws random numbers."""
    return _compiled(function, _nrt=True)


def subroutine(function: Function) -> Function:
    """As `kernel`, for a function that only other kernels call."""
    return _compiled(function, _nrt=False, no_cpython_wrapper=True)
