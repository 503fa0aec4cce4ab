"""Discoveries, against enumerated posteriors, exhaustive search, and ncvreg."""

import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, special

import penci
from penci.discovery import groups, marginal, noise, sampler
from penci.discovery.task import Task
from penci.discovery.tree import Node
from penci.fitting.api import prepare
from penci.solver.path.solver import PathSolver
from tests.responses import response

FAMILIES = ["gaussian", "binomial", "poisson", "cox"]


def simulate(rng, family="gaussian", n=200, p=60):
    """x0 has a near copy in x1, and x5 stands alone."""
    X = rng.normal(size=(n, p))
    X[:, 1] = X[:, 0] + 0.01 * X[:, 1]
    return X, response(family, (X[:, 0] - X[:, 5]) * (0.6 if family == "poisson" else 1.2), rng)


def exact_evidence(X, y, slab):
    """Of centred data, with the noise's variance under Jeffreys' prior."""
    covariance = np.eye(len(y)) + slab * X @ X.T
    squares = y @ np.linalg.solve(covariance, y)
    return -(np.linalg.slogdet(covariance)[1] + (len(y) - 1) * np.log(squares)) / 2


def sampled_evidence(X, y, slab):
    """Of a logistic model, by importance sampling."""
    rng, Z = np.random.default_rng(0), np.column_stack([np.ones(len(y)), X])
    variances = np.append(100, np.full(X.shape[1], slab))
    precision = Z.T @ Z / 7 + np.diag(1 / variances)
    root, steps = np.linalg.cholesky(np.linalg.inv(precision)), rng.normal(size=(1500, len(Z.T)))
    coef = np.linalg.solve(precision, Z.T @ (y - 0.5) * 4 / 7) + steps @ root.T
    logs = -np.logaddexp(0, coef @ Z.T * (1 - 2 * y)).sum(axis=1) + np.sum(steps**2, axis=1) / 2
    logs -= (coef**2 @ (1 / variances) + np.log(variances).sum()) / 2
    return special.logsumexp(logs) + np.log(root.diagonal()).sum()


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_the_chains_draw_from_the_enumerated_posterior(rng, family, monkeypatch):
    monkeypatch.setattr(noise, "redraw", lambda *_: (noise.NORMAL, np.empty(0)))
    X = rng.normal(size=(90, 4)) + 2 * rng.normal(size=(90, 1))
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    y = response(family, X[:, 0] * (0.35 if family == "gaussian" else 0.9) + X[:, 2] / 4, rng)
    posterior = sampler.make_posterior(Task(prepare(X, y, family=family)))
    edges = np.geomspace(posterior.prior.least_slab, posterior.prior.most_slab, 13)
    sets, logs = np.array(list(itertools.product([False, True], repeat=4))), []
    for held, size in zip(sets, sets.sum(axis=1), strict=True):
        each = [
            exact_evidence(X[:, held], y - y.mean(), slab * 89 / 90)
            if family == "gaussian"
            else sampled_evidence(X[:, held], y, slab)
            for slab in np.sqrt(edges[1:] * edges[:-1])
        ]
        logs.append(special.logsumexp(each) - np.log((size + 1) * special.comb(4, size)))
    expected = special.softmax(logs) @ sets
    draws = np.vstack([c.draws for c in sampler.burned_in(posterior).extended(1500).chains])
    assert 0.1 < np.sort(expected)[-2] < 0.9, "the data must leave some doubt"
    found = np.bincount(draws[draws >= 0]) / len(draws)
    np.testing.assert_allclose(found, expected, atol=0.025)  # four Monte Carlo errors


@given(st.integers(0, 999))
def test_the_choice_of_groups_is_within_the_rate_and_near_the_best(seed):
    rng = np.random.default_rng(seed)
    members = (rng.choice(8, rng.integers(1, 4), replace=False) for _ in range(9))
    found = {tuple(sorted(group)): 1 - 0.4 * rng.random() ** 2 for group in members}

    def value(chosen):
        is_disjoint = len({v for group in chosen for v in group}) == sum(map(len, chosen))
        is_within = sum(0.9 - found[group] for group in chosen) <= 1e-12
        return (
            sum(found[group] / len(group) for group in chosen) if is_disjoint and is_within else -1
        )

    subsets = (c for k in range(len(found) + 1) for c in itertools.combinations(found, k))
    assert value(groups.choose(found, 0.1)) >= 0.7 * max(map(value, subsets))


@pytest.mark.parametrize("method", ["auto", "hierarchical"])
@pytest.mark.parametrize("family", FAMILIES)
def test_near_copies_are_one_group(rng, family, method):
    found = penci.discover(*simulate(rng, family, 400), family=family, method=method, fdr=0.02)
    assert sorted(map(sorted, found.groups)) == [["x0", "x1"], ["x5"]]
    assert found.tidy().loc["x5", "direction"] == "down"
    assert found.tidy()["correlation"].min() > 0.999


