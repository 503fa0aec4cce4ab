"""Write files whole, or not at all."""

import os
import stat
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from penci._errors import InputError


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def writable_mode(path: Path) -> int | None:
    """The mode of the file that is there, if any. One that must not be replaced is refused.

    Moving a file into place needs leave from the folder only, so the file's own is checked here.
    """
    with _writing(path):
        try:
            mode = path.stat().st_mode
        except FileNotFoundError:
            return None
    if stat.S_ISREG(mode) and not (mode & 0o222 and os.access(path, os.W_OK)):
        raise InputError(
            f"cannot write {path}: it is read-only; choose another name, or make it writable"
        )
    return mode


def write_whole(files: Mapping[Path, str | bytes]) -> None:
    """Write each file beside its destination, and move them all into place only then."""
    modes = {path: writable_mode(path) for path in files}
    drafts: dict[Path, Path] = {}
    try:
        for path, content in files.items():
            data, mode = content.encode() if isinstance(content, str) else content, modes[path]
            with _writing(path):
                if mode is not None and not stat.S_ISREG(mode):  # a pipe or a device stays
                    path.write_bytes(data)
                    continue
                draft = path.resolve().with_name(f".penci-{uuid.uuid4().hex}.tmp")
                with draft.open("xb") as stream:
                    drafts[path] = draft
                    if mode is not None:
                        draft.chmod(mode)
                    stream.write(data)
                    stream.flush()
                    os.fsync(stream.fileno())
        for path, draft in drafts.items():
            with _writing(path):
                draft.replace(path.resolve())
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
