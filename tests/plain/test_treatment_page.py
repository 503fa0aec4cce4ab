"""Treatment effects with many covariates agree with a plain version, written from the manual."""

import numpy as np
import pytest

import penci
from penci.fitting.resampling import deal_rows
from tests.plain import common, treatment

pytestmark = pytest.mark.filterwarnings("ignore::penci.PenciWarning")


def problem(rng, n, p, count, is_weighted, keep, tilt, among):
    X = rng.normal(size=(n, p)) * rng.uniform(0.5, 3, p)
    w = rng.uniform(0.5, 2, n) if is_weighted else np.ones(n)
    x = common.standardize(X, w := w / w.sum())[0]
    arm = np.argmax(np.outer(tilt * x[:, 1], range(count)) + rng.gumbel(size=(n, count)), axis=1)
    y = x[:, :3].sum(axis=1) + arm * (1 + x[:, 0]) + rng.normal(size=n)
    fit = penci.fit(np.column_stack([X, arm]), y, weights=w, weight_type="sampling", keep=keep)
    arms = np.arange(count)[:, None] == arm
    t = w if among is None else w * arms[among] / w[arms[among]].sum()
    return fit, (x, y, arms, w, t, keep)


def assert_agree(effect, expected):
    found = effect.tidy().dropna()[["estimate", "std_error"]].T
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("n", "count", "is_weighted", "keep"),
    [(90, 2, False, []), (120, 3, True, [5]), (36, 2, True, [0, 1])],  # the last shares its slope
)
def test_a_trial(rng, n, count, is_weighted, keep):
    fit, data = problem(rng, n, 100, count, is_weighted, keep, 0, None)
    folds = deal_rows(fit._model.design, 50, np.random.default_rng(0))
    assert_agree(penci.treatment_effect(fit, 100, randomized=True), treatment.trial(*data, folds))


@pytest.mark.parametrize(
    ("n", "p", "count", "is_weighted", "keep", "among", "assume"),
    [
        (120, 150, 2, False, [], None, None),
        (200, 30, 2, True, [5], 1, None),
        (180, 60, 3, True, [], 2, None),
        (60, 80, 2, False, [3, 4, 5, 6, 7, 8], None, None),  # no room for each arm's own slopes
        (120, 150, 2, True, [5], 1, "sparse"),
    ],
)
def test_an_observational_study(rng, n, p, count, is_weighted, keep, among, assume):
    fit, data = problem(rng, n, p, count, is_weighted, keep, 0.8, among)
    effect = penci.treatment_effect(fit, p, among=among or "all", assume=assume)
    assert_agree(effect, treatment.study(*data, among, assume is not None))
