"""The tables that generated formulas are tried on, as penci and as R are given them."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import penci

NEW_ROWS = 8
_SEXES = {1: "male", 2: "female", 3: "other"}


def _values(rng: np.random.Generator, n: int) -> pd.DataFrame:
    start = np.datetime64("2020-01-01") + rng.integers(500, size=n)
    stages = rng.choice(["I", "II", "III", "IV"], n)
    # The first level of arm is empty in half of the tables, and the last in all.
    arms = rng.choice(["none", "low", "high"][rng.integers(2) :], n)
    return pd.DataFrame(
        {
            "y": rng.normal(size=n).round(4),
            "x": rng.uniform(10, 90, n).round(3),
            "z": rng.normal(size=n).round(3),
            "k": rng.integers(5, size=n).astype(rng.choice(["int8", "uint8", "int64"])),
            "dose": rng.lognormal(0, 0.6, n).round(3),
            "dose (µg)": rng.gamma(4, size=n).round(3),
            "lab.value": rng.normal(5, 2, n).round(2),
            "amount": rng.choice(["5", "10", "20"], n),
            "g": rng.choice(["a", "b", "c"], n),
            "h": rng.choice(["p q", "Z:1", "é]"], n),
            "b": rng.random(n) < 0.5,
            "stage": pd.Categorical(stages, ["I", "II", "III", "IV"], ordered=True),
            "arm": pd.Categorical(arms, ["none", "low", "high", "extra"]),
            "sex": rng.choice(list(_SEXES), n),
            "start": start,
            "end": start + rng.integers(1, 700, n),
        }
    )


def _with_gaps(rng: np.random.Generator, frame: pd.DataFrame) -> pd.DataFrame:
    """In a third of the columns; under pandas' own types for gaps, or under numpy's."""
    if rng.random() < 0.5:
        frame = frame.convert_dtypes()
    for name in frame.columns[rng.random(frame.shape[1]) < 1 / 3]:
        is_gap = (rng.random(len(frame)) < 0.06) & (frame.index < len(frame) - NEW_ROWS + 1)
        column = frame[name].astype(object) if frame[name].dtype == bool else frame[name]
        frame[name] = column.mask(is_gap)
    return frame


def _labelled(frame: pd.DataFrame) -> pd.DataFrame:
    """With sex as it comes from a Stata file, in which it is codes with labels."""
    with tempfile.TemporaryDirectory() as folder:
        codes = frame[["sex", "x"]].astype(float).fillna({"x": 0})
        codes.to_stata(
            path := Path(folder, "sex.dta"), write_index=False, value_labels={"sex": _SEXES}
        )
        found = penci.read(path).set_axis(frame.index)
    for name in frame.columns.drop("sex"):
        found[name] = frame[name]
    return found


def draw_table(rng: np.random.Generator) -> tuple[pd.DataFrame, str]:
    """A frame whose last rows are new ones, and the same as CSV."""
    frame = _values(rng, int(rng.choice([90, 140, 220])) + NEW_ROWS)
    frame = _with_gaps(rng, frame) if rng.random() < 0.75 else frame
    truth = frame["b"].astype(object).map({True: "TRUE", False: "FALSE"})
    return _labelled(frame), str(frame.assign(b=truth).to_csv(index=False))
