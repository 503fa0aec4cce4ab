"""`penci.fit(formula, copies)`: one selection across imputed copies."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import penci
from tests.pooling.samples import LEFT, filled, table, with_gaps, words
from tests.properties.problems import SETTINGS, draw

pytestmark = pytest.mark.filterwarnings("ignore:The . imputed data sets are too few")

FRAME = table()
COPIES, NEW = filled(FRAME, 3), FRAME.iloc[1:4]
RULES = ["auto", 0.05, penci.CV(3), penci.CV(3, one_se=True), "aic", "bic", "ebic", "gic", "ric"]


def require_same_fit(found, expected):
    assert found.lam == pytest.approx(expected.lam, 1e-6)
    assert (found.selected, found.relax) == (expected.selected, expected.relax)
    pd.testing.assert_frame_equal(found.tidy(), expected.tidy(), rtol=1e-5, atol=1e-6)
    assert found.deviance_explained == pytest.approx(expected.deviance_explained, abs=1e-6)
    if expected.tuning is not None:
        pd.testing.assert_frame_equal(found.tuning, expected.tuning, rtol=1e-4)


@pytest.mark.filterwarnings("ignore::penci.PenciWarning")
@pytest.mark.parametrize("name", SETTINGS)
def test_identical_copies_give_the_single_fit_in_every_setting(name):
    problem, turn = draw(name, 0), list(SETTINGS).index(name)
    formula, options = problem.formula
    for rule in ("auto", RULES[2 + turn % 2], RULES[4 + turn % 5]):
        if isinstance(rule, penci.CV) and problem.setting.has("wide"):
            rule = 0.1
        found, expected = (
            penci.fit(formula, data, lam=rule, **options)
            for data in ([problem.frame] * 2, problem.frame)
        )
        require_same_fit(found, expected)


@pytest.mark.filterwarnings("ignore::penci.PenciWarning")
@pytest.mark.parametrize("family", ["gaussian", "negbin", "cox"])
@pytest.mark.parametrize(
    "options",
    [
        {"penalty": "adaptive", "keep": "a"},
        {"penalty": "mcp", "keep": "a", "keep_coef": "initial"},
        {"penalty": "group", "lam": "bic"},
        {"penalty": "enet", "relax": "cv", "standardize": False},
        {"constraints": "a + e = 0.3", "lower": {"e": -0.1}},
        {"lam": penci.CV(FRAME["site"] % 3), "cluster": "site"},
    ],
    ids=lambda options: " ".join(options),
)
def test_identical_copies_give_the_single_fit_with_every_option(family, options):
    formula = f"{LEFT[family]} ~ a + ns(b, 3) + scale(c) + poly(shift, 2) + e + g"
    found, expected = (
        penci.fit(formula, data, family=family, n_jobs=1, **options)
        for data in ((FRAME,) * 3, FRAME)
    )
    require_same_fit(found, expected)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "cox"])
def test_the_fit_and_its_folds_are_those_of_glmnet_on_the_stack(r_session, family):
    source = """function(X, y, died, copy, folds, family, lams) {
      if (family == "cox") y <- glmnet::stratifySurv(survival::Surv(y, died), copy)
      run <- function(f, ...) f(X, y, family = family, weights = rep(1 / 3, nrow(X)), lambda = lams,
                                thresh = 1e-14, ...)
      tuned <- if (family != "cox") run(glmnet::cv.glmnet, foldid = folds)$cvm else 0
      list(coef = as.matrix(run(glmnet::glmnet)$beta), tuned = tuned)
    }"""
    stack, lams, folds = pd.concat(COPIES), np.array([0.1, 0.03, 0.01]), FRAME["site"] % 4 + 1
    y = stack["time" if family == "cox" else LEFT[family]]
    vectors = (np.asarray(v, float) for v in (y, stack["died"], np.repeat([1, 2, 3], 160)))
    theirs = r_session("glmnet").run(
        source, stack[list("abce")].to_numpy(), *vectors, np.tile(folds, 3), family, lams
    )
    ties = {"ties": "breslow"} if family == "cox" else {}
    path = penci.path(f"{LEFT[family]} ~ a + b + c + e", COPIES, family=family, lams=lams, **ties)
    np.testing.assert_allclose(path.sparse_coef.toarray().T, theirs["coef"], atol=2e-5)
    if family != "cox":
        tuning = path.select(penci.CV(folds)).tuning
        np.testing.assert_allclose(tuning["criterion"], theirs["tuned"], 1e-5)


def test_one_basis_serves_the_copies_in_any_order(tmp_path):
    formula = "y ~ ns(a, 3) + ns(b, 3) + poly(I(b * c), 2) + cut(b, 3) + g + offset(scale(b))"
    options = {"lam": penci.CV(3), "cluster": "site", "n_jobs": 1}
    fit, turned = (penci.fit(formula, order, **options) for order in (COPIES, COPIES[::-1]))
    require_same_fit(fit, turned)
    fit.save(tmp_path / "fit.json")
    loaded = penci.load(tmp_path / "fit.json")
    np.testing.assert_allclose(loaded.predict(NEW), fit.predict(NEW))
    np.testing.assert_allclose(pickle.loads(pickle.dumps(fit)).predict(NEW), fit.predict(NEW))
    assert "160 rows, in 25 clusters by site, in each of 3 imputed copies" in words(loaded)


def test_an_imputed_variable_is_learned_from_all_the_copies():
    values = pd.concat(COPIES)["b"]
    knots = (
        f"knots = c({values.median()!r}), Boundary.knots = c({values.min()!r}, {values.max()!r})"
    )
    knots = knots.replace("np.float64", "")
    pooled = penci.confint(penci.fit("y ~ ns(b, 2) + ns(a, 3)", COPIES))
    each = (penci.confint(penci.fit(f"y ~ ns(b, {knots}) + ns(a, 3)", copy)) for copy in COPIES)
    np.testing.assert_allclose(pooled.tidy(), penci.pool(each).tidy(), 1e-8)
    assert "different bases" not in words(pooled)


@pytest.mark.parametrize("term", ["poly(b, 2)", "scale(b)"])
def test_a_nearly_complete_variable_has_nearly_its_single_scale(term):
    copies = [FRAME, FRAME.assign(b=FRAME["b"] + 1e-9), FRAME]
    require_same_fit(*(penci.fit(f"y ~ {term}", data) for data in (copies, FRAME)))


def test_a_model_with_no_columns_has_the_mean_of_the_copies():
    assert penci.fit("b ~ 1", COPIES, lam="cv").intercept == pytest.approx(
        pd.concat(COPIES)["b"].mean()
    )


def test_a_level_that_one_copy_lacks_has_a_coefficient_but_no_interval():
    copies = [FRAME, FRAME.assign(g=FRAME["g"].mask(FRAME.index < 6, "rare"))]
    fit = penci.fit("y ~ a + g", copies, lam=0)
    assert fit.coef["g[T.rare]"] != 0
    with pytest.warns(penci.PenciWarning, match="In 1 of the 2 data sets"):
        table = penci.confint(fit).tidy()
    assert table["conf_low"].isna().tolist() == [False, False, False, True, False]


CALLS = {
    "confint": lambda fit: penci.confint(fit, cluster="site"),
    "contrasts": lambda fit: penci.confint(fit, contrasts={"a": 1, "b": -1}),
    "joint_test": lambda fit: penci.joint_test(fit, ["b", "g"]),
    "effects": lambda fit: penci.effects(fit, "b", [1], by="g"),
    "predictions": lambda fit: penci.predictions(fit, NEW),
    "survival": lambda fit: penci.survival(fit, NEW, [0.5, 1]),
    "hazards_test": penci.hazards_test,
}


@pytest.mark.parametrize("family", ["negbin", "multinomial", "cox"])
def test_every_call_pools_the_copies_own_results(family):
    formula = f"{LEFT[family]} ~ a + b + g" + " + strata(ward) + offset(shift)" * (family == "cox")
    options = {"family": family, "weights": "weight", "weight_type": "sampling"}
    fit, *each = (penci.fit(formula, data, **options) for data in (COPIES, *COPIES))
    for name in list(CALLS)[: None if family == "cox" else -2]:
        found, expected = CALLS[name](fit), penci.pool(map(CALLS[name], each))
        pd.testing.assert_frame_equal(found.tidy(), expected.tidy(), rtol=1e-7)
        assert "with 160 rows" in words(found)
    assert penci.confint(fit).selected == fit.selected


def test_the_diagnostics_count_subjects():
    formula = "Surv(time, died) ~ a + b + g"
    fit, single = (penci.fit(formula, data, family="cox") for data in ([FRAME] * 4, FRAME))
    assert fit.concordance() == pytest.approx(single.concordance())
    assert fit._facts.keys() == single._facts.keys()
    for name in ("Proportional hazards", "Rows used"):
        assert fit._facts[name] == single._facts[name]
    np.testing.assert_allclose(
        penci.survival(fit, NEW).curves, penci.survival(single, NEW).curves, 1e-6
    )
    require_same_fit(fit.refit(), single.refit())


def test_adjusting_pooled_p_values_minds_how_the_terms_were_chosen():
    fit = penci.fit("y ~ a + b + c + e", COPIES, lam=0.2)
    assert "which holds the family-wise" in words(penci.confint(fit, adjust="holm"))
    with pytest.warns(penci.PenciWarning, match="among those that the fit selected"):
        picked = penci.confint(fit, terms=fit.selected, adjust="holm")
    assert "with no guarantee" in words(picked)


def test_a_fixed_coefficient_has_no_missing_information():
    fit = penci.fit("y ~ a + b + c", COPIES, constraints="a + c = 0.7; a - c = 0.1")
    found = penci.confint(fit, terms=["a", "c"])
    assert found.tidy()["std_error"].tolist() == [0, 0]
    assert "too few" not in words(found)


def test_a_doubt_is_issued_once():
    fit = penci.fit("y ~ a + b", COPIES)
    with warnings.catch_warnings(record=True) as issued:
        warnings.simplefilter("always")
        penci.effects(fit, "a", 9)
    assert sum("extrapolated" in str(each.message) for each in issued) == 1


def test_other_calls_refuse_by_name():
    fit = penci.fit("y ~ a + b + c", COPIES)
    for name, arguments in {
        **dict.fromkeys(["sample", "sign_recovery", "tail_probability"], (fit,)),
        **dict.fromkeys(
            ["bands", "screen", "discover", "mean_set", "split_confint"], ("y ~ a", COPIES)
        ),
        "region": (fit, ["a", "b"]),
        "augmented_log_density": (fit, np.zeros(3), np.zeros(3)),
    }.items():
        with pytest.raises(penci.InputError, match=f"^{name} .* imputed copies; "):
            getattr(penci, name)(*arguments)
    for name, value in (
        ("target", "selected"),
        ("method", "bootstrap"),
        ("method", "vandegeer2014"),
        ("simultaneous", True),
        ("adjust", "max-t"),
    ):
        with pytest.raises(penci.InputError, match=f"confint with {name}=.* cannot be pooled"):
            penci.confint(fit, **{name: value})
    with pytest.raises(penci.InputError, match='interval="prediction" cannot be pooled'):
        penci.predictions(fit, NEW, "prediction")


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (FRAME.iloc[1:], r"copy 2 differs .* number of rows \(159, and not 160\)"),
        (FRAME.drop(columns="e"), r"its columns \(e\)"),
        (FRAME.iloc[::-1], "its index"),
        (FRAME.assign(b=FRAME["b"].astype(str)), "type or the categories of column 'b'"),
        (with_gaps(FRAME), "copy 2 still has gaps: column 'b' has 40 missing"),
        (FRAME.assign(site=FRAME["site"] % 5), "differ in their clusters"),
        (FRAME.assign(y=np.inf), "in copy 2, y has"),
        (FRAME.to_numpy(), "copy 2 is a ndarray"),
    ],
    ids=range(8),
)
def test_copies_that_are_not_of_one_table_are_refused(second, message):
    with pytest.raises(penci.InputError, match=message):
        penci.fit("y ~ a + b", [FRAME, second], cluster="site")


def test_other_forms_point_to_the_right_one():
    for arguments, message in (
        ((COPIES, FRAME["y"]), r'penci.fit\("y ~ .", copies\)'),
        (("y ~ a", COPIES[:1]), "two or more"),
        (("y ~ I(b^2 / sum(b^2))", COPIES), "would add up all of the copies"),
    ):
        with pytest.raises(penci.InputError, match=message):
            penci.fit(*arguments)
