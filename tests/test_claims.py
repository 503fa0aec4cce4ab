"""No result claims more than it holds, and the numerics hold at their edges."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.colors import to_rgba

import penci
from penci.report.plots import BLUE
from tests.test_cases_calls import example
from validation.designs import AR, YU_3, Scenario, spaced


def text(result):
    return " ".join(result.summary().split())


@pytest.fixture(scope="module")
def noise_fit():
    X, y = example(n=50, p=300)
    return penci.fit(X, np.random.default_rng(0).permutation(y))


@pytest.mark.parametrize("options", [{"adjust": "holm"}, {"simultaneous": True}])
def test_no_joint_claim_is_made_for_terms_that_the_fit_selected(noise_fit, options):
    with pytest.warns(penci.PenciWarning, match="Leave out terms"):
        intervals = penci.confint(noise_fit, terms=noise_fit.selected, **options)
    assert "which holds" not in text(intervals)
    assert "Together" not in text(intervals)
    assert "which holds the family-wise" in text(penci.confint(noise_fit, adjust="holm"))


def test_a_plot_follows_the_adjusted_p_values(noise_fit):
    intervals = penci.confint(noise_fit, adjust="holm")
    assert (intervals.tidy()["p_value"] < 0.05).any()
    ax = intervals.plot()
    assert "0 of 300" in ax.get_title()
    assert to_rgba(BLUE) not in map(tuple, ax.collections[0].get_colors())


def test_splitting_that_bounds_nothing_says_so(rng):
    intervals = penci.split_confint(
        rng.normal(size=(40, 300)), rng.normal(size=40), n_splits=8, screen="sis"
    )
    most_often = intervals.details["share_screened"].drop("Intercept").idxmax()
    assert "No interval is bounded" in text(intervals)
    assert "inf" not in text(intervals)
    assert intervals.plot().get_yticklabels()[0].get_text() == most_often


def test_full_rank_is_recognized_at_a_condition_number_of_millions(rng):
    waves = np.cos(np.pi * np.outer(np.arange(8), np.linspace(0, 1, 60)))
    X = 3 + rng.normal(size=(150, 8)) @ waves + 5e-6 * rng.normal(size=(150, 60))
    y = X[:, 40] - X[:, 10] + rng.normal(size=150)
    assert np.linalg.cond(X) > 1e6
    theirs = sm.OLS(y, sm.add_constant(X)).fit(method="qr")
    table = penci.confint(penci.fit(X, y), cov="classical").tidy()
    np.testing.assert_allclose(table["std_error"], theirs.bse, rtol=1e-3)
    assert np.all(np.abs(table["estimate"] - theirs.params) < 1e-6 * theirs.bse)


@pytest.mark.parametrize(("rule", "most"), [("gic", 14), ("ebic", 14), ("bic", 30)])
def test_criteria_do_not_reward_a_saturated_fit(rng, rule, most):
    scenario = Scenario(100, 300, AR(0.5), spaced([1.5] * 9, 20))
    sizes = [
        len(penci.fit(*scenario.draw(rng), penalty="mcp", lam=rule).selected) for _ in range(15)
    ]
    assert 9 <= min(sizes) <= max(sizes) <= most


def test_a_contrast_has_its_own_degrees_of_freedom():
    X, y = example()
    fit = penci.fit(X.assign(lone=X.index == 0), y)
    alone = penci.confint(fit, terms="a").tidy()
    mixed = penci.confint(fit, contrasts={"a": 1, "lone": 1e-9}).tidy()
    np.testing.assert_allclose(mixed, alone, rtol=1e-6)


def test_options_that_a_method_cannot_use_are_said():
    X, y = example()
    assert "keep_coef applies to" in text(penci.confint(penci.fit(X, y, keep="a", keep_coef=[1])))
    assert "burn_in were not used" in text(penci.sample(penci.fit(X, y), 20, burn_in=5))
    assert "were not used" in text(penci.path(X, y, lams=[0.1], n_lams=5))


@pytest.mark.parametrize("method", ["polyhedral", "randomized"])
def test_selected_intervals_honour_robust_errors(rng, method):
    X, y = Scenario(2000, 3, AR(0), {0: 1}, errors="proportional").draw(rng)
    fit = penci.fit(X, y, lam=0.1)
    robust, classical = (
        penci.confint(fit, target="selected", method=method, cov=cov).tidy().loc["x0", "std_error"]
        for cov in ("robust", "classical")
    )
    assert robust / classical == pytest.approx(np.sqrt(3), rel=0.15)  # the root of E x⁴


def test_selection_limits_allow_for_the_automatic_lam(rng):
    X, y = YU_3.draw(rng)
    fit = penci.fit(X, y)
    intervals = penci.confint(fit, target="selected", sigma=1.0, terms=fit.selected[:4])
    chosen = X[:, fit.coef != 0] - X[:, fit.coef != 0].mean(axis=0)
    for k, (name, row) in enumerate(intervals.details.iterrows()):
        line = np.linalg.pinv(chosen)[k] / np.sum(np.linalg.pinv(chosen)[k] ** 2)
        for limit in row - intervals.tidy().loc[name, "estimate"]:
            assert penci.fit(X, y + 0.94 * limit * line).selected == fit.selected
            assert penci.fit(X, y + 1.06 * limit * line).selected != fit.selected


def test_a_column_that_is_shuffled_after_the_fit_is_refused(rng):
    X = rng.normal(size=(3000, 200))
    fit = penci.fit(X, X[:, 0] + rng.normal(size=3000))
    X[[5, 900], 7] = X[[900, 5], 7]
    with pytest.raises(penci.InputError, match="has been changed"):
        penci.confint(fit)


def test_an_integer_that_is_also_another_columns_label_is_warned_of():
    X, y = example()
    penci.fit(X.set_axis(range(4), axis=1), y, keep=2)
    with pytest.warns(penci.PenciWarning, match='For the column labelled 2, pass "2"'):
        penci.fit(X.set_axis(range(1, 5), axis=1), y, keep=2)


@pytest.mark.parametrize("penalty", ["lasso", "adaptive", "mcp"])
@pytest.mark.filterwarnings("ignore:The chosen lam")
def test_a_fold_outside_which_y_is_constant_gets_the_null_model(penalty):
    X, folds = example()[0], np.arange(60) // 20
    y = pd.Series(np.where(folds == 0, X["a"], 0.0))
    fit = penci.fit(X, y, penalty=penalty, lam=penci.CV(folds))
    assert np.all(fit.tuning["criterion"] >= np.mean(y**2))


def test_a_subclass_of_a_penalty_works_or_is_refused():
    class Named(penci.MCP):
        pass

    class Altered(penci.MCP):
        def value(self, coef, lam):
            return 2 * super().value(coef, lam)

    X, y = example()
    assert text(penci.fit(X, y, penalty=Named())) == text(penci.fit(X, y, penalty="mcp"))
    with pytest.raises(penci.InputError, match="overrides value"):
        penci.fit(X, y, penalty=Altered())


def test_a_wald_test_is_named_as_an_f_test_with_both_degrees_of_freedom():
    X, y = example()
    test = penci.joint_test(penci.fit(X, y), ["c", "d"], cov="classical")
    theirs = sm.OLS(y, sm.add_constant(X)).fit().f_test("c = 0, d = 0")
    assert (test.statistic, test.df, test.df_denom) == pytest.approx((theirs.fvalue, 2, 55))
    assert "df_denom" in text(test)
    assert "\nF " in test.summary()
