"""Each study's seeded short form: no figure is far from its target or its pin.

These take some minutes, so `make test` leaves them to `make studies`.
"""

import pytest

from validation.__main__ import SHORT_RUNS, run
from validation.study import Study
from validation.verdict import known_gaps


@pytest.mark.parametrize("name", sorted(SHORT_RUNS, key=SHORT_RUNS.get))
def test_every_verdict_holds_and_could_fail(name):
    run(name, study := Study(jobs=1, short=True))
    if study.skipped and not study.verdicts:
        pytest.skip("its data are absent")
    assert [str(verdict) for verdict in study.verdicts if not verdict.can_fail] == []
    assert [str(verdict) for verdict in study.verdicts if verdict.outcome == "failed"] == []
    assert any(verdict.outcome == "passed" for verdict in study.verdicts)

    # A pin whose figure has been renamed would hold nothing.
    names = {verdict.name for verdict in study.verdicts}
    ran = tuple(f"{title}: " for title in study.titles if title not in study.incomplete)
    assert [pin for pin in known_gaps() if pin.startswith(ran) and pin not in names] == []
