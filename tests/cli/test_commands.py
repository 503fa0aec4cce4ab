"""The commands give the library's results, and refuse bad input in one line."""

import io
import json
import os
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from typer.main import get_command
from typer.testing import CliRunner

import penci
from penci.cli.commands import app
from tests.io.test_forms import BINARY_FORMS, TEXT_FORMS
from tests.test_cases_calls import example

BUILT = get_command(app)

#: Each command's flags, and the call that it should equal.
COMMANDS = {
    "confint": ("--adjust holm", lambda X, y: penci.confint(penci.fit(X, y), adjust="holm")),
    "fit": (
        "--penalty mcp:2 --lam bic",
        lambda X, y: penci.fit(X, y, penalty=penci.MCP(2), lam="bic"),
    ),
    "path": ("--keep B --keep-coef -1", lambda X, y: penci.path(X, y, keep="b", keep_coef=[-1])),
    "bands": (
        "--terms a --method lu2017",
        lambda X, y: penci.bands(X, y, terms="a", method="lu2017"),
    ),
    "region": ("--terms a,c", lambda X, y: penci.region(penci.fit(X, y), ["a", "c"])),
    "joint-test": ("--terms c --terms d", lambda X, y: penci.joint_test(penci.fit(X, y), [2, 3])),
    "screen": (
        "--method sis --size 2 --level 0.9 --adjust holm",
        lambda X, y: penci.screen(X, y, method="sis", size=2, level=0.9, adjust="holm"),
    ),
    "split-confint": (
        "--n-splits 3 --seed 4",
        lambda X, y: penci.split_confint(X, y, n_splits=3, seed=4),
    ),
    "sample": ("--size 30", lambda X, y: penci.sample(penci.fit(X, y), 30)),
    "tail-probability": (
        "--lam 0.1 --sigma 9 --size 600 --statistic A",
        lambda X, y: penci.tail_probability(penci.fit(X, y, lam=0.1), "a", sigma=9, size=600),
    ),
    "mean-set": ("--sigma 1", lambda X, y: penci.mean_set(X, y, sigma=1)),
    "validate": (
        "--against A --level 0.9 --seed 2",
        lambda X, y: penci.validate(penci.fit(X, y), against="a", level=0.9, seed=2),
    ),
    "discover": (
        "--fdr 0.2 --max-size 1 --factors 1",
        lambda X, y: penci.discover(X, y, fdr=0.2, max_size=1, factors=1),
    ),
}


def run(*parts, status=0):
    """Run the command. Text is split at spaces, and a path is one argument."""
    words = [w for part in parts for w in (part.split() if isinstance(part, str) else [str(part)])]
    # typer would otherwise build every command anew for each run.
    with patch("typer.testing._get_command", return_value=BUILT):
        result = CliRunner().invoke(app, words, catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    return result


def table(*parts):
    return pd.read_csv(io.StringIO(run(*parts, "--format csv").stdout), index_col=0)


@pytest.fixture
def data(tmp_path, monkeypatch):
    X, y = example()
    X.assign(y=y).to_csv(tmp_path / "data.csv", index=False)
    monkeypatch.chdir(tmp_path)
    return "data.csv --response y"


@pytest.mark.parametrize(
    ("command", "flags", "call"),
    [
        ("confint", "--terms a", partial(penci.confint, terms="a")),
        ("effects", "--term a --at 1", partial(penci.effects, term="a", at=1)),
        ("joint-test", "--terms c,d", partial(penci.joint_test, terms=["c", "d"])),
    ],
)
def test_a_command_can_assume_sparsity(command, flags, call, data):
    expected = call(penci.fit(*example()), assume="sparse").tidy().to_numpy()
    assert table(command, data, flags, "--assume sparse").to_numpy() == pytest.approx(expected)
    assert "your assumption (--assume sparse)" in " ".join(
        run(command, data, flags, "--assume sparse").output.split()
    )


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_equals_its_function(command, data):
    flags, call = COMMANDS[command]
    expected = call(*example()).tidy().reset_index()
    found = table(command, data, flags).reset_index()
    found = found.assign(others="") if "others" in found else found
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-6)
    assert "--response" in run(command, "--help").stdout
    assert run(command, "data.csv --response why", flags, status=2).stdout == ""


