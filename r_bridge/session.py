"""The one embedded R: started on first use, and entered by one thread at a time.

Only rpy2's low-level interface is used, so its global converters are neither read nor changed.
"""

import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from r_bridge import convert
from r_bridge.errors import RError, RUnavailableError, RWarning
from r_bridge.probe import check_rpy2, find_r, package_command

_LOCK = threading.RLock()

# Conditions come back as data, and the user's random generator is put back as it was.
_GUARD = """function(f, arguments) {
  seed <- globalenv()$.Random.seed
  kinds <- RNGkind()
  on.exit(suppressWarnings({
    if (!identical(kinds, RNGkind())) do.call(RNGkind, as.list(kinds))
    if (is.null(seed)) rm(".Random.seed", envir = globalenv())
    else assign(".Random.seed", seed, globalenv())
  }))
  value <- NULL
  warned <- failed <- character()
  utils::capture.output(tryCatch(
    value <- withCallingHandlers(
      do.call(f, arguments, quote = TRUE),
      warning = function(w) {
        warned <<- union(warned, conditionMessage(w))
        invokeRestart("muffleWarning")
      },
      message = function(m) invokeRestart("muffleMessage")
    ),
    error = function(e) failed <<- conditionMessage(e)
  ))
  list(value, warned, failed)
}"""

_VERSION = """function(package) {
  if (requireNamespace(package, quietly = TRUE)) unname(getNamespaceVersion(package))
}"""


@contextmanager
def _own_library_path() -> Iterator[None]:
    """Undo rpy2's export of R's library path, under which a new Python process, such as a Dask
    worker, can load another installation's libpython."""
    before = os.environ.get("LD_LIBRARY_PATH")
    try:
        yield
    finally:
        if before is None:
            os.environ.pop("LD_LIBRARY_PATH", None)
        else:
            os.environ["LD_LIBRARY_PATH"] = before


@cache
def _start() -> Any:
    """rpy2's own lock, once R is running. A failure is not cached, so it can be mended."""
    embedded = sys.modules.get("rpy2.rinterface_lib.embedded")
    running = embedded is not None and embedded.isready()
    if not running:
        check_rpy2(find_r())
    with _own_library_path():
        from rpy2 import rinterface
        from rpy2.rinterface_lib import openrlib

        if not running:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "R is not initialized by the main|Environment v")
                rinterface.initr()
    return openrlib.rlock


@contextmanager
def entered() -> Iterator[None]:
    """Sole use of a running R. Holding rpy2's lock also keeps out the user's own calls."""
    with _LOCK, _start():
        yield


@cache
def _function(source: str) -> Any:
    from rpy2.rinterface import baseenv, globalenv, parse

    # Starting above the workspace keeps the user's variables from masking R's functions.
    return baseenv["eval"](parse(source), baseenv["parent.env"](globalenv))


def run(source: str, *arguments: Any, needs: str | None = None, raw: bool = False) -> Any:
    """Call the R function that `source` defines. What it prints is discarded.

    Args:
        source: Fixed text, such as `"function(x, y) cor(x, y)"`. Data and names belong in
            `arguments`, where they are never parsed.
        arguments: Anything that `convert.to_sexp` takes, matched by position.
        needs: An R package that the function calls.
        raw: Give the R object itself, to pass to a later call. By default it goes through
            `convert.from_sexp`, so a named list is a dict and a number is an array of one.

    Raises:
        RUnavailableError: If R, rpy2 or the package is missing.
        RError: If R raises an error. Its warnings are issued as `RWarning`.
    """
    with entered():
        if needs is not None:
            require(needs)
        packed = convert.r_list([convert.to_sexp(argument) for argument in arguments])
        value, warned, failed = _function(_GUARD)(_function(source), packed)
        speaker = needs or "R"
        for message in warned:
            warnings.warn(f"{speaker}: {message.strip()}", RWarning, stacklevel=_depth())
        for message in failed:
            raise RError(f"{speaker}: {message.strip()}")
        return value if raw else convert.from_sexp(value)


def _depth() -> int:
    """The stack level, counted from the caller, of the first frame outside this package."""
    depth, frame = 1, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] == "r_bridge":
        depth, frame = depth + 1, frame.f_back
    return depth


def require(package: str) -> str:
    """The version of an R package, which must be installed."""
    version = run(_VERSION, package)
    if version is None:
        raise RUnavailableError(
            f"the R package {package} is not installed; run `{package_command(package)}`"
        )
    return str(version[0])
