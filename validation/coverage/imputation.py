"""Coverage, bias and length of intervals that are pooled over `penci.impute`'s copies."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import penci
from penci._interface import Array
from validation.coverage.imputation_designs import HELD_OUT, KNOWN, TRIED, Gappy, with_gaps
from validation.figures import Figure, percent
from validation.study import Study

_RUNS, _COPIES = 200, 10
# A ratio of lengths on the same data varies little, so fewer runs will do.
_LENGTH_RUNS, _LENGTH_COPIES = 30, 40
_FIGURES = ["estimate", "std_error", "conf_low", "conf_high"]


def intervals(design: Gappy, frame: pd.DataFrame) -> penci.Intervals:
    options: dict[str, Any] = {"family": design.family, "missing": "drop", **design.shared}
    fit = penci.fit(design.formula, frame, lam=1.0, n_jobs=1, **options)
    return penci.confint(fit, terms=list(design.truth))


def _trial(rng: np.random.Generator, design: Gappy, m: int) -> Array:
    """For the copies and for the complete rows, each term's `_FIGURES`."""
    frame = with_gaps(*design.draw(rng))
    copies = penci.impute(frame, m=m, seed=int(rng.integers(2**31)), n_jobs=1, **design.options)
    found = penci.pool(intervals(design, copy) for copy in copies), intervals(design, frame)
    return np.array([each.tidy().loc[list(design.truth), _FIGURES] for each in found])


def _rows(study: Study, designs: dict[str, Gappy]) -> Iterator[list[Any]]:
    """Each figure is that of the design's worst term."""
    for name, design in designs.items():
        found = study.repeat(_trial, _RUNS, design, 4 if study.short else _COPIES, label=name)
        estimate, error, low, high = np.moveaxis(found, -1, 0)
        truth, runs = np.array(list(design.truth.values())), len(found)
        covers = (low <= truth) & (truth <= high)
        in_errors = (estimate[:, 0] - truth) / np.sqrt(np.mean(error[:, 0] ** 2, axis=0))
        worst = in_errors[:, np.argmax(np.abs(in_errors.mean(axis=0)))]
        bias = Figure(float(worst.mean()), worst.std() / math.sqrt(runs), 2, least=-math.inf)
        least = percent(covers[:, 0, np.argmin(covers[:, 0].mean(axis=0))])
        yield [
            name,
            study.check(name, least, 92),
            study.check(f"{name}, bias", bias, -0.25, 0.25),
            f"{np.mean((high - low)[:, 0, 0]):.3g}",
            f"{100 * covers[:, 1].mean(axis=0).min():.1f}",
        ]


def _ratio(pooled: Array, alone: Array) -> Figure:
    """Of mean lengths, for the term whose ratio is highest."""
    term = np.argmax(ratios := pooled.mean(axis=0) / alone.mean(axis=0))
    error = np.std(pooled - ratios * alone, axis=0) / alone.mean(axis=0) / math.sqrt(len(pooled))
    return Figure(float(ratios[term]), float(error[term]), 3)


def _length_rows(study: Study) -> Iterator[list[Any]]:
    designs = {k: design for k, design in (KNOWN | TRIED | HELD_OUT).items() if design.is_fair}
    for name, design in list(designs.items())[: 3 if study.short else None]:
        runs = 3 if study.short else _LENGTH_RUNS
        found = study.repeat(_trial, runs, design, _LENGTH_COPIES, label=name)
        lengths, count = np.moveaxis(found[..., 3] - found[..., 2], 1, 0), len(design.incomplete)
        row = [name, study.check(f"{name}, incomplete", _ratio(*lengths[..., :count]), high=1.05)]
        if design.complete:
            row.append(study.check(f"{name}, complete", _ratio(*lengths[..., count:]), high=1))
        yield [*row, ""][:3]


def run(study: Study) -> None:
    header = ["design", "coverage", "bias / error", "length", "complete rows' coverage"]
    for title, designs in (
        ("Imputation, where chained regressions fail", KNOWN),
        ("Imputation, on held-out designs", HELD_OUT),
        ("Imputation, on the designs that it was tried on", {} if study.short else TRIED),
    ):
        if designs and study.section(title):
            study.table(header, _rows(study, designs))
    if study.section("Length at 40 copies, over that from complete rows"):
        study.table(["design", "incomplete terms", "complete terms"], _length_rows(study))
        if study.short:
            study.skip("the short form measures the lengths of three designs only")
