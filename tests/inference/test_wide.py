"""The wide method's parts against plain linear algebra, and what its result says."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import penci
from penci.inference.model.columns import weighted
from penci.inference.model.wide import whitening
from penci.solver.matrix.moments import as_matrix
from validation.coverage.hard_tuning import confounders
from validation.designs import AR, Scenario, factors


def whitened(X, strength):
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    columns = weighted.WeightedColumns(
        as_matrix(X), np.full(len(X), 1 / len(X)), np.arange(X.shape[1])
    )
    ridges = whitening.Ridges(columns, whitening.spectrum(columns), (strength,))
    return X, whitening.Whitened(ridges, strength)


def test_a_direction_is_a_ridge_residual_with_its_neighbours_unpenalized(rng):
    X, space = whitened(AR(0.9)(rng, 80, 120), strength=3.0)
    (neighbours,) = space.neighbours(np.array([50]), 0.35, 10)
    assert neighbours[0] in (49, 51)
    others = np.delete(np.arange(120), 50)
    ridge = np.diag(np.where(np.isin(others, neighbours), 0.0, 120 / 3.0))
    slopes = np.linalg.solve(X[:, others].T @ X[:, others] + ridge, X[:, others].T @ X[:, 50])
    found = space.apply(space.residuals(np.array([50]), neighbours[None])[0])[0]
    assert np.corrcoef(found, X[:, 50] - X[:, others] @ slopes)[0, 1] == pytest.approx(1, abs=1e-10)


def test_very_large_data_get_the_leading_factors_right(rng, monkeypatch):
    X = factors(rng, 300, 400)
    whole = np.sort(whitened(X, 1.0)[1].ridges.spectrum.values)[-5:]
    monkeypatch.setattr(whitening, "_MOST_ROWS", 0)
    monkeypatch.setattr(weighted, "HELD_ENTRIES", 0)
    assert np.sort(whitened(X, 1.0)[1].ridges.spectrum.values)[-5:] == pytest.approx(
        whole, rel=1e-4
    )
    table = penci.confint(penci.fit(X, X[:, 0] + rng.normal(size=300)), terms=[0, 1]).tidy()
    assert np.all(np.abs(table["estimate"] - [1, 0]) < 3 * table["std_error"])


def test_there_is_no_cliff_where_least_squares_hands_over(rng):
    X, y = Scenario(240, 201, AR(0.3), {0: 1, 5: -0.5}).draw(rng)
    before, after = (penci.confint(penci.fit(X[:, :p], y), terms=range(20)) for p in (200, 201))
    assert (before.method, after.method) == ("exact", "nodewise")
    assert "Method: least squares, because 240 rows" in before.summary()
    before, after = (
        penci.confint(penci.fit(X, y), terms=range(20), method="exact").tidy(),
        after.tidy(),
    )
    assert np.all(np.abs(after["estimate"] - before["estimate"]) < 0.2 * before["std_error"])
    assert (after["std_error"] / before["std_error"]).mean() == pytest.approx(1, abs=0.3)


def test_with_rows_to_spare_the_estimate_is_least_squares(rng):
    X, y = Scenario(60, 40, AR(0.5), {0: 1}).draw(rng)
    found = penci.confint(penci.fit(X, y), method="nodewise").tidy()["estimate"]
    np.testing.assert_allclose(found, sm.OLS(y, sm.add_constant(X)).fit().params, atol=1e-9)


@pytest.fixture(scope="module")
def confounded():
    data = confounders(200, 300, 0.2, "gaussian", np.random.default_rng(1))
    return pd.DataFrame(data.X).add_prefix("v").rename(columns={"v0": "drug"}), data.y


def test_a_fragile_term_is_listed_marked_and_drawn(confounded):
    intervals = penci.confint(penci.fit(*confounded), terms=["drug", "v100"])
    assert intervals.fragile == ["drug"]
    assert list(intervals.tidy()) == ["estimate", "std_error", "conf_low", "conf_high", "p_value"]
    assert intervals.tidy(diagnostics=True)["fragile"].tolist() == [True, False]
    assert "Fragile: drug." in intervals.summary()
    assert intervals.to_html().count("<img") == 2
    estimates = intervals.plot("fragile").collections[1].get_offsets()[:, 0]
    assert estimates[0] > 0.5 + estimates[-1]  # the confounding is adjusted away


def test_a_kept_term_is_not_fragile(confounded):
    intervals = penci.confint(penci.fit(*confounded, keep="drug"), terms="drug")
    assert intervals.fragile == []
    assert "safest interval: drug" in " ".join(intervals.summary().split())


@pytest.mark.parametrize("p", [4, 80], ids=["tall", "wide"])
def test_the_sum_of_two_identical_columns_is_estimated(rng, p):
    X, y = Scenario(60, p, AR(0.3), {0: 1}).draw(rng)
    expected = penci.confint(penci.fit(X, y), terms=[0]).tidy()
    fit = penci.fit(np.column_stack([X, X[:, 0]]), y)
    found = penci.confint(fit, contrasts={"x0": 1, f"x{p}": 1}).tidy()
    np.testing.assert_allclose(found.iloc[0, :2], expected.iloc[0, :2], rtol=1e-4)
    with pytest.warns(penci.PenciWarning, match="Not identified"):
        assert np.isnan(penci.confint(fit, contrasts={"x0": 1, f"x{p}": -1}).tidy().iloc[0, 0])
