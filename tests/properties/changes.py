"""Changes to a problem that must leave every answer as it was."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tests.properties.problems import gapped_columns, with_gaps

_AWKWARD = ["{} (mg)", "β {}", "{}.1", "T.{}", "{} x", "1{}"]


def rows_reordered(problem, rng):
    return replace(problem, frame=problem.frame.iloc[rng.permutation(len(problem.frame))])


def _backwards(names, letter):
    """New names, which sort the other way, and of which few are identifiers."""
    return {
        name: f"{letter}{999 - k}" + _AWKWARD[k % len(_AWKWARD)].format("q")
        for k, name in enumerate(sorted(names))
    }


def renamed(problem, rng):
    """Levels keep their order as categories, since the first is the reference. Strata and
    clusters have no order to keep."""
    frame, new = problem.frame.copy(), problem.new.copy()
    names = _backwards(frame.columns, "c")
    for letter, column in zip("klmn", frame.select_dtypes(exclude="number"), strict=False):
        levels = _backwards(frame[column].dropna().unique(), letter)
        kind = object if column in ("site", "ward") else pd.CategoricalDtype(list(levels.values()))
        for table in (frame, new):
            table[column] = table[column].map(levels).astype(kind)
        names |= levels
    frame, new = (table.rename(columns=names) for table in (frame, new))
    return replace(problem, frame=frame, new=new, names=names)


def in_another_unit_of_time(problem, rng):
    """From years to seconds, or back. None if the problem has no times."""
    unit = 31_557_600.0 ** rng.choice([1, -1])
    if not (times := list(problem.frame.columns.intersection(["time", "entry", "years"]))):
        return None
    frame, new = (t.assign(**(t[times] * unit)) for t in (problem.frame, problem.new))
    return replace(problem, frame=frame, new=new, unit=unit)


def incomplete_rows_changed(problem, rng):
    """Rows with gaps are dropped first. If there are none, some are put in, with values and
    labels that no other row has."""
    if problem.setting.has("gaps"):
        return problem.complete
    frame, columns = problem.frame, gapped_columns(problem)
    extra = frame.iloc[: len(columns)].assign(dose=50.0, stage="atypical")
    extra = extra.assign(**dict.fromkeys(extra.columns.intersection(["site", "ward"]), "another"))
    extra = with_gaps(extra, np.arange(len(extra)), columns).set_axis(-1 - np.arange(len(extra)))
    places = np.append(np.arange(len(frame)), rng.uniform(-1, len(frame), len(extra)))
    return replace(problem, frame=pd.concat([frame, extra]).iloc[np.argsort(places)])


CHANGES = {
    "rows": rows_reordered,
    "names": renamed,
    "time": in_another_unit_of_time,
    "gaps": incomplete_rows_changed,
}
