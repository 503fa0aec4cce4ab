"""What each part of penci's own methods buys: the same data, with it and without it.

A part is measured on a design that needs it. It must raise the coverage, or shorten the intervals,
by more than twice the Monte Carlo error of the difference.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any
from unittest.mock import patch

import numpy as np

from penci._interface import Array
from validation.figures import mean, percent
from validation.study import Study, data_file


@dataclass(frozen=True)
class Part:
    """A part, and where to measure it.

    Attributes:
        off: What switches it off: names inside `penci`, each with its stand-in.
        measure: From a random generator to whether each term is covered, and its length.
        shortens: Whether it is there for length, and not for coverage.
        table: The public data set that it needs, if any.
    """

    off: Mapping[str, Any]
    design: str
    measure: Callable[[np.random.Generator], Array]
    shortens: bool = False
    runs: int = 400
    table: str | None = None


def _trial(rng: np.random.Generator, part: Part) -> list[Array]:
    seed = rng.integers(2**63)
    shipped = _averages(part, seed)
    with ExitStack() as switches:
        for name, stand_in in part.off.items():
            switches.enter_context(patch(f"penci.{name}", stand_in))
        return [shipped, _averages(part, seed)]


def _averages(part: Part, seed: Any) -> Array:
    """An interval that is withheld has missed nothing, and has no length."""
    covered, length = part.measure(np.random.default_rng(seed))
    return np.array([np.mean(covered + np.isnan(length)), np.mean(np.nan_to_num(length))])


def _rows(study: Study, parts: Mapping[str, Part]) -> Iterator[list[Any]]:
    for name, part in parts.items():
        if part.table is not None and data_file(part.table) is None:
            study.skip(f"{part.table} was not found; set PENCI_DATA to its folder")
            continue
        covered, length = study.repeat(_trial, part.runs, part, label=name).transpose(2, 1, 0)
        saved = 1 - length[0] / np.maximum(length[1], 1e-300)
        gain = mean(100 * (saved if part.shortens else covered[0] - covered[1]), 1)
        # A few runs may all agree, so only the full study asks for a gain above zero.
        least = gain.errors(2) + 1e-9 * (not study.short)
        verdict = study.check(name, replace(gain, least=-100), least)
        lengths = (f"{np.median(each):.2f}" for each in length)
        yield [name, part.design, *map(percent, covered), *lengths, verdict]


def report(study: Study, parts: Mapping[str, Part]) -> None:
    header = ["part", "design", "covered", "without", "median length", "without"]
    study.table([*header, "points gained, or length saved (%)"], _rows(study, parts))
