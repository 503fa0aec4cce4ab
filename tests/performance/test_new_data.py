"""Validation on new data, its curves and its tables. `validation measures` has more beside R."""

import io
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special
from sklearn.metrics import roc_auc_score, roc_curve

import penci

OLD, NEW = penci.datasets.trial(300), penci.datasets.trial(400, seed=1)
LOGISTIC = penci.fit("died ~ age + stage + treated", OLD, family="binomial", keep="stage")
COX = penci.fit("Surv(months, died) ~ ns(age, 2) + stage + strata(sex)", OLD, family="cox")


def assert_same(found, expected):
    found, expected = (each.tidy().drop(columns="apparent") for each in (found, expected))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9)


def loaded(fit, folder):
    fit.save(folder / "fit.json")
    return penci.load(folder / "fit.json")


_BREAST = """function() {
    old <- transform(survival::rotterdam, status = pmax(recur, death))
    old$rfstime <- ifelse(old$recur == 1, old$rtime, old$dtime)
    new <- transform(survival::gbsg, size = cut(size, c(0, 20, 50, Inf), levels(old$size)))
    as_text <- function(d) paste(capture.output(write.csv(d, row.names = FALSE)), collapse = "\\n")
    c(as_text(old), as_text(new))
}"""
_ON_GBSG = """function(old, new, formula) {
    formula <- as.formula(formula, asNamespace("survival"))
    old <- read.csv(text = old)
    new <- read.csv(text = new)
    fit <- survival::coxph(formula, old, eps = 1e-12, toler.chol = 1e-13, model = TRUE)
    order <- survival::concordance(fit, newdata = new)
    risk <- 1 - summary(survival::survfit(fit, new), times = 1826)$surv[1, ]
    response <- as.formula("Hist(rfstime, status) ~ 1", asNamespace("prodlim"))
    scores <- riskRegression::Score(list(risk), response, new, times = 1826, null.model = FALSE)
    auc <- scores$AUC$score
    brier <- scores$Brier$score
    c(order$concordance, sqrt(order$var), auc$AUC, auc$se, brier$Brier, brier$se)
}"""


@pytest.mark.filterwarnings("ignore::r_bridge.RWarning")
def test_rotterdam_on_gbsg_is_as_in_r(r_session, tmp_path):
    session = r_session("riskRegression")
    tables = list(map(str, session.run(_BREAST)))
    old, new = (pd.read_csv(io.StringIO(text)) for text in tables)
    formula = "Surv(rfstime, status) ~ age + meno + size + grade + nodes + hormon"
    fit = loaded(penci.fit(formula, old, family="cox", lam=0, tol=1e-12), tmp_path)
    table = penci.validate(fit, new, 1826).tidy().loc[["concordance", "auc", "brier"]]
    found = table[["estimate", "std_error"]].to_numpy().ravel()
    np.testing.assert_allclose(found, session.run(_ON_GBSG, *tables, formula), rtol=0, atol=1e-7)


def test_a_difference_in_auc_has_delongs_error(r_session):
    other = penci.fit("died ~ age", OLD, family="binomial")
    source = """function(y, a, b) {
        curves <- lapply(list(a, b), function(x) pROC::roc(y, x, direction = "<", quiet = TRUE))
        test <- pROC::roc.test(curves[[1]], curves[[2]], method = "delong")
        c(-diff(test$estimate), -diff(test$estimate) / test$statistic)
    }"""
    risks = (fit.predict(NEW).round(12) for fit in (LOGISTIC, other))
    expected = r_session("pROC").run(source, NEW["died"].to_numpy(float), *risks)
    found = penci.validate(LOGISTIC, NEW, against=other).tidy().loc["auc"]
    np.testing.assert_allclose(found[["estimate", "std_error"]], expected, rtol=1e-9)


