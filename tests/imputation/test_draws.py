"""Imputed values against their true distribution given the row, found by quadrature.

With thousands of rows the parameters are all but known. So each draw's place in that distribution
must be uniform, and must not depend on the response.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import penci

N, GRID = 6000, np.linspace(-6, 6, 601)[:, None]


def effect(x, frame):
    return 0.7 * x + 0.3 * np.minimum(x, 0) ** 2 - 0.9 * x * frame["arm"].to_numpy()


def classes(eta):
    return special.log_softmax(np.array([0 * eta, eta, 0.3 - 0.7 * eta]), axis=0)


def hazards(frame):
    """Weibull's, with another shape in each stratum, from the time of entry."""
    shape = 1.0 + frame["site"].to_numpy()
    return frame["y"].to_numpy() ** shape


def censored(rng, eta, frame):
    time = (rng.exponential(size=N) / np.exp(eta)) ** (1 / (1.0 + frame["site"]))
    end = rng.exponential(2, N)
    return {"y": np.minimum(time, end), "event": 1 * (time < end)}


def negbin(eta):
    return stats.nbinom(2, 2 / (2 + np.exp(eta + 1)))


#: The options, the formula around its terms, the response's draw, and its log likelihood.
MODELS = {
    "gaussian": (
        {},
        "y ~ {}",
        lambda rng, eta, d: {"y": eta + 0.5 * rng.normal(size=N)},
        lambda eta, d: stats.norm(eta, 0.5).logpdf(d["y"]),
    ),
    "nearly exact": (
        {},
        "y ~ {}",
        lambda rng, eta, d: {"y": eta + 0.08 * rng.normal(size=N)},
        lambda eta, d: stats.norm(eta, 0.08).logpdf(d["y"]),
    ),
    "precision weights": (
        {"weights": "size", "weight_type": "precision"},
        "y ~ {}",
        lambda rng, eta, d: {"y": eta + 1.5 * rng.normal(size=N) / np.sqrt(d["size"])},
        lambda eta, d: stats.norm(eta, 1.5 / np.sqrt(d["size"])).logpdf(d["y"]),
    ),
    "binomial": (
        {},
        "y ~ {}",
        lambda rng, eta, d: {"y": rng.binomial(1, special.expit(2 * eta))},
        lambda eta, d: stats.binom(1, special.expit(2 * eta)).logpmf(d["y"]),
    ),
    "trials": (
        {},
        "cbind(y, size - y) ~ {}",
        lambda rng, eta, d: {"y": rng.binomial(d["size"], special.expit(eta))},
        lambda eta, d: stats.binom(d["size"], special.expit(eta)).logpmf(d["y"]),
    ),
    "poisson": (
        {"family": "poisson"},
        "y ~ {} + offset(log(size))",
        lambda rng, eta, d: {"y": rng.poisson(d["size"] * np.exp(eta / 2))},
        lambda eta, d: stats.poisson(d["size"].to_numpy() * np.exp(eta / 2)).logpmf(d["y"]),
    ),
    **{
        f"overdispersed {family}": (
            {"family": family},
            "y ~ {}",
            lambda rng, eta, d: {"y": negbin(eta / 2).rvs(random_state=rng)},
            lambda eta, d: negbin(eta / 2).logpmf(d["y"]),
        )
        for family in ("negbin", "poisson")
    },
    "gamma": (
        {"family": "gamma"},
        "y ~ {}",
        lambda rng, eta, d: {"y": rng.gamma(4, np.exp(eta) / 4)},
        lambda eta, d: stats.gamma(4, scale=np.exp(eta) / 4).logpdf(d["y"]),
    ),
    "multinomial": (
        {"family": "multinomial"},
        "y ~ {}",
        lambda rng, eta, d: {"y": np.argmax(classes(eta) + rng.gumbel(size=(3, N)), axis=0)},
        lambda eta, d: np.choose(d["y"].to_numpy(), classes(eta)),
    ),
    "cox": (
        {},
        "Surv(y, event) ~ {} + strata(site)",
        censored,
        lambda eta, d: d["event"].to_numpy() * eta - hazards(d) * np.exp(eta),
    ),
}
TERMS = "x * arm + I(pmin(x, 0)^2)"


def problem(rng, name, x_of):
    frame = pd.DataFrame({"z": rng.normal(size=N), "arm": rng.integers(2, size=N)})
    frame = frame.assign(site=rng.integers(2, size=N), size=rng.integers(1, 12, N))
    frame["x"] = x_of(frame["z"].to_numpy())
    frame = frame.assign(**MODELS[name][2](rng, effect(frame["x"].to_numpy(), frame), frame))
    gaps = rng.random(N) < 0.15 + 0.3 * (frame["y"] > frame["y"].median())
    options = {"formula": MODELS[name][1].format(TERMS), **MODELS[name][0]}
    copies = penci.impute(frame.assign(x=frame["x"].mask(gaps)), m=2, n_jobs=1, **options)
    return frame[gaps], np.array([copy["x"][gaps] for copy in copies])


