"""The decorator for numba kernels: cached on disk, free of the GIL, vectorized.

numba's cache has two gaps. It notices edits to a kernel's own file only, although the kernels
and constants of other files are compiled into it. And it unpickles an old index before checking
it, which fails if a class named there has since been renamed. So the name of each cache file
holds a digest of all that the kernel can depend on, and an outdated file is never opened.
"""

import hashlib
import numbers
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.extending import is_jitted

from penci import __version__

Function = TypeVar("Function", bound=Callable[..., Any])

# Reassociation lets sums vectorize. The flags that assume no NaN or infinity stay off.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "fastmath": {"reassoc", "contract", "nsz"},
}


def _defining_module(value: Any) -> str | None:
    """The module behind a value that a kernel can use: a module, a kernel or a named tuple."""
    if isinstance(value, ModuleType):
        return value.__name__
    if is_jitted(value) or (isinstance(value, type) and issubclass(value, tuple)):
        return value.__module__
    return None


@cache
def _digest(name: str) -> str:
    """Of a module's source, its numeric constants, and whatever its kernels can use of penci's.

    The module may be only partly run, but its imports come before its first kernel.
    """
    module = sys.modules[name]
    digest = hashlib.sha256(__version__.encode())
    for source in (__file__, module.__file__ or ""):  # this file holds the compiler's options
        digest.update(Path(source).read_bytes())
    for value in list(vars(module).values()):
        home = _defining_module(value)
        if home is not None and home != name and home.startswith("penci."):
            digest.update(_digest(home).encode())
        elif isinstance(value, numbers.Number):
            digest.update(repr(value).encode())
    return digest.hexdigest()[:12]


class _OptionalCache(FunctionCache):
    """A cache that only saves time: if its disk is full or its files are cut short, it is empty."""

    @contextmanager
    def _guard_against_spurious_io_errors(self) -> Iterator[None]:
        try:
            yield
        except (OSError, EOFError, pickle.UnpicklingError):
            with suppress(OSError):  # the index may name code that was never written
                Path(self._cache_file._index_path).unlink()


def _compiled(function: Function, **options: Any) -> Function:
    function.__qualname__ += f"_{_digest(function.__module__)}"
    compiled = numba.njit(**_OPTIONS, **options)(function)
    with suppress(RuntimeError):  # no cache folder is writable
        compiled._cache = _OptionalCache(function)
    return cast(Function, compiled)


class _Notice(event.Listener):
    def __init__(self, say: Callable[[], None]) -> None:
        self._say: Callable[[], None] | None = say

    def on_start(self, event: Any) -> None:
        say, self._say = self._say, None
        if say is not None:
            say()

    def on_end(self, event: Any) -> None:
        pass


def on_first_compile(say: Callable[[], None]) -> AbstractContextManager[Any]:
    """Call `say` once, if any kernel has to be compiled within this context."""
    return event.install_listener("numba:compile", _Notice(say))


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


def inlined(function: Function) -> Function:
    """As `subroutine`, but written into each caller, so that a loop around it can be vectorized."""
    return _compiled(function, _nrt=False, no_cpython_wrapper=True, forceinline=True)


def allocating_subroutine(function: Function) -> Function:
    """As `allocating_kernel`, for a function that only other kernels call."""
    return _compiled(function, _nrt=True, no_cpython_wrapper=True)
