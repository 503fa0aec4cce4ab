"""Saved fits predict as they did, run no code, and outlive their release."""

import hashlib
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import penci
from penci.io import saved
from tests.responses import response

FRAME = penci.datasets.trial(200).assign(
    band=lambda d: pd.cut(d["bmi"], [0, 25, 99]), old=lambda d: d["age"] > 60
)
FRAME["odd name"], FRAME["grade"] = FRAME["bmi"] ** 2, np.arange(200) % 3
X = FRAME[["age", "bmi", "stage", "band", "old"]]
FITS = {
    "splines": ("months ~ ns(age, 3) * sex + bs(bmi, df=4) + cr(visits, df=3) + poly(bmi, 2)", {}),
    "levels": (
        "months ~ C(site, contr.sum) + factor(grade) + relevel(stage, 'II') + band + old",
        {},
    ),
    "code": (
        "months ~ I((age - mean(age))^2) + cut(bmi, 3) + np.log(`odd name`) + scale(age) - 1",
        {},
    ),
    "binomial": ("sex ~ . - response", {"family": "binomial"}),
    "poisson": ("visits ~ stage + offset(log(age))", {"family": "poisson", "exposure": "months"}),
    "negbin": ("visits ~ stage + treated", {"family": "negbin"}),
    "gamma": ("months ~ stage + treated", {"family": "gamma"}),
    "multinomial": ("response ~ stage * treated", {"family": "multinomial"}),
    "cox": ("Surv(months, died) ~ ns(age, 2) + strata(site)", {"family": "cox", "ties": "breslow"}),
    "several": ("cbind(months, visits) ~ stage + age", {}),
}
#: Written by version 1 of the format. It must open in every release, so it is never rewritten.
KEPT = Path(__file__).with_name("format_1.json")


def test_every_kind_of_fit_predicts_the_same_in_a_new_process(tmp_path):
    fits = {name: penci.fit(f, FRAME, lam=0.01, **options) for name, (f, options) in FITS.items()}
    fits["frame"] = penci.fit(X, FRAME["months"], lam=0.01)
    for name, fit in fits.items():
        fit.save(tmp_path / name)
        pd.testing.assert_frame_equal(penci.load(tmp_path / name).tidy(), fit.tidy())
    FRAME[:9].to_pickle(tmp_path / "new")
    script = (
        "import json, pandas, penci, sys; new = pandas.read_pickle('new');"
        "print(json.dumps([penci.load(name).predict(new).tolist() for name in sys.argv[1:]]))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, *fits], cwd=tmp_path, capture_output=True, check=True
    )
    for fit, found in zip(fits.values(), json.loads(done.stdout), strict=True):
        np.testing.assert_allclose(found, fit.predict(FRAME)[:9], rtol=1e-12)


def test_the_file_does_not_grow_with_the_rows(tmp_path, rng):
    sizes = []
    for n in (50, 5000):
        X = rng.normal(size=(n, 3))
        # A baseline hazard has a step for each time of an event, and here there are three.
        y = penci.Surv(np.arange(n) % 3 + 1, response("binomial", X[:, 0], rng))
        fit = penci.fit(X, y, family="cox", lam=0.001)
        fit.save(tmp_path / "fit")
        sizes.append((tmp_path / "fit").stat().st_size)
    assert sizes[1] < sizes[0] + 300
    np.testing.assert_array_equal(penci.load(tmp_path / "fit").predict(X), fit.predict(X))


def test_a_file_of_format_1_opens():
    """It was fitted to the exact means t exp(1 + x / 2 + (g is b) - (g is c)), by a spline."""
    fit = penci.load(KEPT)
    new = pd.DataFrame({"x": [1.0, 4.0], "g": ["a", "c"], "t": [1.0, 2.0]})
    assert (fit.family, fit.lam, fit.selected[0]) == ("poisson", 0.0, "g[T.b]")
    np.testing.assert_allclose(fit.predict(new), [np.exp(1.5), 2 * np.exp(1 + 2 - 1)], rtol=1e-6)


@pytest.mark.parametrize(
    "term",
    [
        "I(age + open('ran', 'w').write('x'))",
        "I(age + len(__import__('os').listdir()))",
        "{np.save('ran', age)}",
        "I(age.to_csv('ran'))",
        "I([open('ran', 'w') for k in age])",
        'I(age + 0 * len(eval(\'open("ran", "w").name\')))',
        "center(age, _state=age.__class__)",
        "I(age.pipe(exec))",
        "I(`age` + len('`' + open('ran', 'w').name + '`'))",
        "age[open('ran', 'w')]",
    ],
)
def test_loading_runs_no_code(tmp_path, monkeypatch, term):
    monkeypatch.chdir(tmp_path)
    penci.fit("months ~ age", FRAME).save("fit")
    content = saved.read_content(Path("fit"))
    content["encoder"]["formula"] = f"months ~ {term}"
    Path("fit").write_text(saved.to_text(content))
    with pytest.raises(
        penci.InputError, match=r"known transforms|not a column|cannot be applied|damaged"
    ):
        penci.load("fit")
    assert [path.name for path in tmp_path.iterdir()] == ["fit"]