def assert_uniform(scores, rows):
    """Standard normal scores, in each arm and each half of y, to four standard errors."""
    for _, part in scores.groupby([rows["arm"], rows["y"] > rows["y"].median()]):
        error = 1 / np.sqrt(len(part))
        assert abs(part.to_numpy().mean()) < 4 * error
        assert abs(part.to_numpy().std() - 1) < 4 * error / np.sqrt(2)


@pytest.mark.parametrize("name", MODELS)
def test_an_amount_is_drawn_from_its_true_distribution(rng, name):
    rows, drawn = problem(rng, name, lambda z: 0.6 * z + 0.8 * rng.normal(size=N))
    log_density = stats.norm(0.6 * rows["z"], 0.8).logpdf(GRID)
    density = special.softmax(log_density + MODELS[name][3](effect(GRID, rows), rows), axis=0)
    below = np.clip((drawn[:, None] - GRID) / (GRID[1] - GRID[0]) + 0.5, 0, 1)
    places = np.sum(density * below, axis=1)
    assert_uniform(pd.DataFrame(special.ndtri(places.clip(1e-5, 1 - 1e-5)).T, rows.index), rows)


@pytest.mark.parametrize("name", ["gaussian", "binomial", "cox"])
def test_a_category_is_drawn_with_its_true_chances(rng, name):
    values = np.array([-1.5, 0.0, 1.0])
    rows, drawn = problem(
        rng, name, lambda z: values[np.argmax(classes(z) + rng.gumbel(size=(3, N)), axis=0)]
    )
    likelihood = MODELS[name][3](effect(values[:, None], rows), rows)
    chances = special.softmax(classes(rows["z"].to_numpy()) + likelihood, axis=0)
    below = (values[:, None] < drawn[:, None]) + rng.random((2, 1, len(rows))) * (
        values[:, None] == drawn[:, None]
    )
    assert_uniform(pd.DataFrame(special.ndtri(np.sum(chances * below, axis=1)).T, rows.index), rows)


def test_a_cluster_s_value_allows_for_its_random_intercept(rng):
    """Given the rest, a cluster's score is normal, by the formulas for normal vectors."""
    count, visits = 1500, np.arange(4.0)
    score, slopes = rng.normal(size=count), 0.5 + 0.3 * visits
    y = np.outer(score, slopes) + 1.2 * rng.normal(size=(count, 1)) + rng.normal(size=(count, 4))
    gaps = rng.random(count) < 0.4
    frame = pd.DataFrame({"id": np.repeat(np.arange(count), 4), "visit": np.tile(visits, count)})
    frame = frame.assign(y=y.ravel(), score=np.repeat(np.where(gaps, np.nan, score), 4))
    copies = penci.impute(frame, formula="y ~ score * visit", cluster="id", m=2, n_jobs=1)
    gain = np.linalg.solve(np.outer(slopes, slopes) + 1.44 + np.eye(4), slopes)
    drawn = np.array([copy["score"].to_numpy()[::4][gaps] for copy in copies])
    scores = (drawn - y[gaps] @ gain) / np.sqrt(1 - slopes @ gain)
    error = 1 / np.sqrt(gaps.sum())
    assert abs(scores.std() - 1) < 3 * error
    for part in (y[gaps].mean(axis=1), y[gaps, 3] - y[gaps, 0]):
        assert abs(np.corrcoef(scores.mean(axis=0), part)[0, 1]) < 4 * error


def test_the_copies_vary_as_much_as_the_parameters_are_unsure(rng):
    """With only y missing, the slopes of the copies vary as a regression's posterior implies."""
    x = np.linspace(-1, 1, 120)
    y, known = x + rng.normal(size=120), x < 0.2
    frame = pd.DataFrame({"x": x, "y": np.where(known, y, np.nan)})
    slopes = [
        np.polyfit(x, copy["y"], 1)[0] for copy in penci.impute(frame, formula="y ~ x", m=600)
    ]
    (slope, _), covariance = np.polyfit(x[known], y[known], 1, cov=True)
    between = covariance[0, 0] * (1 - np.var(x[known]) * known.sum() / np.var(x) / 120)
    assert abs(np.mean(slopes) - slope) < 4 * np.sqrt(between / 600)
    assert np.var(slopes) / between == pytest.approx(1, abs=4 * np.sqrt(2 / 600))
