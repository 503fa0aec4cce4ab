"""Files that once gave a wrong number without a word, or were refused although valid."""

from collections import UserString
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import statsmodels.formula.api as smf
from openpyxl import Workbook

import penci
from tests.cli.test_commands import run

DATA = Path(__file__).parents[1] / "data"


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def estimates(file, *flags):
    """The estimates of `penci confint`, and what it said on standard error."""
    # `run` splits a str at its spaces, and leaves anything else whole.
    model = () if "--formula" in flags else ("--response", "y")
    result = run("confint", file, *model, "--output", "out.csv", *map(UserString, flags))
    return pd.read_csv("out.csv", index_col=0)["estimate"], result.stderr


def assert_least_squares(found, formula, frame):
    np.testing.assert_allclose(found, smf.ols(formula, frame).fit().params, rtol=1e-6)


@pytest.fixture
def survey(rng):
    frame = pd.DataFrame({"age": rng.integers(18, 80, 90), "region": rng.integers(1, 4, 90)})
    return frame.assign(y=0.01 * frame["age"] ** 2 + frame["region"] + rng.normal(size=90))


REGIONS = {1: "a north", 2: "b south", 3: "c west"}


def test_a_formula_on_a_stata_file_of_small_integers(survey):
    survey.astype({"age": "int8"}).to_stata("a.dta", write_index=False)
    formula = "y ~ age + I(age**2) + C(region)"
    found, _ = estimates("a.dta", "--formula", formula, "--keep", "I(age^2)")
    expected = smf.ols(formula, survey).fit().params
    assert found["I(age ** 2)"] == pytest.approx(expected["I(age ** 2)"])


def test_each_stata_column_has_its_own_labels(survey):
    labels = {"region": REGIONS | {9: "refused"}, "other": {1: "low", 2: "low", 3: "high"}}
    coded = survey.assign(other=survey["region"], region=survey["region"].mask(survey.index < 9, 9))
    coded.to_stata("a.dta", write_index=False, value_labels=labels)
    found, _ = estimates("a.dta", "--drop", "other,age", "--na", "9", "--missing", "drop")
    assert_least_squares(found, "y ~ C(region)", survey[9:])


def test_a_labelled_score_can_be_a_response(survey):
    scores = survey.assign(y=survey.pop("region"))
    scores.to_stata("a.dta", write_index=False, value_labels={"y": REGIONS})
    assert_least_squares(estimates("a.dta")[0], "y ~ age", scores)


def test_spss_labels_and_missing_codes(survey):
    coded = survey.assign(age=survey["age"].mask(survey.index < 9, 999))
    about = {"variable_value_labels": {"region": REGIONS}, "missing_ranges": {"age": [999]}}
    pyreadstat.write_sav(coded, "a.sav", **about)
    found, _ = estimates("a.sav", "--missing", "drop")
    assert_least_squares(found.iloc[[0, 2, 3, 1]], "y ~ age + C(region)", survey[9:])


def test_r_files_of_every_shape(r_session, survey):
    source = """function(d) {
      labelled <- d
      labelled$age <- haven::labelled_spss(replace(as.numeric(d$age), 1:9, 99), c(Refused = 99), 99)
      labelled$region <- haven::labelled(d$region, c(north = 1L, south = 2L, west = 3L))
      saveRDS(labelled, "haven.rds")
      saveRDS(ts(as.matrix(d)), "series.rds")
      saveRDS(transform(d, region = addNA(factor(ifelse(region == 3, NA, region)))), "level.rds")
      study <- list(X = as.matrix(d[1:2]), y = d$y)
      save(study, file = "list.RData")
    }"""
    session = r_session("haven")
    session.run("function(folder) invisible(setwd(folder))", str(Path.cwd()))
    session.run(source, survey)
    by_level, order = "y ~ age + C(region)", [0, 2, 3, 1]
    found, _ = estimates("haven.rds", "--missing", "drop")
    assert_least_squares(found.iloc[order], by_level, survey[9:])
    assert_least_squares(estimates("level.rds")[0].iloc[order], by_level, survey)
    for file in ("series.rds", "list.RData"):
        assert_least_squares(estimates(file)[0], "y ~ age + region", survey)


