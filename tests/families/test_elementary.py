"""The vectorizable exp and log, against the standard library's."""

import math

import numba
import pytest
from hypothesis import given
from hypothesis import strategies as st

from penci.families import elementary


@numba.njit
def exp(x):
    return elementary.exp(x)


@numba.njit
def log(x):
    return elementary.log(x)


@given(st.floats(-708, 708))
def test_exp(x):
    assert exp(x) == pytest.approx(math.exp(x), rel=1e-15 * (2 + abs(x)), abs=0)


@given(st.floats(1e-307, 1e308) | st.floats(0.5, 2))
def test_log(x):
    assert log(x) == pytest.approx(math.log(x), rel=2e-15, abs=0)


def test_what_is_not_finite_is_not_lost():
    assert math.isnan(exp(math.nan))
    assert math.isnan(log(math.nan))
    assert log(math.inf) == math.inf
    assert (exp(-math.inf), exp(math.inf)) == (exp(-708.0), exp(708.0))