def test_the_response_is_read_as_the_fits_was(tmp_path):
    cut, columns = OLD["months"].median(), ["age", "stage"]
    fit = penci.fit("I(months > median(months)) ~ age + stage", OLD, family="binomial")
    expected = penci.validate(fit, (NEW, (NEW["months"] > cut).to_numpy()))
    assert_same(penci.validate(loaded(fit, tmp_path), NEW), expected)

    order = pd.CategoricalDtype(["male", "female"])
    fit = penci.fit(OLD[columns], OLD["sex"].astype(order), family="binomial", lam=0)
    found = penci.validate(loaded(fit, tmp_path), NEW).tidy().loc["auc", "estimate"]
    assert found == pytest.approx(roc_auc_score(NEW["sex"] == "female", fit.predict(NEW).round(12)))

    fit = penci.fit(OLD[columns], penci.Surv(OLD["months"], OLD["died"]), family="cox")
    pair = NEW[columns], penci.Surv(NEW["months"].to_numpy(), NEW["died"].to_numpy())
    assert_same(penci.validate(loaded(fit, tmp_path), NEW, 20), penci.validate(fit, pair, 20))
    assert penci.validate(fit, NEW).tidy().loc["concordance", "apparent"] == pytest.approx(
        fit.concordance()
    )


def test_a_fit_of_format_1_is_validated():
    fit = penci.load(Path(__file__).parents[1] / "saved" / "format_1.json")
    new = pd.DataFrame({"x": np.arange(60) / 20 + 1, "g": list("abc") * 20, "t": 2.0})
    new["y"] = np.round(fit.predict(new) * np.resize([0.8, 1.3], 60))
    error = np.sqrt(np.mean((new["y"] - fit.predict(new)) ** 2))
    assert penci.validate(fit, new).tidy().loc["rmse", "estimate"] == pytest.approx(error)


def test_a_loaded_response_runs_no_code(tmp_path):
    fit = loaded(penci.fit("I(months.cumsum()) ~ age", OLD), tmp_path)
    with pytest.raises(penci.InputError, match=r"a pair \(X, y\).*only known transforms"):
        penci.validate(fit, NEW)


def test_gaps_are_refused_dropped_or_pooled():
    gappy = NEW.assign(
        age=NEW["age"].mask(NEW.index % 9 == 0), died=NEW["died"].mask(NEW.index == 4)
    )
    with pytest.raises(penci.InputError, match='missing="drop"'):
        penci.validate(LOGISTIC, gappy)
    found = penci.validate(LOGISTIC, gappy, missing="drop")
    assert_same(found, penci.validate(LOGISTIC, gappy.dropna()))
    assert "Of the new data, left out 46 rows" in found.summary()

    copies = [NEW.assign(age=gappy["age"].fillna(age)) for age in (40, 60, 80)]
    each = pd.DataFrame([penci.validate(LOGISTIC, copy).tidy().loc["auc"] for copy in copies])
    variance = np.mean(each["std_error"] ** 2) + 4 / 3 * each["estimate"].var()
    pooled = penci.validate(LOGISTIC, copies).tidy().loc["auc", ["estimate", "std_error"]]
    np.testing.assert_allclose(pooled, [each["estimate"].mean(), np.sqrt(variance)])


def test_weights_and_clusters_that_new_lacks_are_not_dropped_in_silence():
    old = OLD.assign(p=OLD["bmi"] / 50, ward=OLD.index % 30)
    fit = penci.fit(
        "months ~ age", old, weights=1 / old["p"], weight_type="sampling", cluster="ward"
    )
    with pytest.warns(penci.PenciWarning) as caught:
        penci.validate(fit, NEW.assign(p=0.5 + NEW["treated"]))
    assert [str(each.message)[:19] for each in caught] == [
        "The fit had weights",
        "The fit had cluster",
    ]


def test_the_training_rows_or_another_response_are_warned_of():
    for fit in (LOGISTIC, COX):
        with pytest.warns(penci.PenciWarning, match="rows that were fitted"):
            penci.validate(fit, OLD[::-1])
    plain, logged = (penci.fit(f"{y} ~ age", OLD) for y in ("months", "log(months)"))
    with pytest.warns(
        penci.PenciWarning, match=r"fitted to log\(months\), but is judged on months"
    ):
        penci.validate(plain, NEW, against=logged)


def test_one_new_cluster_is_judged_as_independent_rows():
    fit, new = (
        penci.fit("months ~ age + cluster(ward)", OLD.assign(ward=OLD.index % 30)),
        NEW.assign(ward=99),
    )
    assert_same(penci.validate(fit, new), penci.validate(fit, new, cluster=np.arange(400)))
    assert "that one alone" in penci.validate(fit, new).notes[-1]


