"""A file's bytes, decompressed within the size limit."""

import bz2
import gzip
import io
import lzma
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from penci._errors import InputError
from penci.io.limits import check_bytes

_COMPRESSIONS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_CHUNK_BYTES = 2**22


def load(path: Path) -> bytes:
    """The contents of a file or a pipe."""
    if path.is_dir():
        raise InputError("this is a folder; name a file in it")
    size = path.stat().st_size
    check_bytes(size)
    with path.open("rb") as file:
        data = file.read() if size else b"".join(_chunks(file))
    for signature, unpack in _COMPRESSIONS.items():
        if re.match(signature, data):
            with parsing("a compressed file"), unpack(io.BytesIO(data)) as file:
                return b"".join(_chunks(file))
    return data


def _chunks(file: io.BufferedIOBase) -> Iterator[bytes]:
    """Pipes and compressed streams do not state their size, so it is checked as they are read."""
    size = 0
    while chunk := file.read(_CHUNK_BYTES):
        size += len(chunk)
        check_bytes(size)
        yield chunk


@contextmanager
def parsing(kind: str, remedy: str = "save it again, or as CSV") -> Iterator[None]:
    """Report a library's failure as bad input: on damaged files, parsers raise anything."""
    try:
        yield
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in a Rust library is not an Exception.
        reason = str(error).partition("\n")[0][:120] or type(error).__name__
        is_unsupported = isinstance(error, NotImplementedError | RecursionError)
        cause = (
            "it holds more than penci can parse"
            if is_unsupported
            else "it may be damaged or cut short"
        )
        raise InputError(f"cannot be read as {kind} ({reason}); {cause}, so {remedy}") from error