def test_constraints_and_uniform_bands_are_the_librarys(data):
    found = table("bands", data, "--constraints a+b=0 --constraints c>=d --uniform --n-lams 3")
    expected = penci.bands(*example(), constraints=["a + b = 0", "c >= d"], uniform=True, n_lams=3)
    pd.testing.assert_frame_equal(found.reset_index(), expected.tidy().reset_index(), rtol=1e-5)


def test_the_demo_and_the_version():
    assert "bmi" in run("demo").stdout
    assert run("--version").stdout == f"penci {penci.__version__}\n"


def test_formats(data, tmp_path):
    expected = penci.confint(penci.fit(*example()))
    records = json.loads(run("confint", data, "--format json").stdout)
    pd.testing.assert_frame_equal(pd.DataFrame(records).set_index("term"), expected.tidy())
    for kind, suffix in (("markdown", "md"), ("latex", "tex")):
        text = getattr(expected, f"to_{kind}")()
        assert run("confint", data, "--format", kind).stdout == text
        assert run("confint", data, f"--output out.{suffix}").stdout == ""
        assert (tmp_path / f"out.{suffix}").read_text() == text


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--level 95", "--level 0.95"),
        ("--level nan", "finite"),
        ("--lam -1", "at least 0"),
        ("--lam 1e", "needs a number"),
        ("--lam inf", "'inf'"),
        ("--lam cvv", "did you mean 'cv'"),
        ("--penalty mpc", "mcp"),
        ("--penalty mcp:0.5", "gamma"),
        ("--penalty lasso:2", "no parameter"),
        ("--family binomial", "exactly two"),
        ("--family poisson", "negative"),
        ("--keep aa", "'a'"),
        ("--keep Y", "both --keep and --response"),
        ("--keep A --drop a", "both --keep and --drop"),
        ("--terms A --drop a", "both --terms and --drop"),
        ("--drop a,b,c,d", "no columns"),
        ("--weights y", "both --response and --weights"),
        ("--weights a", "negative"),
        ("--keep a --keep-coef 1,2", "2 values"),
        ("--target selected --method exact", "--target model"),
        ("--exponentiate", "Gaussian"),
        ("--seed -1", "seed"),
        ("--n-jobs 0", "jobs"),
        ("--encoding nonsense", "nonsense"),
        ("--output data.csv", "overwrite"),
        ("--output same --report same", "overwrite"),
        ("--output nowhere/out.csv", "folder that exists"),
        ("--output out.pdf", "cannot write"),
        (f"--output {'long' * 99}.csv", "too long"),
    ],
)
def test_bad_flags(data, flags, message, tmp_path):
    result = run("confint", data, flags, status=2)
    assert result.stdout == ""
    assert result.stderr.startswith("error: ")
    assert result.stderr.count("\n") == 1
    assert message in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["data.csv"]


@pytest.mark.parametrize("content", [None, b"", b"y\n", b"a,y\n1,2\n", b"a,y\n1,\n", bytes(99)])
def test_bad_files(tmp_path, content):
    if content is not None:
        (tmp_path / "data.csv").write_bytes(content)
    assert "error: " in run("confint", tmp_path / "data.csv", "--response y", status=2).stderr


def test_a_failed_write_leaves_every_file_as_it_was(data, tmp_path, monkeypatch):
    (tmp_path / "out.csv").write_text("before")
    written = []

    def fill_the_disk(descriptor):
        written.append(descriptor)
        if len(written) == 2:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fill_the_disk)
    result = run("fit", data, "--output out.csv --report out.html", status=2)
    assert "out.html: No space" in result.stderr
    assert (tmp_path / "out.csv").read_text() == "before"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data.csv", "out.csv"]


def test_warnings_reach_standard_error_and_the_report(data, tmp_path):
    pd.read_csv("data.csv").assign(flat=1).to_csv("data.csv", index=False)
    result = run("confint", data, "--quiet --format json --report out.html")
    assert result.stderr.count("warning: Constant columns") == 1
    assert json.loads(result.stdout)[-1]["conf_low"] is None
    report = (tmp_path / "out.html").read_text()
    assert report.count("Constant columns") == 1
    assert "tidy()" not in report


