"""Write files whole, or not at all."""

import os
import uuid
from collections.abc import Mapping
from pathlib import Path

from penci._errors import InputError


def write_whole(files: Mapping[Path, str | bytes]) -> None:
    """Write each file beside its destination, and move them all into place only then."""
    staged: dict[Path, Path] = {}
    try:
        for path, content in files.items():
            data = content.encode() if isinstance(content, str) else content
            if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
                path.write_bytes(data)
                continue
            place = path.resolve()
            draft = staged[place] = place.with_name(f".penci-{uuid.uuid4().hex}.tmp")
            with draft.open("xb") as stream:
                if place.exists():
                    draft.chmod(place.stat().st_mode)
                stream.write(data)
                stream.flush()
                os.fsync(stream.fileno())
        for place, draft in staged.items():
            draft.replace(place)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        for draft in staged.values():
            draft.unlink(missing_ok=True)
