"""Fixtures for the tests of the R bridge."""

import os
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from r_bridge import RUnavailableError, session

#: What CI installs. With PENCI_REQUIRE_R=1 their absence is a failure.
REQUIRED = ("base", "glmnet", "IRkernel", "reticulate", "nbclient")


@cache
def _absence(package):
    try:
        session.require(package)
    except RUnavailableError as error:
        return str(error)
    return None


@pytest.fixture(scope="session")
def lacking():
    """End a test that cannot run without `part`."""

    def end(part, reason):
        if part in REQUIRED and os.environ.get("PENCI_REQUIRE_R") == "1":
            pytest.fail(f"PENCI_REQUIRE_R=1, but {reason}")
        pytest.skip(reason)

    return end


@pytest.fixture(scope="session")
def needs(lacking):
    """End a test unless R runs and has these packages."""

    def check(*packages):
        for package in ("base", *packages):
            if reason := _absence(package):
                lacking(package, reason)

    return check


@pytest.fixture(scope="session")
def simulate():
    """A frame of correlated columns in mixed units, and a response."""

    def data(family="gaussian", n=120, p=6, seed=0):
        rng = np.random.default_rng(seed)
        Z = rng.normal(size=(n, p)) + 0.7 * rng.normal(size=(n, 1))
        eta = Z[:, :3] @ np.array([0.7, -0.5, 0.3])[:p]
        y = {
            "gaussian": 5 + 3 * (eta + rng.normal(size=n)),
            "binomial": 1.0 * (rng.random(n) < expit(eta)),
            "poisson": rng.poisson(np.exp(eta)),
        }[family]
        return pd.DataFrame((Z + 1) * (1 + np.arange(p) % 4)).add_prefix("v"), y

    return data
