"""Outputs of the real R packages, kept for machines that lack them.

A file has a header with the versions, then one line per case. Inputs are not stored: a line has
the seed that makes them and a checksum that proves they were made alike.
"""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from validation.r.grid import Case
from validation.r.references import Output

FOLDER = Path(__file__).with_name("recorded")

#: A path is recorded at this many lams, and at the end of its locally convex range.
_ROWS = 3
#: Enough for rounding to stay a hundred times below the tolerance.
_DIGITS = 10


class StaleError(LookupError):
    """The recording is not of this problem."""


@dataclass(frozen=True)
class Recording:
    version: str
    r_version: str
    entries: dict[str, dict[str, Any]]

    def output(self, case: Case) -> Output:
        entry = self.entries.get(case.name)
        if entry is None or (entry["seed"], entry["checksum"]) != (case.seed, case.checksum):
            raise StaleError("these inputs were not recorded; run with --record")
        return entry["output"]


def load(package: str) -> Recording:
    header, *entries = map(json.loads, (FOLDER / f"{package}.jsonl").read_text().splitlines())
    return Recording(header["version"], header["R"], {entry["case"]: entry for entry in entries})


def save(package: str, version: str, r_version: str, outputs: dict[Case, Output]) -> None:
    lines: list[Any] = [{"package": package, "version": version, "R": r_version}]
    lines += [
        {"case": case.name, "seed": case.seed, "checksum": case.checksum, "output": _thin(output)}
        for case, output in outputs.items()
    ]
    short = json.loads(json.dumps(lines), parse_float=lambda x: float(f"{float(x):.{_DIGITS}g}"))
    text = "".join(json.dumps(line, separators=(",", ":")) + "\n" for line in short)
    (FOLDER / f"{package}.jsonl").write_text(text)


def _thin(output: Output) -> Output:
    if "rows" not in output:
        return output
    ends = {output["n_reached"] * k // _ROWS for k in range(1, _ROWS + 1)} | {output["n_convex"]}
    return output | {"rows": [row for row in output["rows"] if row["at"] + 1 in ends]}
