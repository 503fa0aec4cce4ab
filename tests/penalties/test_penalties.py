"""Thresholds and derivatives, against the penalties' definitions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import penci


def scad(t, lam, gamma=3.7):
    middle = (2 * gamma * lam * t - t**2 - lam**2) / (2 * (gamma - 1))
    return np.select([t <= lam, t <= gamma * lam], [lam * t, middle], lam**2 * (gamma + 1) / 2)


DEFINITIONS = [
    (penci.Lasso(), lambda t, lam: lam * t),
    (penci.ElasticNet(0.3), lambda t, lam: lam * (0.3 * t + 0.35 * t**2)),
    (penci.MCP(2), lambda t, lam: np.where(t < 2 * lam, lam * t - t**2 / 4, lam**2)),
    (penci.SCAD(), scad),
    (penci.Log(0.5), lambda t, lam: lam * np.log(1 + 0.5 * t) / np.log(1.5)),
    (penci.Log(20), lambda t, lam: lam * np.log(1 + 20 * t) / np.log(21)),
    (penci.TransformedL1(3), lambda t, lam: lam * 4 * t / (3 + t)),
    (penci.TransformedL1(0.1), lambda t, lam: lam * 1.1 * t / (0.1 + t)),
]


@pytest.mark.parametrize(("penalty", "definition"), DEFINITIONS)
@given(center=st.floats(-6, 6), lam=st.floats(0.01, 2), curvature=st.floats(0.05, 3))
def test_no_point_of_a_fine_grid_beats_the_threshold(penalty, definition, center, lam, curvature):
    def objective(b):
        return curvature * (b - center) ** 2 / 2 + definition(np.abs(b), lam)

    best = objective(np.linspace(0, center, 50_001)).min()
    assert objective(penalty.threshold(center, lam, curvature)) <= best + 1e-12


@pytest.mark.parametrize(("penalty", "definition"), DEFINITIONS)
def test_value_slope_and_bend_follow_the_definition(penalty, definition):
    t, lam, h = np.array([0.2, 0.9, 1.3, 4.0]), 0.7, 1e-4
    below, at, above = (definition(t + step, lam) for step in (-h, 0, h))
    assert penalty.value(-t, lam) == pytest.approx(at)
    assert penalty._kernel.slope(t, lam) == pytest.approx((above - below) / (2 * h), abs=1e-6)
    assert penalty._kernel.second_derivative(t, lam) == pytest.approx(
        (above - 2 * at + below) / h**2, abs=1e-4
    )


@pytest.mark.parametrize(
    ("make", "value"),
    [(penci.MCP, 1), (penci.SCAD, 2), (penci.ElasticNet, 1.5), (penci.Log, 0), (penci.MCP, "3")],
)
def test_parameters_out_of_range_are_refused(make, value):
    with pytest.raises(penci.InputError, match="must be"):
        make(value)
