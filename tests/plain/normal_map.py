"""Steps 1 to 3 of the normal map, written from docs/normal-map.md alone and in its notation."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from tests.plain import common


@dataclass
class Penalty:
    """A penalty whose slope at |b| is `level + curvature * |b|` on each of a few pieces."""

    pieces: list  # of (start, end, level, curvature)
    ridge: bool = False

    def piece(self, size):
        return next(piece for piece in self.pieces if size <= piece[1])

    def slope(self, size):
        _, _, level, curvature = self.piece(size)
        return level + curvature * size

    def curvature(self, size):
        return self.piece(size)[3]

    def gap(self, size):
        """The distance to zero, or to a nearer point at which the curvature jumps."""
        return min(abs(size - start) for start, *_ in self.pieces) if self.slope(0) else np.inf

    def threshold(self, u, h):
        """The minimizer of h (beta - u)² / 2 + P(|beta|), if that is convex."""
        for start, end, level, curvature in self.pieces:
            assert h + curvature > 0, "The threshold jumps."
            size = (h * abs(u) - level) / (h + curvature)
            if size <= end:
                return np.sign(u) * max(size, start)
        raise ValueError("The last piece must have no end.")


UNPENALIZED = Penalty([(0, np.inf, 0, 0)])


def elastic_net(lam, l1_ratio=0.5):
    return Penalty([(0, np.inf, lam * l1_ratio, lam * (1 - l1_ratio))], ridge=l1_ratio < 1)


def lasso(lam):
    return elastic_net(lam, l1_ratio=1)


def mcp(lam, gamma):
    return Penalty([(0, gamma * lam, lam, -1 / gamma), (gamma * lam, np.inf, 0, 0)])


def scad(lam, gamma):
    falling = (lam, gamma * lam, gamma * lam / (gamma - 1), -1 / (gamma - 1))
    return Penalty([(0, lam, lam, 0), falling, (gamma * lam, np.inf, 0, 0)])


class Fit:
    """The page's notation. Column 0 is the intercept."""

    def __init__(self, x, y, b, family, penalties, w, offset, cluster):
        self.x, self.b, self.P, self.w, self.cluster = x, b, penalties, w, cluster
        self.n, self.p = x.shape
        mu = common.mean(family, x @ b + offset)
        self.r, self.v = y - mu, common.variance(family, mu)
        self.g = x.T @ (w * self.r)
        self.H = x.T * (w * self.v) @ x
        sizes = list(zip(penalties, np.abs(b), strict=True))
        self.slope = np.array([P.slope(size) for P, size in sizes])
        self.curvature = np.array([P.curvature(size) for P, size in sizes])
        self.active = (b != 0) | np.array([P is UNPENALIZED for P in penalties])
        self.A = np.flatnonzero(self.active)
        self.J = self.H + np.diag(self.curvature)
        self.J_inverse = np.linalg.inv(self.J[np.ix_(self.A, self.A)])


# 1. Each row's share of the error


def errors(fit):
    """E, with a row for each column."""
    sign = np.sign(np.where(fit.b != 0, fit.b, fit.g))
    of_scale = (sign * fit.slope + fit.b * fit.curvature) / 2
    centred = fit.x - fit.w @ fit.x
    E = (fit.w[:, None] * (fit.x * fit.r[:, None] - of_scale * centred**2)).T
    return E - np.outer(E.sum(axis=1), fit.w)


def response(fit):
    """The matrix that takes E to the shares R, and the columns x to x-tilde."""
    matrix = np.eye(fit.p)
    matrix[:, fit.A] = -fit.H[:, fit.A] @ fit.J_inverse
    matrix[np.ix_(fit.A, fit.A)] = fit.J_inverse
    return matrix


def spare_rows(fit):
    least = fit.n / 2 if any(P.ridge for P in fit.P) else 0
    return max(fit.n - len(fit.A), least)


