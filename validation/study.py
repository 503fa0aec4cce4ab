"""What the studies share: seeded runs, figures with their errors, and verdicts."""

import math
import os
import warnings
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import parallel_config

import penci
from penci._interface import Array, parallel_map

Trial = Callable[..., Any]


def data_file(name: str) -> Path | None:
    """A public data set in PENCI_DATA, or in shared/data beside the checkout."""
    folder = os.environ.get("PENCI_DATA") or Path(__file__).parents[2] / "shared" / "data"
    path = Path(folder) / name
    return path if path.exists() else None


@cache
def known_gaps() -> dict[str, float]:
    """The worst that each figure which misses its target is allowed to be."""
    lines = Path(__file__).with_name("known_gaps.txt").read_text(encoding="utf-8").splitlines()
    rows = (line.split(" | ") for line in lines if not line.startswith("#"))
    return {name: float(pin) for _, pin, name in rows}


@dataclass(frozen=True)
class Figure:
    """A mean over runs, with its Monte Carlo error."""

    value: float
    error: float = 0.0
    digits: int = 3

    def __str__(self) -> str:
        return f"{self.value:.{self.digits}f} ± {self.error:.{self.digits}f}"


def mean(values: Any, digits: int = 3) -> Figure:
    """The mean of one value per run; several values of one run are averaged first."""
    values = np.asarray(values, dtype=float)
    values = values.reshape(len(values), -1).mean(axis=1)
    return Figure(float(values.mean()), float(values.std(ddof=1) / math.sqrt(values.size)), digits)


def percent(hits: Any) -> Figure:
    return mean(100 * np.asarray(hits, dtype=float), digits=1)


def pooled_percent(hits: Array, counts: Array) -> Figure:
    """A ratio of totals, for runs that differ in how many intervals they give."""
    share = hits.sum() / counts.sum()
    error = np.sqrt(np.sum((hits - share * counts) ** 2)) / counts.sum()
    return Figure(100 * float(share), 100 * float(error), 1)


def score_intervals(intervals: penci.Intervals, truth: Array) -> Array:
    """Whether each interval holds `truth`, which may omit the intercept, and its length."""
    table = intervals.tidy().iloc[-len(truth) :]
    low, high = table["conf_low"].to_numpy(), table["conf_high"].to_numpy()
    return np.array([(low <= truth + 1e-9) & (truth - 1e-9 <= high), high - low])


def _run_batch(shared: tuple[Trial, tuple[Any, ...]], seeds: Sequence[Any]) -> list[Any]:
    trial, arguments = shared
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", penci.PenciWarning)
        return [trial(np.random.default_rng(seed), *arguments) for seed in seeds]


@dataclass
class Study:
    """One invocation's settings and its tally of checks."""

    seed: int = 2026
    quick: bool = False
    only: str = ""
    jobs: int = -1
    most_runs: int | None = None
    passed: int = 0
    missed: list[str] = field(default_factory=list)
    skipped: int = 0
    gaps: list[str] = field(default_factory=list)
    _title: str = ""

    def section(self, title: str) -> bool:
        """Start a section, and say whether it is wanted."""
        wanted, self._title = self.only.lower() in title.lower(), title
        if wanted:
            print(f"\n## {title}\n", flush=True)
        return wanted

    def rng(self, label: str = "") -> np.random.Generator:
        return np.random.default_rng([self.seed, zlib.crc32((self._title + label).encode())])

    def repeat(self, trial: Trial, runs: int, *arguments: Any, label: str = "") -> Array:
        """`trial(rng, *arguments)` for each run. Runs are seeded by the section and `label`."""
        runs = min(runs, 4 if self.quick else self.most_runs or runs)
        seeds = self.rng(label).integers(2**63, size=runs)
        batches = [batch.tolist() for batch in np.array_split(seeds, min(runs, 20))]
        # A run is many small steps of Python, which processes share out better than threads.
        with parallel_config(backend="sequential" if self.jobs == 1 else "loky"):
            found = parallel_map(
                _run_batch, (trial, arguments), batches, n_jobs=self.jobs, label="runs"
            )
        return np.array([result for batch in found for result in batch], dtype=float)

    def check(
        self,
        name: str,
        figure: Figure | float,
        low: float = -math.inf,
        high: float = math.inf,
    ) -> str:
        """The figure as text, marked if it is outside the bounds.

        A gap that is pinned in known_gaps.txt is named, and fails only if it grows beyond its pin.
        """
        value = figure.value if isinstance(figure, Figure) else figure
        text = str(figure) if isinstance(figure, Figure) else f"{figure:.3g}"
        pin = known_gaps().get(f"{self._title}: {name}")
        if self.quick:
            self.skipped += 1
        elif low <= value <= high:
            self.passed += 1
        elif pin is not None and min(low, pin) <= value <= max(high, pin):
            self.gaps.append(f"{self._title}: {name} is {text}, outside [{low:.4g}, {high:.4g}]")
            text += " KNOWN GAP"
        else:
            self.missed.append(f"{self._title}: {name} is {text}, outside [{low:.4g}, {high:.4g}]")
            text += " MISS"
        return text

    def skip(self, reason: str) -> None:
        self.skipped += 1
        print(f"Skipped: {reason}.", flush=True)

    def table(self, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """Print a Markdown table, each row as soon as it is ready."""
        print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
        for row in rows:
            print(f"| {' | '.join(map(str, row))} |", flush=True)
        print()

    def has_r(self, package: str) -> bool:
        """Whether this R package can be run; if not, the section is noted as skipped."""
        from r_bridge import RUnavailableError, session

        try:
            print(f"R's {package} {session.require(package)}\n")
        except RUnavailableError:
            self.skip(f"R's {package} is absent")
            return False
        return True

    def data(self, name: str) -> pd.DataFrame | None:
        """A public data set, or None after a note that it is absent."""
        if (path := data_file(name)) is None:
            self.skip(f"{name} was not found; set PENCI_DATA to its folder")
            return None
        return pd.read_csv(path)

    def finish(self) -> int:
        print()
        for gap in self.gaps:
            print(f"KNOWN GAP {gap}")
        for miss in self.missed:
            print(f"MISS {miss}")
        gaps = f", {len(self.gaps)} known gaps" if self.gaps else ""
        print(f"{self.passed} passed, {len(self.missed)} failed, {self.skipped} skipped{gaps}")
        return 1 if self.missed else 0
