"""The bias-reduced Cox fit, written from docs/bias-reduced.md alone and in its notation."""

import numpy as np
import pandas as pd
from scipy import optimize


class RiskSets:
    """One risk set for each event. The matrices have a row for each, and a column per subject."""

    def __init__(self, time, event, strata, ties):
        failures = np.flatnonzero(event)
        t, stratum = time[failures, None], strata[failures, None]
        self.present = (strata == stratum) & (time >= t)
        failed = (strata == stratum) & (time == t) & event
        self.dN = failed / failed.sum(axis=1, keepdims=True)
        tied = failed[:, failures]
        # Efron's method takes a further equal part of the tied subjects out of each risk set.
        earlier_ties = np.tril(tied, -1).sum(axis=1, keepdims=True)
        self.at_risk = self.present - (earlier_ties * self.dN if ties == "efron" else 0)
        self.past = (t > t.T) + (t == t.T) / 2


def increments(X, b, sets):
    """z; dH; and the dH that a subject would have if wholly in the risk set."""
    risk = np.exp(X @ b)
    hazard = risk / (sets.at_risk @ risk)[:, None]
    dH = sets.at_risk * hazard
    return X - (dH @ X)[:, None], dH, sets.present * hazard


def inverse_information(z, dH):
    return np.linalg.inv(np.einsum("tij,tik,ti->jk", z, z, dH))


def equations(b, X, sets):
    z, dH, whole_dH = increments(X, b, sets)
    zV = z @ inverse_information(z, dH)
    steps = z * dH[:, :, None]
    A = np.einsum("ts,sij->tij", sets.past, z * whole_dH[:, :, None])
    score = np.einsum("tij,ti->j", z, sets.dN)
    firth = np.einsum("tij,ti->j", steps, np.sum(zV * z, axis=2)) / 2
    feedback = np.einsum("tij,ti->j", steps, np.sum(zV * A, axis=2))
    return score + firth - feedback


def standard_errors(X, b, sets, strata):
    n, p = X.shape
    z, dH, _ = increments(X, b, sets)
    V = inverse_information(z, dH)
    residuals = np.einsum("tij,ti->ij", z, sets.dN - dH)
    centred = X - np.array([X[strata == stratum].mean(axis=0) for stratum in strata])
    hessian = np.diag(dH.sum(axis=0)) - dH.T @ dH
    h = np.clip(np.sum(centred @ V * (hessian @ centred), axis=1), 0, 0.9)
    shares = residuals @ V / (1 - h[:, None]) ** 0.75
    least = np.diag(V) * np.sqrt(n / (n - p))
    return np.sqrt(np.maximum(np.sum(shares**2, axis=0), least)), np.sqrt(least)


def estimates(X, time, event, strata=None, ties="efron"):
    """A table of the estimates, their standard errors, and the least that those may be."""
    strata = np.zeros(len(X)) if strata is None else strata
    sets = RiskSets(time, event, strata, ties)
    b = optimize.root(equations, np.zeros(X.shape[1]), args=(X, sets), tol=1e-13).x
    assert np.abs(equations(b, X, sets)).max() < 1e-10
    error, least = standard_errors(X, b, sets, strata)
    return pd.DataFrame({"estimate": b, "std_error": error, "least": least})