def test_likely_mistakes_in_new_are_warned_of():
    with pytest.warns(penci.PenciWarning, match="each has the code 1"):
        penci.validate(COX, NEW.assign(died=1))
    with pytest.warns(penci.PenciWarning, match="in the units that were fitted"):
        penci.validate(LOGISTIC, NEW.assign(age=NEW["age"] * 12))


def test_perfect_order_still_has_an_interval():
    new = NEW.assign(died=1 * (LOGISTIC.predict(NEW) > np.quantile(LOGISTIC.predict(NEW), 0.9)))
    found = penci.validate(LOGISTIC, new)
    auc = found.tidy().loc["auc"]
    assert (auc["estimate"], auc["conf_high"]) == pytest.approx((1, 1))
    assert auc["conf_low"] ** new["died"].sum() == pytest.approx(0.025)
    assert np.isnan(found.tidy().loc["calibration_slope", "estimate"])
    assert "separate the outcomes" in " ".join(found.summary().split())


def test_the_curves_are_those_of_their_definitions():
    found, y = penci.validate(LOGISTIC, NEW), NEW["died"]
    risk = LOGISTIC.predict(NEW).round(12)
    expected = np.column_stack(roc_curve(y, risk, drop_intermediate=False)[:2])
    np.testing.assert_allclose(found.points("roc"), expected, atol=1e-12)

    row = found.points("net-benefit").set_index("threshold").loc[0.6]
    benefit = np.mean((risk >= 0.6) * (y - 1.5 * (1 - y)))
    np.testing.assert_allclose(row, [benefit, np.mean(y - 1.5 * (1 - y))])

    curve, link = found.points("calibration"), special.logit(risk)
    a, b, c, d = np.quantile(link, [0.05, 0.35, 0.65, 0.95], method="inverted_cdf")
    terms = f"y ~ 0 + cr(link, knots=[{b}, {c}], lower_bound={a}, upper_bound={d})"
    theirs = smf.logit(terms, pd.DataFrame({"y": y, "link": link})).fit(disp=0, cov_type="HC0")
    at = theirs.get_prediction(pd.DataFrame({"link": special.logit(curve["predicted"])}))
    # A knot may fall on either side of a quantile, and t is a little wider than the normal.
    np.testing.assert_allclose(
        curve.iloc[:, 1:], np.column_stack([at.predicted, at.conf_int()]), atol=3e-3
    )


def test_net_benefit_has_the_kaplan_meier_risk():
    found = penci.validate(COX, NEW, 36)
    null = penci.fit("Surv(months, died) ~ 1", NEW, family="cox", ties="breslow")
    hazard = np.diff(-np.log(penci.survival(null, NEW[:1]).curves.iloc[0].loc[:36]), prepend=0)
    failed, curve = 1 - np.prod(1 - hazard), found.points("net-benefit").iloc[0]
    odds = curve["threshold"] / (1 - curve["threshold"])
    assert curve["treat_all"] == pytest.approx(failed - odds * (1 - failed))
    assert abs(failed - np.mean((NEW["months"] <= 36) & NEW["died"])) > 0.03


