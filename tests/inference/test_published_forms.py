"""The desparsified lasso and double selection, beside other programs and their own formulas."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.linear_model import Lasso

import penci
from tests.inference.recorded import peers
from tests.responses import response

RECORDED = json.loads(peers.RECORDING.read_text(encoding="utf-8"))
ENDS = ["estimate", "conf_low", "conf_high"]


@pytest.mark.parametrize("name", peers.PROBLEMS)
def test_the_desparsified_lasso_is_that_of_hidimstat(name):
    theirs, fit = RECORDED["hidimstat"][name], penci.fit(*peers.draw(name), lam=peers.LAM)
    options = {"method": "vandegeer2014", "terms": peers.TERMS, "theta": peers.NODEWISE_LAM}
    found = penci.confint(fit, sigma=theirs["sigma"], **options).tidy()
    np.testing.assert_allclose(found[ENDS], theirs["table"], atol=1e-6)


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("name", peers.PROBLEMS)
def test_double_selection_is_that_of_hdm(name, live, r_session_if_any):
    X, y = peers.draw(name)
    theirs = peers.by_hdm(X, y) if live and r_session_if_any("hdm") else RECORDED["hdm"][name]
    found = penci.confint(penci.fit(X, y, keep=peers.KEPT), method="double-selection")
    found = found.tidy().iloc[1:].iloc[peers.TERMS]
    np.testing.assert_allclose(found[["estimate", "std_error"]], theirs["table"], rtol=1e-8)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_the_desparsified_glm_with_weights_an_offset_and_clusters(family, rng):
    n, j = 120, 1
    X, offset = 2 + rng.normal(size=(n, 150)) + rng.normal(size=(n, 1)), rng.normal(0, 0.3, n)
    y, w = response(family, X[:, 0] / 2 - X[:, 1] / 2 + offset, rng), rng.uniform(0.5, 2, n)
    clusters = np.arange(n) // 4
    fit = penci.fit(X, y, family=family, weights=w, offset=offset, cluster=clusters, lam=0.08)
    mean = fit.predict(X, offset=offset)
    working = w * {"gaussian": 1.0, "binomial": mean * (1 - mean), "poisson": mean}[family]
    Z = X - np.average(X, axis=0, weights=working)
    Z /= np.sqrt(np.average(Z**2, axis=0, weights=working))
    others = np.delete(Z, j, axis=1)
    z = Z[:, j] - Lasso(0.15, tol=1e-12).fit(others, Z[:, j], working).predict(others)
    shares = w * z * (y - mean) / (working * z @ X[:, j])
    expected = [fit.coef.iloc[j] + shares.sum(), np.linalg.norm(np.bincount(clusters, shares))]
    found = penci.confint(fit, method="vandegeer2014", theta=0.15, terms=[j]).tidy()
    assert found.iloc[0, :2].tolist() == pytest.approx(expected, rel=1e-6)


def test_the_cross_validated_lam_is_said_and_follows_the_columns(rng):
    lams = []
    for shared in (0.0, 1.0):
        X = rng.normal(size=(100, 40)) + shared * rng.normal(size=(100, 20)).repeat(2, axis=1)
        fit = penci.fit(X, X[:, 0] + rng.normal(size=100))
        found = penci.confint(fit, method="vandegeer2014")
        lams.append(float(re.search(r"lam = ([\d.]+), by cross", found.notes[0])[1]))
        assert (
            penci.confint(fit, method="vandegeer2014", theta=lams[-1]).tidy().equals(found.tidy())
        )
    # Independent columns predict nothing; pairs that are correlated by one half do.
    assert lams[1] < 0.25 < lams[0]


@pytest.mark.parametrize("errors", ["clusters", "classical"])
def test_double_selection_is_least_squares_on_the_controls_that_it_names(errors, rng):
    (X, y), w, offset = peers.draw("correlated"), rng.uniform(0.5, 2, 100), rng.normal(size=100)
    clusters = np.arange(100) // 2
    fit = penci.fit(3 * X + 1, y + offset, weights=w, weight_type="precision", offset=offset)
    asked = {"cluster": clusters} if errors == "clusters" else {"cov": "classical"}
    found = penci.confint(fit, method="double-selection", terms=[1], **asked)
    columns = [int(j) for j in re.findall(r"x(\d+)", found.notes[0])]
    assert {0, 4} <= set(columns)
    model = sm.WLS(y, sm.add_constant(3 * X[:, columns] + 1), w)
    theirs, gain = model.fit(), 1.0
    if errors == "clusters":
        theirs = model.fit(
            cov_type="cluster", cov_kwds={"groups": clusters, "use_correction": False}
        )
        gain = np.sqrt(100 / (100 - len(columns)))
    assert found.tidy().iloc[0, :2].tolist() == pytest.approx(
        [theirs.params[1], gain * theirs.bse[1]]
    )


@pytest.mark.parametrize("method", ["vandegeer2014", "double-selection"])
def test_contrasts_and_effects_combine_the_terms(method):
    fit = penci.fit(*peers.draw("tall"))
    each = penci.confint(fit, method=method, terms=[0, 1])
    gap = penci.confint(fit, method=method, contrasts={"x0": 1, "x1": -1}).tidy().iloc[0]
    assert gap["estimate"] == pytest.approx(each.tidy()["estimate"] @ [1, -1])
    assert gap["std_error"] ** 2 == pytest.approx([1, -1] @ each.vcov().to_numpy() @ [1, -1])
    effect = penci.effects(fit, "x0", at=2, reference=0, method=method).tidy()
    np.testing.assert_allclose(effect[ENDS], 2 * each.tidy()[ENDS][:1])
    with_intercept = penci.confint(fit, method=method, contrasts={"x0": 1, "Intercept": 1})
    assert with_intercept.tidy().isna().all(axis=None)
    with pytest.raises(penci.InputError, match="one coefficient at a time"):
        penci.predictions(fit, np.zeros((1, 25)), method=method)


PUBLISHED = ["vandegeer2014", "double-selection"]


def _noisy(n, p):
    rng = np.random.default_rng(5)
    X = rng.normal(size=(n, p))
    return X, X[:, 0] + rng.normal(size=n)


@pytest.mark.parametrize("method", PUBLISHED)
@pytest.mark.parametrize(("p", "parts"), [(20, [0]), (120, [0]), (20, [0, 1])])
def test_a_column_that_others_repeat_is_named(method, p, parts):
    X, y = _noisy(80, p)
    fit = penci.fit(np.column_stack([X, X[:, parts].sum(axis=1)]), y, lam=0.2)
    with pytest.warns(penci.PenciWarning, match="Not identified.*x0"):
        found = penci.confint(fit, method=method, terms=[0, 4]).tidy()
    assert found["conf_low"].isna().tolist() == [True, False]


@pytest.mark.parametrize("method", PUBLISHED)
def test_errors_that_rest_on_few_rows_or_clusters_are_doubted(method):
    X, y = _noisy(80, 120)
    X[:, 2] = np.arange(80) == 0
    fit = penci.fit(X, y, lam=0.2)
    with pytest.warns(penci.PenciWarning, match="errors of x2 rest on a few rows"):
        penci.confint(fit, method=method, terms=[0, 2])
    assert "rest on a few" not in str(penci.confint(fit, method=method, terms=2, cov="classical"))
    with pytest.warns(penci.PenciWarning, match="errors of x0 rest on a few clusters"):
        penci.confint(penci.fit(X, y, lam=0.2, cluster=np.arange(80) % 4), method=method, terms=0)


def test_pooled_double_selection_on_wide_data_keeps_its_length():
    fit = penci.fit(*_noisy(80, 120), lam=0.2)
    each = penci.confint(fit, method="double-selection", terms=[0, 1])
    pooled = penci.pool([each] * 3)
    np.testing.assert_allclose(pooled.tidy()[ENDS], each.tidy()[ENDS], atol=1e-3)


def test_double_selection_gives_the_same_contrast_under_any_reference_level():
    X, y = _noisy(160, 2)
    frame = pd.DataFrame({"y": y, "x": X[:, 0], "arm": np.arange(160) % 20})
    frame["y"] += 0.3 * (frame["arm"] > 0)
    expected = sm.OLS.from_formula("y ~ x + C(arm)", frame).fit().params["C(arm)[T.7]"]
    for levels in (range(20), range(19, -1, -1)):
        fit = penci.fit("y ~ x + arm", frame.assign(arm=pd.Categorical(frame["arm"], levels)))
        found = penci.effects(fit, "arm", at=7, reference=0, method="double-selection")
        assert found.tidy()["estimate"].tolist() == pytest.approx([expected])


def test_predictions_suggest_only_methods_that_they_can_use():
    fit = penci.fit(*_noisy(40, 4), lam=0.1)
    with pytest.raises(penci.InputError, match=r"choose from auto.*nodewise$"):
        penci.predictions(fit, np.zeros((1, 4)), method="bootstrap")


def test_effects_name_the_methods_that_they_can_use():
    with pytest.raises(penci.InputError, match=r"gives no combinations.*double-selection"):
        penci.effects(penci.fit(*_noisy(40, 4), lam=0.1), "x0", method="normal-map")


@pytest.mark.parametrize("penalty", ["mcp", "adaptive", "enet", "group"])
def test_the_desparsified_lasso_needs_a_lasso(penalty):
    fit = penci.fit(*peers.draw("tall"), penalty=penalty, lam=0.1)
    with pytest.raises(penci.InputError, match="is for the lasso"):
        penci.confint(fit, method="vandegeer2014")
