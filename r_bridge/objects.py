"""An R object, from the running R or from an rds file. Both are read by the same parser."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from penci import InputError
from penci._interface import read_r_value
from r_bridge import session

if TYPE_CHECKING:
    from penci._interface import RValue

# Version 2 writes every vector out in full, whichever package's compact form holds it. The
# bytes cross as integers, because rpy2 copies a raw vector one element at a time.
_SERIALIZE = """function(object, by_name) {
  if (by_name) object <- get0(object, globalenv())
  bytes <- suppressWarnings(serialize(object, NULL, version = 2))
  list(readBin(c(bytes, raw(3)), "integer", ceiling(length(bytes) / 4)), length(bytes))
}"""


def is_r_object(value: Any) -> bool:
    """Whether `value` lives in R. Asking does not start R."""
    rinterface = sys.modules.get("rpy2.rinterface")
    return rinterface is not None and isinstance(value, rinterface.Sexp)


def is_file(value: Any) -> bool:
    """Whether `value` names a file. `fit.rds` could also be a name in a running R."""
    if not isinstance(value, str):
        return isinstance(value, os.PathLike)
    if "/" in value or os.sep in value:
        return True
    is_running = "rpy2.rinterface" in sys.modules
    return value.lower().endswith(".rds") and (Path(value).exists() or not is_running)


def from_file(name: str | os.PathLike[str]) -> "RValue":
    """The object that `saveRDS` wrote. R is not needed."""
    try:
        return read_r_value(Path(name).expanduser())
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}; pass a file that saveRDS wrote") from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def from_session(value: Any) -> "RValue":
    """An R object, or the one with this name in R's workspace."""
    with session.entered():
        words, size = session.run(_SERIALIZE, value, isinstance(value, str), raw=True)
        data = bytes(words.memoryview())[: int(size[0])]
    return read_r_value(data)
