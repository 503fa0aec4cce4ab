"""Every call gives the numbers that release 1.0.0 gave, unless they were corrected since."""

import json
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import pytest

from tests.release.cases import CASES
from tests.release.contents import condensed, contents
from tests.release.corrected import CORRECTED

RECORDED = json.loads(Path(__file__).with_name("results.json").read_text(encoding="utf-8"))
#: As a share of the largest number in the same column of the result.
TOLERANCE = 1e-9
#: These stop their own searches sooner, so another BLAS moves them by more.
ROUGH, ROUGH_TOLERANCE = ("tail/", "mean_set/"), 1e-6


def least_scale_of(part):
    """Subgradients have size 1. An intercept of zero may be recorded as its rounding error."""
    return 1.0 if part.startswith("subgradient") else 1e-6 if part == "estimate" else 0.0


def agrees(found, recorded, least_scale=0.0, tolerance=TOLERANCE):
    if isinstance(recorded, str) or type(found) is not type(recorded):
        return found == recorded
    if isinstance(recorded, dict):
        return all(
            agrees(found[key], part, least_scale, tolerance) for key, part in recorded.items()
        )
    scale = np.abs(recorded)[np.isfinite(recorded)].max(initial=least_scale)
    return len(found) == len(recorded) and np.allclose(
        found, recorded, rtol=0, atol=tolerance * scale, equal_nan=True
    )


@pytest.mark.parametrize("name", CASES)
def test_the_result_is_as_released(name):
    found = contents(CASES[name])
    if any(fnmatchcase(name, pattern) for pattern in CORRECTED):
        assert found
        return
    tolerance = ROUGH_TOLERANCE if name.startswith(ROUGH) else TOLERANCE
    expected = dict(RECORDED[name])
    # Rounding decides which of equal searches is reported, and so the order of its columns.
    if name.startswith("screen/subset") and expected["model"]:
        for result in (found, expected):
            result["model"] = " ".join(sorted(result["model"].split()))
    changes = [
        f"{part}:\n  released {recorded}\n  now      {found.get(part)}"
        for part, recorded in expected.items()
        if not agrees(found.get(part), recorded, least_scale_of(part), tolerance)
    ]
    assert not changes, "\n".join([*changes, "If this is deliberate, say why in corrected.py."])


def test_every_recorded_case_is_still_run():
    assert CASES.keys() == RECORDED.keys()


def test_every_correction_names_a_case_and_a_reason():
    for pattern, reason in CORRECTED.items():
        assert reason
        assert any(fnmatchcase(name, pattern) for name in CASES), pattern


@pytest.mark.parametrize("size", [5, 200])
def test_the_comparison_notices_one_changed_number(size, rng):
    values = rng.normal(size=size)
    assert agrees(condensed(values * (1 + 1e-12)), condensed(values))
    for change in (1e-6, np.inf, np.nan):
        changed = values + np.where(np.arange(size) == 3, change, 0.0)
        assert not agrees(condensed(changed), condensed(values))
