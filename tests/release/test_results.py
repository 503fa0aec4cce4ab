"""Every call gives the numbers that were released, or the corrected ones that replaced them."""

from fnmatch import fnmatchcase

import numpy as np
import pytest

from tests.release.comparison import agrees, changes
from tests.release.contents import condensed, contents
from tests.release.corrected import CORRECTED
from tests.release.recordings import RECORDINGS, cases_of, read, results_of, up_to

CASES, RECORDED = cases_of("current"), results_of(RECORDINGS)


@pytest.mark.parametrize("name", CASES)
def test_the_result_is_as_recorded(name):
    found = changes(name, contents(CASES[name]), RECORDED[name])
    assert not found, "\n".join([*found, "If this is deliberate, see corrected.py."])


def test_every_recorded_case_is_still_run_and_has_something_to_compare():
    assert CASES.keys() == RECORDED.keys()
    assert all(RECORDED.values())


@pytest.mark.parametrize("recording", list(RECORDINGS)[1:])
def test_the_corrections_are_the_cases_that_changed(recording):
    changed = read(recording, "results").keys() & results_of(up_to(recording)[:-1]).keys()
    reasons = CORRECTED[recording]
    assert [name for name in changed if not any(fnmatchcase(name, p) for p in reasons)] == []
    assert [p for p in reasons if not any(fnmatchcase(name, p) for name in changed)] == []
    assert all(reasons.values())


@pytest.mark.parametrize("size", [5, 200])
def test_the_comparison_notices_one_changed_number(size, rng):
    values = rng.normal(size=size)
    assert agrees(condensed(values * (1 + 1e-12)), condensed(values))
    for change in (1e-6, np.inf, np.nan):
        changed = values + np.where(np.arange(size) == 3, change, 0.0)
        assert not agrees(condensed(changed), condensed(values))