@pytest.mark.parametrize("method", ["auto", "hierarchical", "stability"])
def test_a_category_is_one_variable_and_kept_columns_are_not_judged(rng, method):
    frame = pd.DataFrame(rng.normal(size=(200, 30))).add_prefix("v")
    frame = frame.assign(site=rng.choice(list("abcd"), 200), proxy=frame["v0"] + frame["v1"] / 3)
    y = 2 * frame["v0"] + frame["site"].map({"a": 0, "b": 1.5, "c": -1, "d": 0}).astype(float)
    found = penci.discover(frame, y + rng.normal(size=200), keep="v0", method=method)
    assert found.groups[0] == ["site"]
    assert found.scores["proxy"] < 0.3
    assert len(found.scores) == 31


def test_one_wild_response_makes_no_discovery(rng):
    X, y = rng.normal(size=(70, 100)), rng.normal(size=70)
    X[0, 3], y[0] = 8, 18
    found = penci.discover(X, y)
    assert abs(np.corrcoef(X[:, 3], y)[0, 1]) > 0.5
    assert found.groups == []
    assert "Nothing was found" in found.summary()
    assert found.to_html().count("<img") == 1


def test_the_answer_depends_on_neither_workers_nor_storage(rng):
    X, y = simulate(rng)
    first = penci.discover(X, y, n_jobs=1).scores
    pd.testing.assert_series_equal(penci.discover(X, y, n_jobs=2).scores, first)
    np.testing.assert_allclose(penci.discover(sparse.csc_array(X), y).scores, first, atol=0.1)


def test_chains_that_disagree_are_warned_of(rng, monkeypatch):
    """Either of two pairs explains y exactly, and no single move leads from one to the other."""
    monkeypatch.setattr("penci.discovery.posterior._MOST_DRAWS", 250)
    X = rng.normal(size=(60, 40))
    X[:, 1::2] = X[:, [0]] + X[:, [1]] - X[:, ::2]
    y = X[:, 0] + X[:, 1] + 1e-3 * rng.normal(size=60)
    with pytest.warns(penci.PenciWarning, match="not mixed"):
        penci.discover(X, y)


def test_no_square_of_the_columns_is_held(rng):
    X, y = simulate(rng, n=60, p=30_000)
    penci.discover(X[:, :9], y)
    tracemalloc.start()
    penci.discover(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * X.nbytes


def test_a_large_tree_keeps_close_columns_together(rng, monkeypatch):
    monkeypatch.setattr("penci.discovery.tree._MOST_LINKED", 50)
    X = np.tile(rng.normal(size=(80, 2)), 50) + 0.5 * rng.normal(size=(80, 100))
    halves = Node(Task(prepare(X, X[:, 0])), np.arange(100)).children()
    assert [np.ptp(half.variables % 2) for half in halves] == [0, 0]


@pytest.mark.parametrize("family", ["gaussian", "binomial", "cox"])  # it has none for counts
def test_the_marginal_fdr_is_ncvregs(r_session_if_any, rng, family):
    X = rng.normal(size=(150, 40))
    y, lams = response(family, 0.7 * X[:, :6].sum(axis=1), rng), np.array([0.2, 0.14, 0.1, 0.08])
    source = """function(x, y, family, lams) {
      given <- list(x, y, penalty = "lasso", lambda = lams, eps = 1e-10, max.iter = 1e6)
      fit <- if (family == "cox") do.call(ncvreg::ncvsurv, given)
             else do.call(ncvreg::ncvreg, c(given, family = family))
      ncvreg::mfdr(fit)$mFDR
    }"""
    sent = np.column_stack([y.time, y.event]) if family == "cox" else y
    theirs = r_session_if_any("ncvreg").run(source, X, sent, family, lams)
    task = Task(prepare(X, y, family=family))
    ours = marginal.marginal_rates(task, PathSolver(task.problem).follow(lams))
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fdr": 10}, "below 1"),
        ({"fdr": 0.2, "method": "stability"}, "fdr is a setting of"),
        ({"threshold": 0.4, "method": "stability"}, "above 0.5"),
        ({"n_splits": 5}, "hierarchical and stability"),
        ({"penalty": "mcp"}, "not an option"),
        ({"keep": range(60)}, "nothing to discover"),
        ({"family": "negbin"}, "hierarchical"),
    ],
)
def test_bad_options_are_refused(rng, options, message):
    with pytest.raises(penci.InputError, match=message):
        penci.discover(*simulate(rng, "poisson"), **options)


def test_a_group_that_is_probable_by_its_size_alone_is_not_a_candidate():
    found = {tuple(range(1, 13)): 1 - 0.8**12, (0,): 0.96}
    earned = groups.beyond_chance(found, np.array([0.96] + [0.2] * 39))
    assert earned == {(0,): pytest.approx(1 - 0.04 / 0.8)}