def test_a_deferred_string_that_is_na_is_missing():
    frame = penci.read(DATA / "deferred_string_na.rds")
    assert frame.isna().any(axis=None)
    assert not frame.isin(["nan", "NA"]).any(axis=None)


@pytest.mark.parametrize("name", ["workspace_with_function.RData", "unmarked_utf8.rds"])
@pytest.mark.filterwarnings("ignore::penci.PenciWarning")
def test_valid_r_files_are_read_as_r_reads_them(name, r_session):
    path = str(DATA / name)
    source = """function(path) {
      found <- if (endsWith(path, "rds")) list(readRDS(path)) else mget(load(path))
      Filter(is.numeric, Filter(is.data.frame, found)[[1]])
    }"""
    theirs = r_session("base").run(source, path)
    np.testing.assert_allclose(penci.read(path).select_dtypes("number"), theirs)


def test_totals_and_notes_below_the_table_are_left_out(survey):
    text = survey.set_axis([f"s{i}" for i in survey.index]).to_csv()
    with Path("a.csv").open("w") as file:
        file.write(
            f"{text},,,\nTotal,{','.join(map(str, survey.sum()))}\n\nSource: the 2020 wave\n"
        )
    found, said = estimates("a.csv")
    assert_least_squares(found, "y ~ age + region", survey)
    assert "warning: Left out line 93 ('Total')" in said
    assert_least_squares(
        estimates("a.csv", "--skip-footer", "3")[0], "y ~ age + region", survey[:-1]
    )


def test_percentages_are_numbers_and_row_names_are_no_predictor(survey):
    texts = survey.assign(age=[f"{age}%" for age in survey["age"]])
    texts.set_axis(survey.index + 1).to_csv("a.csv", index_label="rownames")
    found, said = estimates("a.csv")
    assert_least_squares(found, "y ~ age + region", survey)
    assert "rownames" in said


def test_a_level_called_na_can_be_kept(survey):
    survey.assign(region=survey["region"].map({1: "AS", 2: "EU", 3: "NA"})).to_csv(
        "a.csv", index=False
    )
    assert_least_squares(
        estimates("a.csv", "--na", "", "--drop", "age")[0], "y ~ C(region)", survey
    )


def test_an_error_cell_is_named(survey):
    book = Workbook()
    for row in [list(survey), *survey.to_numpy().tolist()]:
        book.active.append(row)
    book.active["A5"] = "#DIV/0!"
    book.save("a.xlsx")
    assert "#DIV/0!" in run("fit", "a.xlsx", "--response", "y", status=2).stderr


def test_genes_in_rows_need_transpose_and_are_told_so(survey):
    survey.set_axis([f"s{i}" for i in survey.index]).T.to_csv("a.csv", index_label="gene")
    assert "--transpose" in run("fit", "a.csv", "--response", "y", status=2).stderr
    assert_least_squares(estimates("a.csv", "--transpose")[0], "y ~ age + region", survey)


def test_gbk_text_is_read_as_chinese(survey):
    named = survey.rename(columns={"age": "年龄", "region": "地区"})
    named.assign(地区=named["地区"].map({1: "北京", 2: "上海", 3: "广州"})).to_csv(
        "a.csv", index=False, encoding="gbk"
    )
    assert estimates("a.csv")[0].index[1] == "年龄"


def test_no_file_is_written_under_a_name_that_promises_another_kind(survey):
    survey.to_csv("a.csv", index=False)
    assert (
        "cannot write .docx"
        in run("fit", "a.csv", "--response", "y", "--output", "t.docx", status=2).stderr
    )


def test_weights_exposure_and_trials_reach_the_library(survey):
    table = survey.assign(y=survey["region"], total=survey["age"])[["y", "age", "total"]]
    table.to_csv("a.csv", index=False)
    for flags, options in (
        ("--family binomial --trials total", {"family": "binomial", "trials": "total"}),
        ("--family poisson --exposure total", {"family": "poisson", "exposure": "total"}),
        (
            "--weights total --weight-type frequency",
            {"weights": "total", "weight_type": "frequency"},
        ),
    ):
        expected = penci.confint(penci.fit("y ~ age", table, **options)).tidy()["estimate"]
        np.testing.assert_allclose(estimates("a.csv", *flags.split())[0], expected)
        np.testing.assert_allclose(
            estimates("a.csv", "--formula", "y ~ .", *flags.split())[0], expected
        )
