"""Verdicts on made-up answers whose truth is known. These need no R."""

from dataclasses import replace

import numpy as np
import pytest

import penci
from r_bridge.packages.common import Answer
from r_bridge.verdicts import tabulate

#: Two standardized columns with correlation 0.9, whose scores at zero are 2 and 1.95.
BASIS = np.array([[1, 1, -1, -1], [1, -1, 1, -1]], dtype=float).T
GRAM = np.array([[1, 0.9], [0.9, 1]])
X = BASIS @ np.linalg.cholesky(GRAM).T
Y = X @ np.linalg.solve(GRAM, [2, 1.95])


def judge(path, coef, **changes):
    answer = Answer.exact(path.lams, np.zeros(1), np.array([coef], dtype=float))
    return tabulate(path, replace(answer, **changes), 1e-6).iloc[0]


@pytest.fixture(scope="module")
def mcp():
    """Either column alone, unshrunk, is a local minimum. The first is the better one."""
    return penci.path(X, Y, penalty="mcp", lams=[0.5])


def test_the_same_point_agrees(mcp):
    assert judge(mcp, [2, 0])["verdict"] == "agree"


def test_another_local_minimum_is_not_an_error(mcp):
    row = judge(mcp, [0, 1.95])
    assert row[["verdict", "lower"]].tolist() == ["another local minimum", "penci"]
    assert row[["only_penci", "only_r"]].tolist() == ["x0", "x1"]
    assert row["objective_r"] - row["objective_penci"] == pytest.approx((2**2 - 1.95**2) / 2)


def test_the_saddle_between_them_is(mcp):
    row = judge(mcp, np.linalg.solve(GRAM - np.eye(2) / 3, [1.5, 1.45]))
    assert row["kkt_r"] < 1e-12
    assert row["verdict"] == "R is wrong"


def test_the_side_that_is_not_stationary_is_named(mcp):
    spoilt = replace(mcp, sparse_coef=mcp.sparse_coef * 1.001)
    assert judge(mcp, [2.001, 0])["verdict"] == "R is wrong"
    assert judge(spoilt, [2, 0])["verdict"] == "penci is wrong"
    assert judge(spoilt, [1.9, 0])["verdict"] == "both are wrong"
    assert judge(mcp, [2.001, 0], converged=np.array([False]))["verdict"] == "not converged"
    assert judge(spoilt, [2, 0], clipped=np.array([True]))["verdict"] == "penci is wrong"


def test_identical_columns_may_share_a_coefficient():
    path = penci.path(X[:, [0, 0]], Y, lams=[0.5])
    assert judge(path, [0.4, 1.1])["verdict"] == "same minimum"


def test_a_lam_that_r_did_not_reach():
    path = penci.path(X, Y, lams=[3, 0.5])
    table = tabulate(path, Answer.exact(path.lams, np.zeros(1), np.zeros((1, 2))), 1e-6)
    assert table["verdict"].tolist() == ["agree", "not reached by R"]