def test_heart_agrees_with_statsmodels(shared_file, dataset):
    heart = dataset("heart.csv")
    found = table("confint", shared_file("heart.csv"), "--response chd --family binomial")
    expected = smf.logit("chd ~ " + "+".join(heart.columns[:-1]), heart).fit(disp=0).params
    np.testing.assert_allclose(found["estimate"], expected[found.index], rtol=1e-6)


def test_leukemia(shared_file):
    flags = "--response aml --keep gene461,gene6854 --drop train --family binomial"
    found = table("confint", shared_file("leukemia.csv.gz"), flags, "--terms gene461,gene4847")
    assert list(found.index) == ["gene461", "gene4847"]
    assert (found["conf_low"] < found["conf_high"]).all()


@pytest.mark.parametrize(
    ("name", "flags"),
    [("prostate", "--response LPSA --drop Train"), ("heart", "--response chd --family binomial")],
)
def test_every_saved_form_gives_the_same_table(name, flags, shared_file, tmp_path):
    source = shared_file(f"{name}.csv")
    clean, expected = pd.read_csv(source), table("confint", source, flags).to_numpy()
    for form, save in TEXT_FORMS.items():
        saved = save(clean)
        (tmp_path / f"{form}.txt").write_bytes(saved.encode() if isinstance(saved, str) else saved)
    # Stata and SAS have no truth values, and SAS names have at most eight letters.
    plain = clean.replace({"train": {True: 1, False: 0}}).infer_objects()
    for form, write in BINARY_FORMS.items():
        write(plain.rename(columns=lambda name: name[:8]), tmp_path / form)
    for path in tmp_path.iterdir():
        np.testing.assert_allclose(table("confint", path, flags), expected, 1e-7, err_msg=path.name)


@pytest.fixture
def trial(tmp_path, monkeypatch):
    frame = penci.datasets.trial(300).astype({"response": str})
    frame.to_csv(tmp_path / "trial.csv", index=False)
    monkeypatch.chdir(tmp_path)
    return frame


@pytest.mark.parametrize(
    ("flags", "response", "options"),
    [
        ("months --event died --strata site", None, {"family": "cox", "strata": "site"}),
        ("response --relax 0.5", "response", {"family": "multinomial", "relax": 0.5}),
        ("visits --lower age=0", "visits", {"family": "negbin", "lower": {"age": 0}}),
        ("months,visits --penalty ridge", ["months", "visits"], {"penalty": "ridge"}),
    ],
)
def test_a_saved_fit_of_each_kind_predicts_as_the_library_does(trial, flags, response, options):
    y = trial[response] if response else penci.Surv(trial["months"], trial["died"])
    fit = penci.fit(trial.drop(columns=response or ["months", "died"]), y, lam=0.02, **options)
    run("fit trial.csv --lam 0.02 --save fit.json --family", fit.family, "--response", flags)
    np.testing.assert_allclose(table("predict fit.json trial.csv").squeeze(), fit.predict(trial))
    assert "overwrite" in run("predict fit.json trial.csv --output fit.json", status=2).stderr


