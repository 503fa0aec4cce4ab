"""For `penci.table`: the words at the start of a row."""

import re
from collections.abc import Mapping

from penci.tables.block import Key


def labelled(key: Key, labels: Mapping[str, str]) -> str:
    variable, level = key
    if level:
        return next(
            (labels[name] for name in level_names(variable, level) if name in labels), level
        )
    plain = bare(variable)
    return labels.get(variable, labels.get(plain, plain))


def level_names(variable: str, level: str) -> list[str]:
    return [f"{name}[{mark}{level}]" for name in (variable, bare(variable)) for mark in ("", "T.")]


def bare(variable: str) -> str:
    return re.sub(r"^(?:C|factor|as\.factor|relevel)\(([\w.]+)[^()]*\)$", r"\1", variable)
