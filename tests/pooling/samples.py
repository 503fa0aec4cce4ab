"""Imputed copies that do not depend on `penci.impute`."""

import numpy as np
import pandas as pd


def table(n=160, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(n, 4)), columns=list("abce"))
    frame["g"] = rng.choice(["low", "mid", "top"], n)
    eta = 0.7 * frame["a"] + 0.4 * frame["b"] + 0.5 * (frame["g"] == "top")
    time, end = rng.exponential(np.exp(-eta)), rng.uniform(0.5, 4, n)
    return frame.assign(
        y=eta + rng.normal(size=n),
        yes=1 * (rng.logistic(size=n) < eta),
        count=rng.poisson(np.exp(eta) * rng.gamma(3, 1 / 3, n)),
        kind=np.array(list("ABC"))[np.digitize(eta + rng.logistic(size=n), [-0.5, 0.8])],
        time=np.ceil(np.minimum(time, end) * 10) / 10,
        died=1 * (time <= end),
        site=np.arange(n) % 25,
        ward=rng.choice(["north", "south"], n),
        weight=rng.uniform(0.5, 2, n),
        shift=rng.normal(0, 0.2, n),
    )


def with_gaps(frame):
    return frame.assign(b=frame["b"].mask(frame.index % 4 == 0))


def filled(frame, m, seed=1, spread=0.7):
    """A quarter of b, and a seventh of g, differ between the copies."""
    rng, n = np.random.default_rng(seed), len(frame)
    return [
        frame.assign(
            b=frame["b"] + spread * rng.normal(size=n) * (frame.index % 4 == 0),
            g=frame["g"].where(frame.index % 7 > 0, rng.permutation(frame["g"])),
        )
        for _ in range(m)
    ]


LEFT = {
    "gaussian": "y",
    "binomial": "yes",
    "poisson": "count",
    "negbin": "count",
    "multinomial": "kind",
    "cox": "Surv(time, died)",
}


def words(text):
    return " ".join(str(text).split())
