"""Fixtures that tests in every folder share."""

import json
import os
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

from validation.study import data_file

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="module")
def _close_figures():
    """matplotlib warns once twenty are open, in whichever test comes next."""
    yield
    plt.close("all")


@pytest.fixture
def rng():
    return np.random.default_rng(20260101)


@pytest.fixture(scope="session")
def shared_file():
    """The path of a public data set. The test is skipped where it is absent."""

    def find(name):
        return data_file(name) or pytest.skip(f"{name} was not found; set PENCI_DATA to its folder")

    return find


@pytest.fixture(scope="session")
def dataset(shared_file):
    return lambda name: pd.read_csv(shared_file(name))


@pytest.fixture(scope="session")
def r_outputs():
    """What glmnet, ncvreg, SIS and selectiveInference returned for simulated inputs."""
    return json.loads((Path(__file__).parent / "data" / "r_outputs.json").read_text("utf-8"))


@pytest.fixture(scope="session")
def r_session():
    """R, with a package that is a test's reference. Where it is absent the test is skipped."""
    from r_bridge import RUnavailableError, session

    def having(package):
        try:
            session.require(package)
        except RUnavailableError as error:
            if os.environ.get("PENCI_REQUIRE_R"):
                raise
            pytest.skip(str(error))
        return session

    return having


@pytest.fixture(scope="session")
def r_session_if_any():
    """The same for a package that CI does not install, whose absence is never a failure."""
    from r_bridge import RUnavailableError, session

    def having(package):
        try:
            session.require(package)
        except RUnavailableError as error:
            pytest.skip(str(error))
        return session

    return having
