"""Validation by pairs of folds, from docs/validation-method.md, for linear and logistic fits."""

from itertools import combinations

import numpy as np
import statsmodels.api as sm
from scipy import special, stats


def measure(name, y, w, eta, is_clustered):
    """The value, and each row's share of its error."""

    def unbiased(count):
        return 1 if is_clustered else np.sqrt(count / (count - 1))

    if name == "auc":
        wins = (eta[:, None] > eta) + 0.5 * (eta[:, None] == eta)
        cases, others = w * y / (w @ y), w * (1 - y) / (w @ (1 - y))
        value = cases @ wins @ others
        return value, (
            cases * (wins @ others - value) * unbiased(y.sum())
            + others * (cases @ wins - value) * unbiased((1 - y).sum())
        )
    is_binary = set(y) == {0, 1}
    if name == "calibration_slope":
        Z, family = sm.add_constant(eta), sm.families.Binomial() if is_binary else None
        fit = sm.GLM(y, Z, family, var_weights=w * y.size).fit(tol=1e-12)
        curvature = fit.mu * (1 - fit.mu) if is_binary else 1
        pulls = np.linalg.solve(Z.T * (w * curvature) @ Z, Z.T * w * (y - fit.mu))
        return fit.params[1], pulls[1] * unbiased(y.size)
    loss = (y - (special.expit(eta) if is_binary else eta)) ** 2
    if name == "brier":
        return w @ loss, w * (loss - w @ loss) * unbiased(y.size)
    total = (y - w @ y) ** 2
    ratio = (w @ loss) / (w @ total)
    return 1 - ratio, w * (ratio * total - loss) / (w @ total) * unbiased(y.size)


def spread(values, w):
    return np.sqrt(np.cov(values, aweights=w, ddof=0))


def score(name, eta, whole, w, is_seen):
    if name == "auc":
        return np.round(((eta[:, None] > eta) + 0.5 * (eta[:, None] == eta)) @ w, 12)
    if name == "calibration_slope":
        return w @ whole + (eta - w @ eta) * spread(whole, w) / spread(eta[is_seen], w[is_seen])
    return eta


def refits(predict, folds):
    """`predict` takes a mask of the rows to fit, and gives every row's linear predictor."""
    pairs = combinations(range(folds.max() + 1), 2)
    return {pair: predict(~np.isin(folds, pair)) for pair in pairs}


def validate(name, etas, whole, y, w, folds, clusters):
    """The estimate, its standard error and the two ends."""
    K, w, values, shares = folds.max() + 1, w / w.sum(), [], []
    sums, round_of = np.zeros((K, K)), {}
    for r in range(K - 1):
        pairs = [
            p for p in etas if (p[0] == r if p[1] == K - 1 else sum(p) % (K - 1) == 2 * r % (K - 1))
        ]
        scores = np.empty(y.size)
        for pair in pairs:
            held, round_of[pair] = np.isin(folds, pair), r
            scores[held] = score(name, etas[pair], whole, w, ~held)[held]
        value, share = measure(name, y, w, scores, clusters is not None)
        values.append(value)
        shares.append(share)
        for a, b in pairs:
            sums[a, b], sums[b, a] = share[folds == a].sum(), share[folds == b].sum()
    total, sizes = np.mean(shares, axis=0), w
    if clusters is not None:
        sizes = np.bincount(clusters, w)
        total = np.bincount(clusters, total) * np.sqrt(sizes.size / (sizes.size - 1))
    shared = np.array([(sums[a, b] + sums[b, a]) / 2 for a, b in etas])
    effects = [[*np.isin(range(K), pair), *(np.arange(K - 1) == round_of[pair])] for pair in etas]
    left = sm.OLS(shared, np.array(effects, dtype=float)).fit()
    opposed = np.array([(sums[a, b] - sums[b, a]) / 2 for a, b in etas])
    signs = np.array([np.eye(K)[a] - np.eye(K)[b] for a, b in etas])
    spreads = left.mse_resid, sm.OLS(opposed, signs[:, 1:]).fit().mse_resid
    covariance = K * (K - 1) * max(spreads[0] - spreads[1] / 2, 0)
    value, error = np.mean(values), np.sqrt(total @ total + covariance)
    margin = error * stats.t.ppf(0.975, min(K - 1, 1 / (sizes @ sizes) - 1)) * np.array([-1, 1])
    low, high = value + margin
    if name in ("auc", "brier"):
        ends = special.expit(special.logit(value) + margin / (value * (1 - value)))
        low, high = max(min(low, ends[0]), 0), min(max(high, ends[1]), 1)
    if name == "r2":
        low = 1 - (1 - value) * np.exp(margin[1] / (1 - value))
    return value, error, low, high
