"""Nodewise residuals are lasso residuals, whether X is held whole or by shortlists."""

import numpy as np
import pytest
from sklearn.linear_model import Lasso

from penci.inference.model.columns import lasso, weighted
from penci.solver.matrix.moments import column_moments, standardized
from validation.designs import AR


def residuals(X, rule, own):
    weights = np.full(len(X), 1 / len(X))
    matrix = standardized(X, column_moments(X, weights), center=True, scale=True)
    regressions = lasso.Nodewise(matrix, weights, np.arange(X.shape[1]), rule)
    block = regressions.block(regressions.usable)
    return block, regressions.residuals(block[own], np.array(own))


def test_residuals_match_scikit_learn(rng):
    block, (residual,) = residuals(AR(0.5)(rng, 50, 120), lasso.Rule(0.15, 1.0, 0), [7])
    others = np.delete(block, 7, axis=0).T
    theirs = Lasso(
        np.abs(residual @ others).max() / 50, fit_intercept=False, tol=1e-12, max_iter=10**6
    )
    assert residual == pytest.approx(
        block[7] - theirs.fit(others, block[7]).predict(others), abs=1e-7
    )


def test_close_neighbours_are_removed_exactly(rng):
    block, (residual,) = residuals(AR(0.9)(rng, 200, 300), lasso.Rule(0.15, 0.6, 3), [7])
    assert block[[6, 8]] @ residual == pytest.approx(0, abs=1e-8)


def test_shortlists_give_the_same_residuals(rng, monkeypatch):
    X, rule = AR(0.5)(rng, 40, 900), lasso.Rule(0.2, 0.6, 3)
    whole = residuals(X, rule, [0, 450])[1]
    monkeypatch.setattr(lasso, "HELD_ENTRIES", 0)
    monkeypatch.setattr(weighted, "HELD_ENTRIES", 0)
    monkeypatch.setattr(lasso, "_SHORTLIST", 100)
    assert residuals(X, rule, [0, 450])[1] == pytest.approx(whole, abs=1e-7)
