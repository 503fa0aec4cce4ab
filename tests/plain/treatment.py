"""Treatment effects with many covariates, written from docs/treatment-method.md alone.

It is for a Gaussian response and independent rows. The generated checks cover the rest of the last
regression.
"""

from itertools import combinations

import numpy as np
import statsmodels.api as sm
from scipy import special

from tests.plain import common, wide


class Lasso:
    """At the multiple c, or at a given lam."""

    def __init__(self, X, y, w, family, free, c=None, lam=None):
        X, y, w = X[w > 0], y[w > 0], w[w > 0] / w.sum()
        x, centre, scale = common.standardize(X, w)
        data = wide.Data(x, y, family, w, "sampling", 1.0, np.zeros(len(y)), None, "robust")
        if lam is None:
            rate = c * np.sqrt(2 * np.log(data.p - len(free)) / data.m)
            fit, lam = wide.fit_lasso(data, free, np.inf, np.inf), np.inf
            while (lower := rate * wide.noise_level(data, fit)) <= 0.999 * lam:
                fit = wide.fit_lasso(data, free, lam := lower, np.inf)
        else:
            fit = wide.fit_lasso(data, free, lam, np.inf)
        self.lam, self.standard, self.b = lam, fit.b, fit.b / scale
        self.intercept = fit.intercept - centre @ self.b


def regression(y, arms, g, omega, t, own, shared, a, inflation=1.0, penalty=None):
    """The comparisons with the first arm, and their standard errors.

    `own` has each arm's regressors. `penalty` gives the rows and the aims of arm k's imbalances.
    """
    K = len(arms)
    blocks = [common.with_intercept(part) for part in own]
    if_in = [np.hstack([*(b * (j == k) for j, b in enumerate(blocks)), shared]) for k in range(K)]
    Z = sum(rows * arm[:, None] for rows, arm in zip(if_in, arms, strict=True))
    to_coef = np.linalg.solve(Z.T * omega @ Z, Z.T * omega)
    left = y - np.sum(g * arms, axis=0)
    r = inflation * (left - Z @ to_coef @ left) / (1 - np.diag(Z @ to_coef)) ** a
    m = g + np.array([rows @ to_coef @ left for rows in if_in])

    gamma = []
    for k in range(K):
        B, aim = penalty(k) if penalty else (np.zeros((0, len(y))), np.zeros(0))
        system = np.block([[np.diag(1 / omega) + B.T @ B, Z], [Z.T, np.zeros((Z.shape[1],) * 2)]])
        gamma.append(np.linalg.solve(system, np.append(B.T @ aim, t @ if_in[k]))[: len(y)])
    mu = g @ t + gamma @ left

    covariance, errors = to_coef * r**2 @ to_coef.T, []
    for k in range(1, K):
        spread, moves = m[k] - m[0], if_in[k] - if_in[0]
        spread, moves = t * (spread - t @ spread), t[:, None] * (moves - t @ moves)
        N, S = np.trace(moves @ covariance @ moves.T), spread @ spread
        real = np.sqrt(1 - N / S) if N < S else 0
        errors.append(np.linalg.norm(real * spread + (gamma[k] - gamma[0]) * r))
    return mu[1:] - mu[0], errors


def trial(X, y, arms, w, t, keep, folds):
    K = len(arms)
    indicators = (arms.T - arms @ w)[:, 1:]
    columns, free = np.hstack([indicators, X]), [*range(K - 1), *(K - 1 + j for j in keep)]
    whole, score = Lasso(columns, y, w, "gaussian", free, 0.5), np.empty(len(y))
    for held in np.unique(folds)[:, None] == folds:
        score[held] = (
            X[held] @ Lasso(columns, y, w * ~held, "gaussian", free, lam=whole.lam).b[K - 1 :]
        )
    centred = [each - ((arms * w) @ each / (arms @ w)) @ arms for each in (score, y)]
    s, none, g = w * centred[0] * centred[1], X[:, :0], np.zeros(arms.shape)
    if s.sum() <= np.sqrt(s @ s):
        return regression(y, arms, g, w, t, [none] * K, none, 0.5)
    kurtosis = w @ common.standardize(score, w)[0] ** 4
    if arms.sum(axis=1).min() >= 20 * np.sqrt(max(kurtosis / 3, 1)):
        return regression(y, arms, g, w, t, [score[:, None]] * K, none, 0.5)
    return regression(y, arms, g, w / ((arms @ w) @ arms) ** 2, t, [none] * K, score[:, None], 0.5)


def of_the_arm(X, arms, w, family, c):
    pairs = combinations(arms, 2)
    return np.max(
        [abs(Lasso(X, 1.0 * b, w * (a | b), family, [], c).standard) for a, b in pairs], axis=0
    )


def chances(X, arms, w):
    log_odds, design = np.zeros(arms.shape), common.with_intercept(X)
    for j, k in combinations(range(len(arms)), 2):
        rows = arms[j] | arms[k]
        model = sm.GLM(arms[k, rows], design[rows], sm.families.Binomial(), var_weights=w[rows])
        link = design @ model.fit(tol=1e-13, tol_criterion="params").params
        log_odds[j] -= link
        log_odds[k] += link
    return special.softmax(log_odds / len(arms), axis=0)


def study(X, y, arms, w, t, keep, among, is_sparse):
    (n, p), K, pi = X.shape, len(arms), arms @ w

    def columns(indicators):
        centred = indicators - pi
        products = [X * each[:, None] for each in centred.T[int(K == 2) :]]
        return np.hstack([centred[:, 1:], X, *products])

    free = [*range(K - 1), *(K - 1 + j for j in keep)]
    strict, predicting = (Lasso(columns(arms.T), y, w, "gaussian", free, c) for c in (0.9, 0.5))
    on_arm = of_the_arm(X, arms, w, "binomial", 0.9) > 0
    evident = on_arm | strict.b[K - 1 :].reshape(-1, p).any(axis=0)
    has_room = arms.sum(axis=1).min() >= 5 * evident.sum()

    e = np.maximum(chances(X[:, evident if has_room else on_arm], arms, w), 0.01 * pi[:, None])
    omega = w / np.sum(e * arms, axis=0) * (1 if among is None else e[among])
    omega *= (pi / (arms @ omega)) @ arms

    own, shared = (evident, []) if has_room else (evident & False, list(np.flatnonzero(evident)))
    if not is_sparse:
        sizes = of_the_arm(X, arms, w, "gaussian", 0.35)
        shared += [j for j in np.argsort(-sizes) if sizes[j] and not evident[j]]
    shared = shared[: n // 2 - K * (own.sum() + 1)]

    g = np.array(
        [predicting.intercept + columns(np.eye(K)[[k] * n]) @ predicting.b for k in range(K)]
    )
    d = max(np.count_nonzero(predicting.b[K - 1 :]) - evident.sum(), 0)

    def penalty(k):
        rows = [np.sqrt(30) * X.T, *(np.sqrt(8) * X.T * arm for arm in arms)]
        aims = [np.sqrt(30) * t @ X, *(np.sqrt(8) * (j == k) * t @ X for j in range(K))]
        return np.sqrt(n / p) * np.vstack(rows), np.sqrt(n / p) * np.concatenate(aims)

    regressors = [X[:, own]] * K, X[:, shared]
    return regression(
        y, arms, g, omega, t, *regressors, 1, np.sqrt(n / (n - d)), not is_sparse and penalty
    )