def inflated(fit, shares):
    shares = shares * np.sqrt(fit.n / spare_rows(fit))
    if fit.cluster is None:
        return shares
    sums = np.stack([shares[..., g].sum(axis=-1) for g in common.members(fit.cluster)], axis=-1)
    G = sums.shape[-1]
    return sums * np.sqrt(G / (G - 1))


# 2. The interval


def couplings(fit):
    """T."""
    across = fit.J_inverse @ fit.H[fit.A]
    T = fit.H - fit.H[:, fit.A] @ across
    T[fit.A], T[:, fit.A] = across, across.T
    T[np.ix_(fit.A, fit.A)] = fit.J_inverse
    return T


def leverage_widening(fit, shares):
    """Gamma, from shares that are not yet inflated."""
    if fit.cluster is not None:
        return 1
    xA = fit.x[:, fit.A]
    L = np.minimum(fit.w * fit.v * np.diag(xA @ fit.J_inverse @ xA.T), 0.9)
    return max(np.linalg.norm(shares / (1 - L)) / np.linalg.norm(inflated(fit, shares)), 1)


def radius(fit, row, level):
    """Gamma times t, for a row of the response matrix."""
    S = fit.w * np.sqrt(fit.v) * (fit.x @ row)
    df = common.satterthwaite(S, fit.cluster, spare_rows(fit))
    return leverage_widening(fit, row @ errors(fit)) * stats.t.ppf((1 + level) / 2, df)


def pivot_interval(fit, j, T_jj, norm, reach):
    """The standard error and the two ends, where norm is that of R_j and reach is gamma t."""
    if fit.active[j]:
        h = 1 / T_jj - fit.curvature[j]
        error = norm / (T_jj * h)
    else:
        h = T_jj
        error = norm / h
    u = fit.b[j] + fit.g[j] / h
    return error, [fit.P[j].threshold(u + side * reach * error, h) for side in (-1, 1)]


# 3. The widening for neighbours near their kinks


def distances(fit, norms):
    """D."""
    gaps = [
        fit.P[k].gap(abs(fit.b[k])) if fit.active[k] else fit.slope[k] - abs(fit.g[k])
        for k in range(fit.p)
    ]
    return np.array(gaps) / norms


def considered(fit):
    inactive = np.flatnonzero(~fit.active)
    likeliest = sorted(inactive, key=lambda k: -abs(fit.g[k]) / fit.slope[k])
    return [*fit.A, *likeliest[:150]]


def neighbours(fit, j, T, D):
    columns = considered(fit)
    near = [k for k in columns if k != j and D[k] < 5] if j in columns else []
    return sorted(near, key=lambda k: -abs(T[j, k]) * np.exp(-(D[k] ** 2) / 4) / T[k, k] ** 0.5)[
        :10
    ]


def kink_widening(fit, j, N, T, D):
    total = 0
    for k in N:
        C = T[j, k] ** 2 / T[k, k]
        rho = C / T[j, j] if fit.active[j] == fit.active[k] else C / (T[j, j] + C)
        total += rho * np.exp(-(D[k] ** 2) / 8)
    return 1 + 0.1 * min(8 * total, 1)


