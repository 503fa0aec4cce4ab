"""A cluster is not a subject, and a subject is not a row."""

import numpy as np
import pandas as pd
import pytest

import penci

WHOLE, CUT = "Surv(time, died) ~ x0 + x1", "Surv(start, time, died) ~ x0 + x1"


@pytest.fixture
def pieces(sites):
    """Each patient's follow-up in two rows, shuffled."""
    frame = sites.assign(id=sites.index)
    first = frame.assign(start=0.0, time=frame["time"] / 2, died=False)
    both = pd.concat([first, frame.assign(start=frame["time"] / 2)], ignore_index=True)
    return both.sample(frac=1, random_state=0)


def intervals(formula, data, cluster=None, **options):
    fit = penci.fit(formula, data, family="cox", lam=0)
    return penci.confint(fit, cluster=cluster, **options).tidy()


def test_a_patients_pieces_are_one_patient(sites, pieces):
    fit = penci.fit(f"{CUT} + cluster(id)", pieces, family="cox", lam=0)
    assert f"{len(sites)} subjects" in " ".join(fit.summary().split())
    found, expected = penci.confint(fit).tidy(), intervals(WHOLE, sites)
    pd.testing.assert_frame_equal(found.iloc[:, :2], expected.iloc[:, :2])
    with pytest.warns(penci.PenciWarning, match="give their id"):
        pd.testing.assert_frame_equal(intervals(CUT, pieces, "id"), found)


def test_calls_for_independent_rows_take_a_patients_pieces(pieces):
    fit = penci.fit(f"{CUT} + cluster(id)", pieces, family="cox", lam=0.01)
    assert "x1" in penci.confint(fit, target="selected").tidy().index


def test_pieces_in_a_site_are_not_one_history(sites, pieces):
    fit = penci.fit(f"{CUT} + cluster(site)", pieces, family="cox", lam=0)
    assert "subjects" not in fit.summary()
    # Leverage is measured row by row, so the cut moves the correction a little.
    np.testing.assert_allclose(
        penci.confint(fit).tidy()["std_error"],
        intervals(WHOLE, sites, "site")["std_error"],
        rtol=0.03,
    )


def test_strangers_whose_whole_years_meet_by_chance_are_not_joined(rng):
    start = rng.integers(50, 60, 400)
    frame = pd.DataFrame(rng.normal(size=(400, 2))).add_prefix("x")
    frame = frame.assign(start=start, time=start + rng.integers(1, 6, 400), died=start % 3 > 0)
    assert (frame["start"] == frame["time"].shift()).sum() > 10
    pd.testing.assert_frame_equal(intervals(CUT, frame), intervals(CUT, frame.sort_values("x0")))
