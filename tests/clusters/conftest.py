import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def sites(rng):
    """Fourteen uneven sites, which share their x0 and part of their noise."""
    site = np.repeat(np.arange(14), rng.integers(8, 40, 14))
    frame = pd.DataFrame(rng.normal(size=(site.size, 4))).add_prefix("x")
    frame["x0"] = rng.normal(size=14)[site]
    eta = 0.5 * frame["x0"] + frame["x1"] + 0.7 * rng.normal(size=14)[site]
    time, end = rng.exponential(np.exp(-eta)), rng.exponential(3, site.size)
    return frame.assign(
        site=[f"site {k}" for k in site],
        y=eta + rng.normal(size=site.size),
        ill=rng.logistic(size=site.size) < eta,
        grade=np.digitize(eta + rng.logistic(size=site.size), [-1, 1]),
        time=np.minimum(time, end),
        died=time <= end,
    )
