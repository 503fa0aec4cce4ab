"""The screeners against R and statsmodels, and on designs that defeat marginal screening."""

import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.stats.dist_dependence_measures import distance_correlation

import penci
from penci.screening.distance import distance_correlations
from validation.designs import AR, Scenario
from validation.papers.xie_designs import linear_example, shuffled_draw


@pytest.mark.parametrize("number", [0, 1])
def test_sis_matches_r(r_outputs, number):
    data = r_outputs["screening"]
    recorded = data["results"][number]
    X, y, family = data["X"], data["y"][recorded["family"]], recorded["family"]
    found = penci.screen(X, y, method="sis", family=family, size=recorded["size"])
    assert set(found.selected) == {f"x{j}" for j in recorded["sis"]}


def test_isis_matches_r(r_outputs):
    data = r_outputs["screening"]
    found = penci.screen(data["X"], data["y"]["gaussian"], method="isis")
    assert set(found.selected) == {f"x{j}" for j in data["results"][0]["isis"]}


@pytest.mark.parametrize(
    ("family", "theirs"),
    [
        ("gaussian", sm.families.Gaussian),
        ("binomial", sm.families.Binomial),
        ("poisson", sm.families.Poisson),
    ],
)
def test_conditional_sis_fits_each_column_given_the_kept_ones(rng, family, theirs):
    X, y = Scenario(100, 12, AR(0.5), {0: 0.8, 3: -0.6}, family=family).draw(rng)
    base, *others = (
        sm.GLM(y, sm.add_constant(X[:, sorted({0, 1, j})]), theirs()).fit().deviance
        for j in range(1, 12)
    )
    scores = penci.screen(X, y, method="sis", family=family, keep=[0, 1]).scores
    assert scores.to_numpy()[2:] ** 2 == pytest.approx(1 - np.array(others) / base, abs=1e-6)


def test_distance_correlations_match_statsmodels(rng):
    X = np.column_stack([rng.standard_normal((70, 5)), rng.integers(3, size=(70, 3))])
    y = np.round(X[:, 0] ** 2 + rng.standard_normal(70))
    expected = [distance_correlation(x, y) for x in X.T]
    assert penci.screen(X, y, method="dcsis").scores.to_numpy() == pytest.approx(
        expected, abs=1e-10
    )


def test_weights_repeat_rows_in_the_distance_correlation(rng):
    block, y, counts = rng.standard_normal((4, 30)), rng.standard_normal(30), rng.integers(1, 4, 30)
    repeated = (
        np.repeat(block, counts, axis=1),
        np.repeat(y, counts),
        np.full(counts.sum(), 1 / counts.sum()),
    )
    assert distance_correlations(block, y, counts / counts.sum()) == pytest.approx(
        distance_correlations(*repeated)
    )


@pytest.mark.parametrize(
    "options",
    [
        {"method": "subset"},
        {"method": "scal"},
        {"method": "scpe"},
        *(
            {"method": "isis", "variant": v}
            for v in ("vanilla", "aggressive", "conservative", "permutation")
        ),
    ],
)
def test_a_column_with_no_marginal_signal_is_found(rng, options):
    X, y, position = shuffled_draw(linear_example(2, 120, 500), rng)
    signals = {f"x{j}" for j in position[:4]}
    assert not signals <= set(penci.screen(X, y, method="sis").selected)
    assert signals <= set(penci.screen(X, y, **options).selected)


@pytest.mark.parametrize("method", ["subset", "sis", "isis", "dcsis", "scal", "scpe"])
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_kept_columns_reveal_the_one_that_they_hide(rng, method, family):
    size = 3 if family == "binomial" else 0.9
    X, y = Scenario(200, 250, AR(0.7), {10: size, 11: -0.7 * size}, family=family).draw(rng)
    ranking = penci.screen(X, y, method=method, family=family, keep=[10], size=4)
    assert ranking.order[0] == "x10"
    assert "x11" in ranking.selected
    assert sorted(ranking.order) == sorted(f"x{j}" for j in range(250))
