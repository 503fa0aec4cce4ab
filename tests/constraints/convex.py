"""Random constrained problems, and their solutions by Clarabel, a general convex solver."""

from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import optimize, sparse, special

import penci
from tests.responses import response

FAMILIES = ("gaussian", "binomial", "poisson", "cox")
KINDS = ("sum to zero", "rising", "sum to one", "random", "mixed", "repeated")


@dataclass
class Case:
    X: np.ndarray
    y: object
    A: np.ndarray
    low: np.ndarray
    high: np.ndarray
    options: dict

    @property
    def constraints(self):
        return optimize.LinearConstraint(self.A, self.low, self.high)

    def fit(self, **options):
        return penci.fit(self.X, self.y, constraints=self.constraints, **self.options | options)


def _rows(kind, p, unit, rng):
    """Weights and limits, for coefficients of about the size `unit`."""
    if kind == "sum to zero":
        return np.ones((1, p)), [0.0], [0.0]
    if kind == "sum to one":
        return np.ones((1, p)), [unit.min()], [unit.min()]
    if kind == "rising":
        count = min(p, 8) - 1
        return np.diff(np.eye(p), axis=0)[:count], np.zeros(count), np.full(count, np.inf)
    count = rng.integers(2, 6)
    A = rng.normal(size=(count, p)) * (rng.random((count, p)) < 0.5) / unit
    A[:, 0] += ~A.any(axis=1) / unit[0]
    inside = A @ (0.15 * unit * rng.normal(size=p))
    low, high = inside - rng.exponential(0.1, count), inside + rng.exponential(0.1, count)
    low[rng.random(count) < 0.4] = -np.inf
    if kind != "random":
        low[0] = high[0] = inside[0]
    if kind == "repeated":
        return np.vstack([A, -2 * A]), np.append(low, -2 * high), np.append(high, -2 * low)
    return A, low, high


def draw(seed):
    rng = np.random.default_rng([26, seed])
    family, kind = FAMILIES[seed % 4], KINDS[seed // 4 % 6]
    n, p = (25, 32) if rng.random() < 0.2 else (90, int(rng.integers(5, 14)))
    unit = np.exp(rng.normal(size=p) * rng.choice([0.0, 0.5, 1.5]))
    Z = rng.normal(size=(n, p)) + rng.choice([0.0, 1.0]) * rng.normal(size=(n, 1))
    y = response(family, Z[:, :4] @ [0.6, -0.5, 0.4, -0.3], rng)
    options = {"family": family, "lam": rng.choice([0.02, 0.06, 0.15, 0.4])}
    options["penalty"] = [
        penci.Lasso(),
        penci.ElasticNet(0.6),
        penci.AdaptiveLasso(initial=unit * rng.uniform(0.3, 2, p)),
    ][rng.integers(3)]
    extras = {
        "weights": rng.uniform(0.3, 2, n),
        "offset": 0.3 * rng.normal(size=n),
        "keep": [1],
        "standardize": False,
        "lower": -0.4 * unit,
        **({"strata": rng.integers(2, size=n)} if family == "cox" else {"intercept": False}),
    }
    options |= {name: value for name, value in extras.items() if rng.random() < 0.3}
    A, low, high = _rows(kind, p, unit, rng)
    return Case((Z + rng.normal(size=p)) / unit, y, A, np.array(low), np.array(high), options)


def _derivatives(case, eta, w):
    """The gradient and the Hessian in eta of the mean negative log-likelihood."""
    family, y = case.options["family"], case.y
    if family != "cox":
        mean = {"gaussian": eta, "binomial": special.expit(eta), "poisson": np.exp(eta)}[family]
        variance = {"gaussian": 1.0, "binomial": mean * (1 - mean), "poisson": mean}[family]
        return w * (mean - y), np.diag(w * variance)
    strata = case.options.get("strata", np.zeros(eta.size))
    risk = (y.time >= y.time[:, None]) * (strata == strata[:, None]) * w * np.exp(eta)
    chances, dying = risk / risk.sum(axis=1, keepdims=True), w * y.event
    return dying @ chances - dying, np.diag(dying @ chances) - chances.T * dying @ chances


def quadratic_program(P, q, rows, low, high):
    """Minimize x'P x / 2 + q'x while low <= rows @ x <= high."""
    equal = low == high
    above, below = np.isfinite(low) & ~equal, np.isfinite(high) & ~equal
    A = sparse.csc_matrix(np.vstack([rows[equal], -rows[above], rows[below]]))
    limits = np.concatenate([low[equal], -low[above], high[below]])
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(limits.size - equal.sum())]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-14
    solver = clarabel.DefaultSolver(sparse.csc_matrix(np.triu(P)), q, A, limits, cones, settings)
    return np.array(solver.solve().x)


def solve(case):
    """The coefficients times their columns' spreads, and those spreads.

    Each of Newton's steps is a program in the intercept, the coefficients and their sizes.
    """
    options, (n, p) = case.options, case.X.shape
    w = options.get("weights", np.ones(n)) / np.sum(options.get("weights", np.ones(n)))
    level = options.get("intercept", options["family"] != "cox")
    spread = np.sqrt(w @ (case.X - w @ case.X) ** 2)
    Z = (case.X - options.get("intercept", True) * (w @ case.X)) / spread
    Z = np.column_stack([np.full(n, level), Z, np.zeros((n, p))])
    scale = np.ones(p) if options.get("standardize", True) else 1 / spread
    penalty, lams = options["penalty"], np.full(p, options["lam"])
    if isinstance(penalty, penci.AdaptiveLasso):
        lams /= np.abs(penalty.initial) * spread * scale
    lams[options.get("keep", [])] = 0.0
    share, zeros = getattr(penalty, "l1_ratio", 1.0), np.zeros(p)
    ridge = np.diag([not level, *((1 - share) * lams * scale**2), *(lams == 0)])
    lasso = np.concatenate([[0.0], zeros, share * lams * scale])

    coef, sizes = np.eye(p, 2 * p + 1, 1), np.eye(p, 2 * p + 1, p + 1)
    length = np.abs(case.A / spread).max(axis=1)
    shown = [(sizes - coef)[lams > 0], (sizes + coef)[lams > 0]]
    rows = np.vstack([case.A / spread / length[:, None] @ coef, coef, *shown])
    least = options.get("lower", -np.inf) * spread
    low = np.concatenate([case.low / length, least, np.zeros(2 * np.sum(lams > 0))])
    high = np.append(case.high / length, np.full(low.size - length.size, np.inf))
    x = np.zeros(2 * p + 1)
    for step in range(100):
        gradient, hessian = _derivatives(case, options.get("offset", 0) + Z @ x, w)
        P = Z.T @ hessian @ Z
        move = quadratic_program(P + ridge, gradient @ Z - P @ x + lasso, rows, low, high) - x
        x += move if step > 3 else move / 2
        if np.abs(move).max() < 1e-9:
            break
    return coef @ x, spread