class LocalProblem:
    """The coefficients of M as a function of the error. Column j comes first."""

    def __init__(self, fit, M):
        others = [k for k in fit.A if k not in M]
        adjust = fit.H[np.ix_(M, others)] @ np.linalg.inv(fit.J[np.ix_(others, others)])
        E = inflated(fit, errors(fit))
        self.Q = fit.H[np.ix_(M, M)] - adjust @ fit.H[np.ix_(others, M)]
        self.Xi = E[M] - adjust @ E[others]
        self.b, self.g, self.P = fit.b[M], fit.g[M], [fit.P[k] for k in M]

    def solve(self, epsilon):
        """The coefficients by coordinate descent, and the score of j there."""
        beta, score = self.b.copy(), self.g + self.Xi @ epsilon
        for _ in range(10_000):
            before = beta.copy()
            for k, P in enumerate(self.P):
                new = P.threshold(beta[k] + score[k] / self.Q[k, k], self.Q[k, k])
                score -= self.Q[k] * (new - beta[k])
                beta[k] = new
            if np.abs(beta - before).max() < 1e-12:
                return beta, score[0]
        raise RuntimeError("Coordinate descent did not converge.")

    def steepest(self, free, beta):
        """The unit error that raises b_j most, with the curvatures that hold at beta."""
        free = np.flatnonzero([True, *free[1:]])
        curvature = [0] + [self.P[k].curvature(abs(beta[k])) for k in free[1:]]
        J = self.Q[np.ix_(free, free)] + np.diag(curvature)
        epsilon = np.linalg.inv(J)[0] @ self.Xi[free]
        return epsilon / np.linalg.norm(epsilon)


def starts(problem):
    present = problem.b != 0
    flips = np.eye(len(present), dtype=bool)[1:]
    return [present, *(present ^ flips), np.ones_like(present)]


def search(problem, side, length):
    """The lower end of the range of b_j if side is -1, and the upper if it is 1."""

    def steepest(free, beta):
        return side * length * problem.steepest(free, beta)

    def attempt(epsilon):
        beta, score = problem.solve(epsilon)
        return (side * beta[0], side * score if beta[0] == 0 else 0), epsilon, beta

    met = []
    for free in starts(problem):
        last, beta = (-np.inf, 0), problem.b
        for _ in range(3):
            gain, epsilon, beta = attempt(steepest(free, beta))
            if gain <= last:
                break
            met.append((gain, epsilon, beta))
            last, free = gain, beta != 0

    best, epsilon, beta = max(met, key=lambda found: found[0])
    for i in range(1, 9):
        epsilon = epsilon + steepest(beta != 0, beta) / (i + 1)
        gain, epsilon, beta = attempt(epsilon * length / np.linalg.norm(epsilon))
        if np.allclose(gain, best, rtol=0, atol=1e-10):
            break
        best = max(best, gain)
    return side * best[0]


def term(fit, j, level):
    matrix, T = response(fit), couplings(fit)
    norms = np.linalg.norm(inflated(fit, matrix @ errors(fit)), axis=1)
    reach = radius(fit, matrix[j], level)
    error, plain = pivot_interval(fit, j, T[j, j], norms[j], reach)
    D = distances(fit, norms)
    ends = plain
    if N := neighbours(fit, j, T, D):
        problem, length = LocalProblem(fit, [j, *N]), reach * kink_widening(fit, j, N, T, D)
        ends = [search(problem, side, length) for side in (-1, 1)]
    names = ["std_error", "conf_low", "conf_high", "step_2_low", "step_2_high"]
    return pd.Series([error, *ends, *plain], index=names)


def intervals(
    X,
    y,
    coef,
    penalty,
    family="gaussian",
    keep=(),
    weights=None,
    offset=None,
    cluster=None,
    level=0.95,
    rows=None,
):
    """A table of intervals, with those of step 2 beside them.

    The intercept is number 0 in `coef` and in `rows`, which picks the intervals to compute.
    """
    n, p = X.shape
    w = np.full(n, 1 / n) if weights is None else weights / weights.sum()
    offset = np.zeros(n) if offset is None else offset
    penalties = [UNPENALIZED] + [UNPENALIZED if j in keep else penalty for j in range(p)]
    # Scaling without centring keeps the intercept in the user's units, and changes nothing else.
    scale = np.r_[1, common.standardize(X, w)[2]]
    x = common.with_intercept(X) / scale
    fit = Fit(x, y, coef * scale, family, penalties, w, offset, cluster)
    rows = range(p + 1) if rows is None else rows
    return pd.DataFrame([term(fit, j, level) / scale[j] for j in rows], index=rows)
