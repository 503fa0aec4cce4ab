"""Every public call in one form, `call(X, y, **options)`, and what holds for all of them."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import penci

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def on_data(function, **fixed):
    def call(X, y, own=None, **options):
        return function(X, y, **{"n_jobs": 1, **fixed, **options, **(own or {})})

    return call


def on_fit(function, **fixed):
    def call(X, y, own=None, **options):
        fit = penci.fit(X, y, n_jobs=1, **options)
        with warnings.catch_warnings():
            # Some methods warn of any lam that was chosen on y, as the default is.
            warnings.filterwarnings("ignore", "lam (was tuned|or the weights were chosen) on y")
            return function(fit, **fixed | (own or {}))

    return call


METHODS = {
    "model": ["exact", "nodewise", "yu2019", "bootstrap"],
    "penalized": ["profile", "lu2017", "yu2019"],
    "selected": ["polyhedral", "randomized"],
}
INTERVALS = {
    f"{target}-{method}": on_fit(penci.confint, target=target, method=method)
    for target, methods in METHODS.items()
    for method in methods
}
SCREENS = {
    f"screen-{method}": on_data(penci.screen, method=method)
    for method in ("subset", "sis", "isis", "dcsis", "scal", "scpe")
}
SAMPLERS = {
    f"sample-{method}": on_fit(penci.sample, size=400 if method != "direct" else 20, method=method)
    for method in ("direct", "mh", "gibbs")
}
CALLS = {
    "fit": on_data(penci.fit),
    "fit-cv": on_data(penci.fit, lam=penci.CV(3)),
    "fit-mcp": on_data(penci.fit, penalty="mcp"),
    "fit-adaptive": on_data(penci.fit, penalty="adaptive"),
    "path": on_data(penci.path, n_lams=8),
    **INTERVALS,
    "bands": on_data(penci.bands, n_lams=3),
    "region-model": on_fit(penci.region),
    "region-penalized": on_fit(penci.region, target="penalized"),
    "joint-model": on_fit(penci.joint_test, terms=[0]),
    "joint-penalized": on_fit(penci.joint_test, terms=[0], target="penalized"),
    **SCREENS,
    "split": on_data(penci.split_confint, n_splits=2),
    **SAMPLERS,
    "tail": on_fit(penci.tail_probability, statistic=0, sigma=8.0, size=600),
    "signs": on_fit(penci.sign_recovery, size=200),
    "mean-set": on_data(penci.mean_set),
    "validate": on_fit(penci.validate),
}
ON_FIT = [name for name, call in CALLS.items() if call.__qualname__.startswith("on_fit")]


def every(names=CALLS, but=()):
    """Parametrize `name` over these calls, but for those that start with one of `but`."""
    return pytest.mark.parametrize("name", [name for name in names if not name.startswith(but)])


def example(family="gaussian", n=60, p=4, seed=1):
    """A frame with columns a, b, c, ..., of which the first two matter."""
    rng = np.random.default_rng(seed)
    names = list("abcdefgh"[:p]) if p <= 8 else [f"g{j}" for j in range(p)]
    X = pd.DataFrame(rng.normal(size=(n, p)), columns=names)
    eta = X.iloc[:, :2] @ np.array([1.2, -0.9])[:p]
    y = {
        "gaussian": eta + rng.normal(size=n),
        "binomial": rng.binomial(1, 1 / (1 + np.exp(-eta))),
        "poisson": rng.poisson(np.exp(eta / 2)),
    }[family]
    return X, pd.Series(y, name="y")


def numbers(result):
    return result.tidy().to_numpy(dtype=float)


def assert_same(result, expected):
    # The solver stops at 1e-8, and standard errors and p-values magnify that.
    np.testing.assert_allclose(numbers(result), numbers(expected), rtol=1e-5, atol=1e-6)


def assert_presentable(result):
    """A summary can be made, and a NaN comes with a note."""
    assert result.summary()
    if np.isnan(numbers(result)).any():
        reasons = "NA if", "no interval", "no score", "ot identified", "Separation", "no estimate"
        text = " ".join(result.summary().split())
        assert any(reason in text for reason in reasons), text


@every()
def test_a_result_survives_pickling_and_leaves_its_inputs_alone(name):
    X, y = example()
    result = CALLS[name](X, y)
    pd.testing.assert_frame_equal(X, example()[0])
    pd.testing.assert_series_equal(y, example()[1])
    assert_presentable(result)
    assert all((result._repr_html_(), result.to_latex(), result.to_markdown()))
    assert pickle.loads(pickle.dumps(result)).summary() == result.summary()
    assert pickle.loads(pickle.dumps(result.summary())) == result.summary()
