"""The releases in order, each with its cases and the folder that holds what it gave.

A folder's `results.json` has only the cases that are new, or whose numbers have changed.
"""

import json
from importlib import import_module
from pathlib import Path

HERE = Path(__file__).parent
#: Each recording, and the module with the cases that it adds. The last is of the code as it is.
RECORDINGS = {"2bb64b6": "cases", "edc5fcc": "second_cases", "current": "new_cases"}
RELEASES = list(RECORDINGS)[:-1]


def read(recording, name):
    return json.loads((HERE / recording / f"{name}.json").read_text(encoding="utf-8"))


def up_to(recording):
    return list(RECORDINGS)[: list(RECORDINGS).index(recording) + 1]


def cases_of(recording):
    modules = [import_module(f"tests.release.{RECORDINGS[name]}") for name in up_to(recording)]
    return modules[0].CASES


def results_of(recordings):
    """Each case's numbers in the last of these recordings that has it."""
    return {case: found for name in recordings for case, found in read(name, "results").items()}