@pytest.mark.parametrize("against", [None, ["stage"]])
def test_every_plot_is_drawn_and_text_stays_text(against):
    old, new = (d.rename(columns={"months": "<b>$x"}) for d in (OLD, NEW))
    fits = [
        (COX, NEW, [12, 24]),
        (COX, NEW, None),
        (penci.fit("cbind(`<b>$x`, visits) ~ age + stage", old), new, None),
        (penci.fit("response ~ treated + stage", OLD, family="multinomial"), NEW, None),
    ]
    for arguments in fits:
        found = penci.validate(*arguments, against)
        assert found.plot().get_title()
        assert "<b>$" not in penci.table(found).to_html() + found._repr_html_()
        assert all(draw().has_data() for draw in found._plots())
        plt.close("all")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: penci.validate(LOGISTIC, NEW.drop(columns="died")),
            "must hold the response.*'died'",
        ),
        (lambda: penci.validate(COX, NEW.drop(columns="died")), "must hold the response.*'died'"),
        (lambda: penci.validate(COX, NEW.drop(columns="sex")), "'sex'"),
        (
            lambda: penci.validate(LOGISTIC, NEW.assign(died=NEW["died"] + 1)),
            "has 2, but the fit knows",
        ),
        (lambda: penci.validate(LOGISTIC, NEW.assign(died=0)), "too few events"),
        (lambda: penci.validate(LOGISTIC, (NEW, NEW["died"][:9])), "has 9 rows"),
        (lambda: penci.validate(LOGISTIC, (NEW, np.arange(9) % 2)), "has 9 rows"),
        (
            lambda: penci.validate(penci.fit(OLD[["age"]], OLD["months"].to_numpy()), NEW),
            r"new=\(X, y\)",
        ),
        (lambda: penci.validate(COX, NEW, 70), "nobody is followed"),
        (
            lambda: penci.validate(COX, NEW.assign(months=NEW["months"] * 2), 70),
            "fit's own follow-up ends",
        ),
        (lambda: penci.validate(COX, NEW.assign(sex="other"), 20), "no stratum 'other'"),
        (lambda: penci.validate(COX, NEW).plot("roc"), "pass times="),
        (lambda: penci.validate(COX, NEW, 12).plot(of=13), "there are 12"),
        (lambda: penci.validate(LOGISTIC, NEW).plot("selection"), "needs refits"),
    ],
)
def test_what_cannot_be_validated_is_named(call, message):
    with pytest.raises(penci.InputError, match=message):
        call()


def evaluated(table, frame):
    """A reader's arithmetic, from the printed equation alone."""
    text = table.footnotes[0].removeprefix("LP = ").removesuffix(".").replace("×", "*")
    for level in ("II", "III"):
        text = text.replace(f"stage[T.{level}]", f"(stage == '{level}')")
    return frame.eval(text, engine="python").to_numpy(float)


def test_a_reader_can_predict_from_the_table(tmp_path):
    table = penci.table(LOGISTIC)
    np.testing.assert_allclose(
        special.expit(evaluated(table, NEW)), LOGISTIC.predict(NEW), atol=1e-5
    )
    assert table.tidy().loc["  I", "Coefficient"] == "0 (reference)"

    fit = penci.fit("visits ~ age + stage", OLD, family="poisson", exposure="months")
    np.testing.assert_allclose(
        np.exp(evaluated(penci.table(fit), NEW)), fit.predict(NEW), rtol=1e-4
    )

    fit = penci.fit("Surv(months, died) ~ age + stage + offset(bmi / 50)", OLD, family="cox")
    table = penci.table(loaded(fit, tmp_path), times=24)
    surviving = float(table.tidy().loc["  t = 24", "Coefficient"]) ** np.exp(evaluated(table, NEW))
    np.testing.assert_allclose(surviving, penci.survival(fit, NEW, 24).curves[24], atol=2e-4)
    assert repr(table) == repr(penci.table(fit, times=24))


def test_a_table_gives_the_knots_and_each_stratum():
    table = penci.table(COX, labels={"stage[II]": "Two"})
    knots = ", ".join(f"{value:g}" for value in OLD["age"].quantile([0, 0.5, 1]))
    assert any(note.startswith(f"ns(age, 2) has the knots {knots}.") for note in table.footnotes)
    assert {"  Two", "Baseline survival S0(t), stratum male", "  t = 10"} <= set(table.tidy().index)
    with pytest.raises(penci.InputError, match="takes no per"):
        penci.table(COX, per="sd")
    with pytest.raises(penci.InputError, match="follow-up ends"):
        penci.table(COX, times=999)


def test_validations_stand_side_by_side():
    results = {"Old": penci.validate(COX, OLD[:200]), "New": penci.validate(COX, NEW, 24)}
    cells, row = penci.table(results, digits=2).tidy(), results["New"].tidy().loc["auc"]
    expected = "{:.2f} ({:.2f}, {:.2f})".format(*row[["estimate", "conf_low", "conf_high"]])
    assert cells.loc["AUC, time 24"].tolist() == ["", expected]
