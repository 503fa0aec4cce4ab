"""A date is the day that was saved, in every format, and a code for a gap is no date."""

import datetime as dt

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import penci

DAYS = [dt.date(2020, 1, 2), None, dt.date(1955, 3, 4)]
MOMENTS = pd.to_datetime(["2020-01-02 03:04:05", None, "1955-03-04 23:59:59"])
WRITERS = {
    "5.xpt": lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=5),
    "8.xpt": pyreadstat.write_xport,
    "a.dta": pyreadstat.write_dta,
    "a.sav": pyreadstat.write_sav,
    "a.por": pyreadstat.write_por,
    "a.parquet": pd.DataFrame.to_parquet,
    "a.xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "a.csv": lambda frame, path: frame.to_csv(path, index=False),
}


def moments(column):
    return [None if pd.isna(value) else pd.Timestamp(value) for value in column]


def written(tmp_path, name, values, style, **about):
    frame = pd.DataFrame({"y": [1.5, 2.5, 3.5], "when": values})
    WRITERS[name](frame, path := str(tmp_path / name), variable_format={"when": style}, **about)
    return path


@pytest.mark.parametrize("name", WRITERS)
def test_dates_come_back_and_are_no_predictor(tmp_path, name):
    frame = pd.DataFrame({"Y": [1.5, 2.5, 3.5], "DAY": DAYS, "MOMENT": MOMENTS})
    WRITERS[name](frame, path := str(tmp_path / name))
    found = penci.read(path)
    assert (moments(found["DAY"]), moments(found["MOMENT"])) == (moments(DAYS), moments(MOMENTS))
    with pytest.raises(penci.InputError, match="'DAY' holds dates"):
        penci.fit(found[["DAY"]], found["Y"], missing="drop")


def test_dates_from_r(saved_by_r):
    folder = saved_by_r("""
        day <- as.Date(c("2020-01-02", NA, "1955-03-04"))
        moment <- c("2020-01-02 03:04:05", NA, "1955-03-04 23:59:59")
        d <- data.frame(day, whole = .Date(as.integer(day)), moment = as.POSIXct(moment, "UTC"))
        d$since <- day - as.Date("2020-01-01")
        saveRDS(d, "a.rds")
    """)
    found = penci.read(folder / "a.rds")
    assert moments(found["day"]) == moments(found["whole"]) == moments(DAYS)
    assert moments(found["moment"]) == moments(MOMENTS)
    np.testing.assert_array_equal(found["since"], [1, np.nan, (DAYS[2] - dt.date(2020, 1, 1)).days])


@pytest.mark.skipif(pd.__version__ < "3", reason="its dates start in 1677, after SPSS's day 0")
def test_a_declared_code_among_dates_or_times_is_missing(tmp_path):
    seconds = (DAYS[0] - dt.date(1582, 10, 14)).total_seconds()  # SPSS counts from that day
    path = written(tmp_path, "a.sav", [seconds, 0, seconds], "DATE11", missing_ranges={"when": [0]})
    assert moments(penci.read(path)["when"]) == moments([DAYS[0], None, DAYS[0]])
    path = written(tmp_path, "a.sav", [99.0, 90_000, 5], "TIME8", missing_ranges={"when": [99]})
    np.testing.assert_array_equal(penci.read(path)["when"], [np.nan, 90_000, 5])


def test_a_labelled_code_among_dates_is_missing_and_said(tmp_path):
    labels = {"when": {0: "unknown"}}
    path = written(tmp_path, "a.dta", [1, 0, 31], "%td", variable_value_labels=labels)
    with pytest.warns(penci.PenciWarning, match="0 = 'unknown'"):
        assert moments(penci.read(path)["when"]) == moments(["1960-01-02", None, "1960-02-01"])


@pytest.mark.parametrize(
    ("name", "style"), [("8.xpt", "DATE9."), ("a.dta", "%td"), ("a.sav", "DATE11")]
)
def test_a_date_beyond_the_calendar_is_no_damage(tmp_path, name, style):
    path = written(tmp_path, name, [21_000, 1e14, 22_000], style)
    with pytest.warns(penci.PenciWarning, match="beyond the calendar"):
        np.testing.assert_array_equal(penci.read(path, na=1e14)["when"], [21_000, np.nan, 22_000])