def test_a_formula_that_could_not_load_is_not_saved(tmp_path):
    with pytest.raises(penci.InputError, match="known transforms"):
        penci.fit("months ~ I(age.apply(np.sqrt))", FRAME).save(tmp_path / "fit")
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: text.replace('"lam": 0.0', '"lam": 0.1'), "damaged"),
        (lambda text: text.replace('"version": 1', '"version": 3'), "upgrade penci"),
        (lambda text: saved.to_text({"family": "poisson"}), "damaged"),
        (lambda text: "a,b\n1,2\n", "not a saved penci fit"),
        (lambda text: "[]", "not a saved penci fit"),
    ],
)
def test_other_files_are_refused(tmp_path, edit, message):
    (tmp_path / "fit").write_text(edit(KEPT.read_text()))
    with pytest.raises(penci.InputError, match=message):
        penci.load(tmp_path / "fit")


def test_a_loaded_fit_says_that_it_gives_no_intervals():
    with pytest.raises(penci.InputError, match="only predict"):
        penci.confint(penci.load(KEPT))


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize(
    "strata",
    ["", "+ strata(site)", "+ strata(cut(bmi, 2), sex)", "+ strata(band)", "+ strata(day)"],
)
def test_a_loaded_cox_fit_gives_the_same_curves(tmp_path, strata, ties):
    frame = FRAME.assign(day=pd.to_datetime("2020-01-01") + pd.to_timedelta(FRAME["grade"], "D"))
    formula, options = "Surv(round(months), died) ~ age + offset(bmi / 50)", {"ties": ties}
    if "day" in strata:
        strata, options = "", options | {"strata": "day"}
    fit = penci.fit(
        formula + strata, frame, family="cox", weights="age", weight_type="sampling", **options
    )
    fit.save(tmp_path / "fit")
    loaded, times = penci.load(tmp_path / "fit"), [0, 5, 12.5, 500]
    found, expected = (penci.survival(each, frame[:9], times) for each in (loaded, fit))
    pd.testing.assert_frame_equal(found.curves, expected.curves, rtol=1e-12)
    assert found.tidy()["conf_low"].isna().all()
    assert "no data to give intervals" in found.summary()
    assert "only repeats" in found.summary()
    with pytest.raises(penci.InputError, match="no errors to pool"):
        penci.pool([found, found])


@pytest.mark.filterwarnings("ignore::penci.PenciWarning")
def test_a_loaded_fit_to_copies_gives_the_pooled_curves(tmp_path):
    copies = [FRAME, FRAME.assign(age=FRAME["age"].round(-1))]
    fit = penci.fit("Surv(months, died) ~ age + strata(sex)", copies, family="cox")
    fit.save(tmp_path / "fit")
    found = penci.survival(penci.load(tmp_path / "fit"), FRAME[:5], [6, 24]).curves
    pd.testing.assert_frame_equal(found, penci.survival(fit, FRAME[:5], [6, 24]).curves, rtol=1e-10)


def edited(path, change):
    whole = json.loads(path.read_text())
    change(whole["fit"])
    whole["sha256"] = hashlib.sha256(json.dumps(whole["fit"], sort_keys=True).encode()).hexdigest()
    path.write_text(json.dumps(whole))
    return path


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda fit: fit.pop("baseline"), "has no baseline hazard"),
        (lambda fit: fit["baseline"]["times"]["$array"].reverse(), "out of order"),
        (lambda fit: fit["baseline"]["times"]["$array"].pop(), "do not match"),
    ],
)
def test_a_missing_or_damaged_baseline_is_named(tmp_path, change, message):
    penci.fit("Surv(months, died) ~ age", FRAME, family="cox").save(path := tmp_path / "fit")
    with pytest.raises(penci.InputError, match=message):
        penci.survival(penci.load(edited(path, change)), FRAME[:1])


def kept_files(name):
    """New rows; and files that an earlier release wrote, each with what it predicted there."""
    rows, *files = map(json.loads, KEPT.with_name(name).read_text(encoding="utf-8").splitlines())
    return [
        pytest.param(rows, each, id=each["file"]["fit"]["encoder"]["formula"]) for each in files
    ]


@pytest.mark.parametrize(
    ("rows", "kept"),
    [*kept_files("format_1_formulas.jsonl"), *kept_files("format_2_formulas.jsonl")],
)
def test_a_kept_formula_predicts_what_it_predicted(tmp_path, rows, kept):
    (tmp_path / "fit").write_text(json.dumps(kept["file"]))
    found = penci.load(tmp_path / "fit").predict(pd.DataFrame(rows))
    np.testing.assert_allclose(found, kept["predicted"], rtol=1e-10)


@pytest.mark.parametrize(
    ("part", "value", "message"),
    [
        ("formula", "months ~ I(age + 9**9**9)", "no longer gives the columns"),
        ("formula", "months ~ I(" + "+".join(["age"] * 600) + ")", "no longer gives the columns"),
        ("formula", "months ~ " + "age + " * 10**5 + "age", "length <= 500000"),
        ("formula", "months ~ I(age + sum(1:10^9))", "from 1 to 10,000 values"),
        ("encoder", {"kind": "array", "columns": 10**9}, "1 coefficients for 1,000,000,000"),
        ("settings", {"a": 1}, "unknown field `a`"),
        ("intercept", None, "got `null`"),
        ("coef", {"$array": [None]}, "got `null`"),
        ("coef", {"$array": [{"$float": "nan"}]}, r"\$.coef\[0\]"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_an_edited_file_is_refused_with_the_reason(tmp_path, part, value, message):
    penci.fit("months ~ age", FRAME).save(path := tmp_path / "fit")
    edited(path, lambda fit: (fit["encoder"] if part == "formula" else fit).update({part: value}))
    with pytest.raises(penci.InputError, match=message):
        penci.load(path)
