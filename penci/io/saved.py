"""The file of a saved fit: JSON with a format, a version and a checksum. It holds no code.

Version 1 is described in the manual. A later version must add a migration from it here.
"""

import hashlib
import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from penci import __version__
from penci._errors import InputError

FORMAT, VERSION = "penci-fit", 1


def _plain(value: Any) -> Any:
    """`value` in JSON's types. What JSON lacks becomes an object whose one key starts with "$"."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": repr(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray | pd.Series):
        return {"$array": _plain(value.tolist())}
    if isinstance(value, pd.Interval):
        return {"$interval": _plain([value.left, value.right, value.closed])}
    if isinstance(value, dict):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: _plain(item) for key, item in value.items()}
        return {"$pairs": _plain(list(value.items()))}
    raise InputError(
        f"a saved fit cannot hold {value!r}; use text or numbers for levels and labels"
    )


def _revived(found: dict[str, Any]) -> Any:
    match list(found.items()):
        case [("$float", text)]:
            return float(text)
        case [("$array", items)]:
            return np.array(items)
        case [("$interval", parts)]:
            return pd.Interval(*parts)
        case [("$pairs", pairs)]:
            return dict(pairs)
    return found


def _checksum(plain: Any) -> str:
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def to_text(content: dict[str, Any]) -> str:
    plain = _plain(content)
    head = {"format": FORMAT, "version": VERSION, "penci": __version__, "sha256": _checksum(plain)}
    return json.dumps(head | {"fit": plain}, allow_nan=False) + "\n"


def damaged(path: Path) -> InputError:
    return InputError(f"{path} is damaged, or has been edited; save the fit again")


def read_content(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    foreign = InputError(f"{path} is not a saved penci fit; those are written by fit.save")
    try:
        whole = json.loads(data)
    except (ValueError, RecursionError):
        raise damaged(path) if FORMAT.encode() in data[:100] else foreign from None
    if not isinstance(whole, dict) or whole.get("format") != FORMAT:
        raise foreign
    if isinstance(version := whole.get("version"), int) and version > VERSION:
        raise InputError(
            f"{path} has format version {version}, and this penci reads up to {VERSION}; "
            "upgrade penci"
        )
    if version != VERSION or whole.get("sha256") != _checksum(whole.get("fit")):
        raise damaged(path)
    content: dict[str, Any] = json.loads(json.dumps(whole["fit"]), object_hook=_revived)
    return content