@pytest.mark.parametrize(
    ("flags", "formula", "options"),
    [
        ("--response died --family binomial --drop months,site,w", "died ~ age + stage", {}),
        ("--formula died~age*stage --family binomial", "died ~ age * stage", {}),
        (
            "--response months --event died --family cox --strata site --drop w",
            "Surv(months, died) ~ age + stage + strata(site)",
            {},
        ),
        (
            "--formula died~ns(age,2) --family poisson --exposure months --cluster site",
            "died ~ ns(age, 2) + offset(log(months))",
            {"cluster": "site"},
        ),
        (
            "--response died --trials w --family binomial --drop months,site",
            "cbind(died, w - died) ~ age + stage",
            {},
        ),
        (
            "--formula months~. --drop died,site --weights w --weight-type sampling",
            "months ~ age + stage",
            {"weights": "w", "weight_type": "sampling"},
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:The . imputed data sets are too few")
def test_missing_values_are_imputed_under_the_commands_model(trial, flags, formula, options):
    gaps = trial[["age", "stage"]].mask(np.arange(600).reshape(300, 2) % 21 < 2)
    gaps = gaps.join(trial[["months", "died"]]).assign(site=gaps.index % 10, w=1 + gaps.index % 3)
    gaps.to_csv("gaps.csv", index=False)
    found = table("confint gaps.csv --missing impute --imputations 3", flags)
    family = flags.partition("--family ")[2].partition(" ")[0] or "gaussian"
    used = [name for name in gaps if name in formula or name in options.values()]
    copies = penci.impute(gaps[used], formula=formula, family=family, m=3, **options)
    fit = penci.fit(formula, copies, family=family, **options)
    np.testing.assert_allclose(found, penci.confint(fit).tidy(), 1e-6)


def test_other_commands_impute_too(trial):
    gaps = trial[["age", "months"]].assign(age=trial["age"].mask(trial.index % 9 == 0))
    gaps.to_csv("gaps.csv", index=False)
    model, ends = "months ~ ns(age, 2)", (float(gaps["age"].min()), None)
    flags = f"gaps.csv --formula months~ns(age,2) --missing impute --imputed-range age={ends[0]}:"
    copies = penci.impute(gaps, formula=model, bounds={"age": ends})
    expected = penci.joint_test(penci.fit(model, copies), "age").tidy()
    np.testing.assert_allclose(table(f"joint-test {flags} --terms age"), expected, 1e-6)
    assert table(f"missingness {flags}").loc["age", ["missing", "low"]].tolist() == [34, ends[0]]
    assert "NAME=LOW:HIGH" in run(f"fit {flags[:-1]}", status=2).stderr


def test_several_responses_are_imputed_too(trial):
    trial[["age", "bmi", "months"]].mask(np.arange(900).reshape(300, 3) % 31 < 1).to_csv(
        "gaps.csv", index=False
    )
    assert table("confint gaps.csv --missing impute --response bmi,months").shape == (4, 5)


def test_a_journals_table_and_effects_are_the_librarys(trial, tmp_path):
    model = "trial.csv --formula died~ns(age,2)+bmi+stage --family binomial"
    fit = penci.fit("died~ns(age,2)+bmi+stage", trial, family="binomial")
    expected = penci.table(penci.confint(fit), labels={"bmi": "B,M=I"}, per={"bmi": 5})
    assert (
        run("confint", model, "--label bmi=B,M=I --per bmi=5 --format latex").stdout
        == expected.to_latex()
    )
    run("confint", model, "--output t.docx")
    assert (tmp_path / "t.docx").read_bytes().startswith(b"PK")
    found = table("effects", model, "--term AGE --at 60,70 --reference 50")
    np.testing.assert_allclose(found, penci.effects(fit, "age", [60, 70], 50).tidy())
    np.testing.assert_allclose(
        table("predictions", model, "--new trial.csv"), penci.predictions(fit, trial).tidy()
    )


def test_a_survival_model_goes_from_its_fit_to_its_validation(tmp_path):
    old, new = penci.datasets.trial(200), penci.datasets.trial(200, seed=1)
    paths = [tmp_path / name for name in ("old.csv", "new.csv", "renamed.csv", "fit.json")]
    for frame, path in zip([old, new, new.rename(columns={"died": "dead"})], paths, strict=False):
        frame[["age", "stage", "sex", "months", *frame.filter(["died", "dead"])]].to_csv(
            path, index=False
        )
    flags = "--response months --event died --strata sex --family cox"
    fit = penci.fit("Surv(months, died) ~ age + stage + strata(sex)", old, family="cox")
    printed = run("fit", paths[0], flags, "--journal --times 24 --save", paths[3]).stdout
    assert penci.table(fit, times=24).tidy().iloc[-1, 0] in printed

    def table(*parts):
        return pd.read_csv(io.StringIO(run(*parts, "--times 24 --format csv").stdout))["estimate"]

    expected, saved = (
        penci.validate(fit, new, 24).tidy()["estimate"],
        ("--strata sex --model", paths[3]),
    )
    np.testing.assert_allclose(table("validate", paths[0], flags, "--new", paths[1]), expected)
    np.testing.assert_allclose(table("validate", paths[1], *saved), expected)
    np.testing.assert_allclose(
        table("validate", paths[2], *saved, "--response months --event dead"), expected
    )
    curves = penci.survival(fit, new, 24).curves[24]
    np.testing.assert_allclose(table("predict", paths[3], paths[1], "--strata sex"), curves)
    assert "must hold the response" in run("validate", paths[2], *saved, status=2).stderr
    assert "no --keep" in run("validate", paths[1], *saved, "--keep age", status=2).stderr
