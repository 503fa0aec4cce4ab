"""A whole number given as a float, as R gives it, is a count in every public call."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import penci
from penci.sklearn import PenalizedRegressor, Screener

X = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 4)), columns=list("abcd"))
y = X["a"] + np.random.default_rng(1).normal(size=60)
GAPPY = X.mask(X > 1.8)


@cache
def fit():
    return penci.fit(X, y, lam=0.2)


def jobs(n):
    return {"seed": n(2), "n_jobs": n(1)}


CALLS = {
    "fit": lambda n: penci.fit(X, y, lam=penci.CV(n(3)), max_iter=n(99), **jobs(n)),
    "path": lambda n: penci.path(X, y, n_lams=n(5), **jobs(n)),
    "confint": lambda n: penci.confint(fit(), simultaneous=True, **jobs(n)),
    "bands": lambda n: penci.bands(X, y, n_lams=n(4), **jobs(n)),
    "split": lambda n: penci.split_confint(X, y, n_splits=n(3), size=n(2), **jobs(n)),
    "screen": lambda n: penci.screen(X, y, method="isis", size=n(2), **jobs(n)),
    "discover": lambda n: penci.discover(X, y, method="stability", n_splits=n(4), **jobs(n)),
    "effects": lambda n: penci.effects(fit(), "a", **jobs(n)),
    "predictions": lambda n: penci.predictions(fit(), X[:2], **jobs(n)),
    "joint_test": lambda n: penci.joint_test(fit(), ["a", "b"], **jobs(n)),
    "region": lambda n: penci.region(fit(), ["a", "b"], n_jobs=n(1)),
    "mean_set": lambda n: penci.mean_set(X, y, **jobs(n)),
    "sample": lambda n: penci.sample(fit(), size=n(50), chains=n(2), **jobs(n)),
    "sign_recovery": lambda n: penci.sign_recovery(fit(), size=n(50), seed=n(2)),
    "tail": lambda n: penci.tail_probability(fit(), "a", size=n(200), seed=n(2)),
    "scal": lambda n: penci.screen(X, y, method="scal", keep="a", s0=n(1)),
    "table": lambda n: penci.table(penci.confint(fit()), digits=n(3)),
    "impute": lambda n: penci.impute(GAPPY, m=n(2), **jobs(n)),
    "trial": lambda n: penci.datasets.trial(n(30), seed=n(2)),
    "genes": lambda n: penci.datasets.genes(n(20), n(200), seed=n(2)),
    "regressor": lambda n: PenalizedRegressor(lam="cv", **jobs(n)).fit(X, y).coef_,
    "screener": lambda n: Screener(size=n(2), **jobs(n)).fit_transform(X, y),
}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.filterwarnings("ignore::penci.PenciWarning")
def test_a_float_gives_what_an_int_does(name):
    assert str(CALLS[name](float)) == str(CALLS[name](int))


def test_rows_of_a_file_are_counted_by_floats(tmp_path):
    (path := tmp_path / "data.csv").write_text("a,b\n1,2\n3,4\n5,6\n")
    found = penci.read(path, header_row=1.0, skip_footer=1.0)
    assert found.to_dict("list") == {"a": [1, 3], "b": [2, 4]}


def test_a_fraction_is_no_count():
    for call in (lambda: penci.CV(2.5), lambda: penci.fit(X, y, n_jobs=1.5)):
        with pytest.raises(penci.InputError, match="whole number"):
            call()


def test_impute_refuses_integer_na():
    with pytest.raises(penci.InputError, match="R's integer NA"):
        penci.impute(X.mask(X > 1.8, -(2**31)))
