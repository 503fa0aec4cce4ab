"""The file of a saved fit: JSON with a format, a version and a checksum. It holds no code.

The manual describes it. Version 2 stores a formula in another way than version 1, and adds an
outline and a baseline hazard.
"""

import hashlib
import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from penci import __version__
from penci._errors import InputError, shortened

FORMAT, VERSION = "penci-fit", 2
#: The largest file that is written or read, in bytes.
MAX_BYTES = 100 * 2**20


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
            return items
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
    text = json.dumps(head | {"fit": plain}, allow_nan=False) + "\n"
    if len(text) > MAX_BYTES:
        raise InputError(f"this fit is too large to save: the limit is {MAX_BYTES >> 20} MB")
    return text


def revived(plain: Any) -> Any:
    """The content that `to_text` was given, but with lists for its tuples and arrays."""
    return json.loads(json.dumps(plain), object_hook=_revived)


def damaged(path: Path, reason: object = None) -> InputError:
    because = "" if reason is None else f" ({shortened(str(reason), 600)})"
    return InputError(f"{path} is damaged, or has been edited{because}; save the fit again")


def read_content(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    foreign = InputError(f"{path} is not a saved penci fit; those are written by fit.save")
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is larger than a saved fit can be, which is {MAX_BYTES >> 20} MB")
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
    try:
        if version not in (1, VERSION) or whole.get("sha256") != _checksum(whole.get("fit")):
            raise ValueError("its checksum or its version is wrong")
        return revived(whole["fit"])
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise damaged(path, error) from None
