"""A response of any family, for tests that run through them all."""

import numpy as np

import penci


def response(family, eta, rng):
    if family == "gaussian":
        return eta + rng.normal(size=eta.size)
    if family == "binomial":
        return 1.0 * (rng.logistic(size=eta.size) < eta)
    if family == "cox":
        time, end = rng.exponential(np.exp(-eta)), rng.uniform(0, 4, eta.size)
        return penci.Surv(np.minimum(time, end), time <= end)
    if family == "multinomial":
        return np.argmax(np.outer(eta, [0, 1, -0.5]) + rng.gumbel(size=(eta.size, 3)), axis=1)
    if family == "negbin":
        return 1.0 * rng.poisson(rng.gamma(2.0, np.exp(eta) / 2))
    if family == "gamma":
        return rng.gamma(2.0, np.exp(eta) / 2)
    return 1.0 * rng.poisson(np.exp(eta))
