"""A saved fit's measures on new data, beside R's survival, pROC, riskRegression and survey.

The problems are those of `cases.py`.
"""

import tempfile
import warnings
from pathlib import Path

import numpy as np

import penci
from r_bridge import RWarning, session
from validation.generated.cases import DISPERSION, Case
from validation.generated.verdicts import Verdict, judged, report, require_close
from validation.study import Study

COUNT, NEEDS = 500, ("pROC", "riskRegression", "sandwich", "survey")
_ORACLE = Path(__file__).with_suffix(".R").read_text(encoding="utf-8")
_TIME, _TOLERANCE = 1.0, 1e-6


def _saved(fit: penci.Fit) -> penci.SavedFit:
    with tempfile.TemporaryDirectory() as folder:
        fit.save(path := Path(folder, "fit.json"))
        return penci.load(path)


def _check(case: Case) -> None:
    """The fit is to another copy of the data, and is shrunk, so that it is not calibrated."""
    trained, rows, family = Case(case.seed, case.number, 1), case.written_out, case["family"]
    fit = penci.fit(case.formula, trained.frame, lam=0.01, n_jobs=1, **trained.options)
    time = _TIME if family == "cox" and not case["periods"] else None
    later = {"cluster": "site"} if case["cluster"] == "afterwards" else {}
    found = penci.validate(_saved(fit), case.frame, time, **later).tidy()  # type: ignore[arg-type]

    rows = rows.assign(unit=rows["subject"] if case.clusters is None else case.clusters)
    if family == "multinomial":
        rows[["A", "B", "C"]] = fit.predict(rows).round(12)
    else:
        rows["lp"] = fit.predict(rows, kind="link").round(12)  # equal rows must tie
    if time is not None:
        rows["risk"] = 1 - penci.survival(fit, rows, time).curves.to_numpy().round(12)
    is_clustered = case.clusters is not None
    settings = family, case["ties"] or "efron", DISPERSION, time or np.nan, is_clustered
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RWarning)
        expected = session.run(_ORACLE, str(rows.to_csv(index=False)), *settings).reshape(-1, 2)
    for (name, row), pair in zip(found.iterrows(), expected, strict=False):
        for column, value in zip(("estimate", "std_error"), pair, strict=True):
            if np.isfinite(value):  # where R has such a figure
                require_close(f"the {column} of {name}", [row[column], 1], [value, 1], _TOLERANCE)


def verdict(seed: int, number: int) -> Verdict:
    """That on one problem, which these two numbers give again."""
    case = Case(seed, number)
    return judged(str(case), lambda: _check(case))


def run(study: Study) -> None:
    if study.section("Generated validations on new data") and all(map(study.has_r, NEEDS)):
        count = 10 if study.quick else study.most_runs or COUNT
        report(study, [verdict(study.seed, number) for number in range(count)], most_refused=0)
