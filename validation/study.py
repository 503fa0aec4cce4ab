"""What the studies share: seeded runs, tables, and the tally of verdicts."""

import math
import os
import warnings
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import parallel_config

import penci
from penci._interface import Array, parallel_map
from validation.figures import Figure
from validation.verdict import SHORT_ALLOWANCE, Outcome, Verdict

Trial = Callable[..., Any]
_MARKS: dict[Outcome, str] = {
    "passed": "",
    "known gap": " KNOWN GAP",
    "failed": " MISS",
    "skipped": " TOO FEW RUNS",
}


def data_file(name: str) -> Path | None:
    """A public data set in PENCI_DATA, or in shared/data beside the checkout."""
    folder = os.environ.get("PENCI_DATA") or Path(__file__).parents[2] / "shared" / "data"
    path = Path(folder) / name
    return path if path.exists() else None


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
    """One invocation's settings and its tally of checks.

    Attributes:
        quick: A few runs, with no verdicts.
        short: Verdicts allow for the Monte Carlo error of `most_runs`.
        titles: Of every section so far. Those with a part that was skipped are `incomplete`.
    """

    seed: int = 2026
    quick: bool = False
    only: str = ""
    jobs: int = -1
    most_runs: int | None = None
    short: bool = False
    verdicts: list[Verdict] = field(default_factory=list)
    skipped: int = 0
    titles: list[str] = field(default_factory=list)
    incomplete: set[str] = field(default_factory=set)
    _title: str = ""

    def section(self, title: str) -> bool:
        """Start a section, and say whether it is wanted."""
        wanted, self._title = self.only.lower() in title.lower(), title
        self.titles.append(title)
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
        figure = figure if isinstance(figure, Figure) else Figure(figure)
        if self.quick:
            self.skipped += 1
            return str(figure)
        verdict = Verdict(f"{self._title}: {name}", figure, low, high, SHORT_ALLOWANCE * self.short)
        self.verdicts.append(verdict)
        return f"{figure}{_MARKS[verdict.outcome]}"

    def skip(self, reason: str) -> None:
        self.skipped += 1
        self.incomplete.add(self._title)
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
        tally = Counter(verdict.outcome for verdict in self.verdicts)
        for outcome in ("known gap", "failed"):
            for verdict in self.verdicts:
                if verdict.outcome == outcome:
                    print(_MARKS[verdict.outcome].strip(), verdict)
        gaps = f", {tally['known gap']} known gaps" if tally["known gap"] else ""
        skipped = self.skipped + tally["skipped"]
        print(f"{tally['passed']} passed, {tally['failed']} failed, {skipped} skipped{gaps}")
        return 1 if tally["failed"] else 0
