"""`r_bridge.sis`, on data where the right columns are plain."""

import numpy as np
import pytest

import penci
import r_bridge


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": "v0"}, "SIS has no keep"),
        ({"weights": np.ones(120)}, "SIS has no weights"),
        ({"nsis": 3}, "not an option"),
        ({"variant": "aggressive"}, 'pass method="isis"'),
        ({"method": "dcsis"}, "not known"),
        ({"size": 0}, "at least 1"),
    ],
)
def test_what_sis_lacks_is_refused_without_r(simulate, options, message):
    with pytest.raises(penci.InputError, match=message):
        r_bridge.sis(*simulate(), **options)


def test_sis_selects_the_largest_correlations_and_passes_over_a_constant(needs, simulate):
    needs("SIS")
    X, y = simulate(p=200)
    expected = X.apply(lambda column: abs(np.corrcoef(column, y)[0, 1])).nlargest(8).index
    X.insert(0, "flat", 1.0)
    with pytest.warns(penci.PenciWarning, match="flat"):
        ranking = r_bridge.sis(X, y, size=8)
    assert set(ranking.selected) == set(expected)
    assert sorted(ranking.order) == sorted(X.columns)
    assert ranking.order[-1] == "flat"


@pytest.mark.filterwarnings("ignore::r_bridge.RWarning")
@pytest.mark.parametrize(
    ("family", "variant"),
    [("gaussian", variant) for variant in ("vanilla", "aggressive", "conservative", "permutation")]
    + [("binomial", "vanilla"), ("poisson", "vanilla")],
)
def test_isis_finds_the_strong_columns(needs, simulate, family, variant):
    needs("SIS")
    X, y = simulate(family, n=400, p=30)
    ranking = r_bridge.sis(X, y, method="isis", family=family, variant=variant, size=5)
    assert {"v0", "v1"} <= set(ranking.selected)
    assert len(ranking.selected) <= 5


def test_one_column_and_a_size_beyond_the_columns(needs, simulate):
    needs("SIS")
    assert r_bridge.sis(*simulate(p=1)).selected == ["v0"]
    assert len(r_bridge.sis(*simulate(), size=50).selected) == 6


@pytest.mark.filterwarnings("ignore::r_bridge.RWarning")
def test_an_empty_final_model_is_a_valid_ranking(needs, simulate):
    needs("SIS")
    X, y = simulate(p=30)
    basis, _ = np.linalg.qr(X.assign(one=1.0))
    almost_unrelated = y - 0.99 * basis @ (basis.T @ y)
    with pytest.warns(penci.PenciWarning, match="selected no column"):
        ranking = r_bridge.sis(X, almost_unrelated, method="isis", tune="ebic")
    assert (ranking.selected, len(ranking.order)) == ([], 30)
