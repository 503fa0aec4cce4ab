"""Times and events, as users have them."""

import numpy as np
import pandas as pd
import pytest

import penci


@pytest.fixture
def visits(rng):
    """Events are seen at visits every 0.2 years."""
    x, entry = rng.normal(size=300), rng.uniform(40, 70, 300).round(1)
    time = np.ceil(rng.exponential(np.exp(-0.8 * x)) * 5) / 5
    event = rng.random(300) < 0.8
    return pd.DataFrame({"x": x, "t": time, "entry": entry, "exit": entry + time, "e": event})


def coefficient(frame, time, start=None):
    y = penci.Surv(time, frame["e"], start)
    return penci.fit(frame[["x"]], y, family="cox", lam=0, tol=1e-12).coef["x"]


def test_round_off_parts_no_ties(visits):
    blurred = visits["exit"] - visits["entry"]
    assert blurred.nunique() > visits["t"].nunique()
    assert coefficient(visits, blurred) == pytest.approx(coefficient(visits, visits["t"]))


@pytest.mark.filterwarnings("ignore:Many rows start where another stops")
def test_a_start_in_single_precision_meets_its_stop(visits):
    start, stop = visits["entry"], visits["exit"].round(1)
    expected = coefficient(visits, (10 * stop).round(), (10 * start).round())
    assert coefficient(visits, stop, start.astype("float32")) == pytest.approx(expected)


@pytest.mark.parametrize(
    "change",
    [lambda t: t * 1e-12, lambda t: t**6, lambda t: 1.7e9 + t.rank()],
    ids=["a tiny unit", "skewed", "seconds since 1970"],
)
def test_times_that_really_differ_stay_apart(visits, rng, change):
    time = pd.Series(rng.exponential(np.exp(-visits["x"])))
    assert coefficient(visits, change(time)) == pytest.approx(coefficient(visits, time), rel=1e-9)


def test_a_timedelta_is_counted_in_days(visits):
    def curve(time, at):
        fit = penci.fit(visits[["x"]], penci.Surv(time, visits["e"]), family="cox")
        return penci.survival(fit, visits[["x"]].head(2), at).tidy()

    days = (365 * visits["t"]).round()
    duration = pd.to_timedelta(days, unit="D")
    pd.testing.assert_frame_equal(curve(duration, [146]), curve(days, [146]))
    pd.testing.assert_frame_equal(curve(duration, pd.Timedelta(days=146)), curve(days, [146]))


@pytest.mark.parametrize("kind", ["float32", "difference"])
def test_a_curve_counts_the_events_at_the_time_asked_for(visits, kind):
    def curve(time):
        fit = penci.fit("Surv(t, e) ~ x", visits.assign(t=time), family="cox", lam=0)
        return penci.survival(fit, visits.head(1), [0.2, 0.4, 0.6]).tidy()

    time = visits["t"].astype(kind) if kind == "float32" else visits["exit"] - visits["entry"]
    pd.testing.assert_frame_equal(curve(time), curve(visits["t"]))


@pytest.mark.parametrize(
    ("column", "values", "message"),
    [
        ("t", [np.nan, 1.0], "column 't' has 150 missing"),
        ("t", [-1.0, 1.0], "column 't' has 150 negative"),
        ("t", pd.to_datetime(["2020-01-01", "2021-01-01"]), "column 't' holds dates; subtract"),
        ("e", ["deceased", "living"], "e == 'deceased' or e == 'living'"),
    ],
)
def test_an_error_names_the_users_column(visits, column, values, message):
    frame = visits.assign(**{column: np.tile(values, 150)})
    for data in (("Surv(t, e) ~ x", frame), (frame[["x"]], penci.Surv(frame["t"], frame["e"]))):
        with pytest.raises(penci.InputError, match=message):
            penci.fit(*data, family="cox")
