"""The default on wide data, written from docs/wide-method.md alone and in its notation."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, stats
from sklearn.linear_model import Lasso

from tests.plain import common


@dataclass
class Data:
    x: np.ndarray
    y: np.ndarray
    family: str
    w: np.ndarray
    weight_type: str | None
    weight_sum: float
    offset: np.ndarray
    cluster: np.ndarray | None
    cov: str

    def __post_init__(self):
        self.n, self.p = self.x.shape
        self.precision = self.weight_type == "precision"
        self.m = self.n if self.precision else 1 / np.sum(self.w**2)


@dataclass
class Pilot:
    intercept: float
    b: np.ndarray
    lam: float
    theta: float
    mu: np.ndarray
    r: np.ndarray
    v: np.ndarray
    free: list

    def __post_init__(self):
        self.nonzero = list(np.flatnonzero(self.b))
        self.selected = [j for j in self.nonzero if j not in self.free]
        self.k = len(self.nonzero)


def residual(target, columns):
    """What least squares on the columns leaves of the target."""
    return target - columns @ np.linalg.lstsq(columns, target)[0]


def lasso(columns, target, lam):
    """The minimizer of RSS / 2 + lam * sum |coefficient|."""
    solver = Lasso(lam / len(target), fit_intercept=False, tol=1e-14, max_iter=10**5)
    return solver.fit(columns, target).coef_


# 1. The pilot


def moments(data, eta, theta):
    """The means, residuals and variances. An infinite theta means no overdispersion."""
    mu = common.mean(data.family, eta)
    excess = 1 + mu / theta
    return mu, (data.y - mu) / excess, common.variance(data.family, mu) / excess


def fit_lasso(data, free, lam, theta):
    """Proximal Newton steps, each a least-squares lasso with the free columns projected out."""
    design = common.with_intercept(data.x)
    loose = [0] + [j + 1 for j in free]
    tight = [j for j in range(data.p + 1) if j not in loose]
    beta = np.zeros(data.p + 1)
    if data.family == "poisson":
        beta[0] = np.log(data.w @ data.y / (data.w @ np.exp(data.offset)))
    for _ in range(200):
        mu, r, v = moments(data, design @ beta + data.offset, theta)
        # The observed curvature, because Fisher's scoring can oscillate under overdispersion.
        curvature = v * (1 + data.y / theta) / (1 + mu / theta)
        root = np.sqrt(data.w * curvature)
        columns, target = design * root[:, None], (design @ beta + r / curvature) * root
        new = np.zeros_like(beta)
        if lam < np.inf:
            U = columns[:, loose]
            new[tight] = lasso(residual(columns[:, tight], U), residual(target, U), lam)
        new[loose] = np.linalg.lstsq(columns[:, loose], target - columns @ new)[0]
        step = np.abs(design @ (new - beta)).max()
        # A long Newton step on an exponential mean overshoots.
        beta = beta + (new - beta) / step if data.family == "poisson" and step > 1 else new
        if step < 1e-10:
            at_solution = moments(data, design @ beta + data.offset, theta)
            return Pilot(beta[0], beta[1:], lam, theta, *at_solution, free)
    raise RuntimeError("The lasso did not converge.")


def noise_level(data, fit):
    return np.sqrt(data.n * (data.w @ fit.r**2) / (data.n - 1 - fit.k))


def informative_rows(data):
    """The number e."""
    if data.family == "gaussian":
        return round(data.m, 9)
    classes = [data.y > 0, data.y == 0] if data.family == "binomial" else [data.y > 0]
    effective = min(data.w[rows].sum() ** 2 / np.sum(data.w[rows] ** 2) for rows in classes)
    # Without weights it is a whole number, which the count of selected columns can tie with.
    return round(effective, 9)


def scaled_lasso(data, free, theta):
    constant = 0.38 if data.family == "binomial" else 0.45
    rate = constant * np.sqrt(2 * np.log(data.p - len(free)) / data.m)
    first = noise_level(data, fit_lasso(data, free, np.inf, theta))
    floor = 0
    if data.family != "gaussian":
        mean = data.w @ data.y
        v = common.variance(data.family, mean) / (1 + mean / theta)
        floor = 0.4 * min(first, np.sqrt(v))
    fit = fit_lasso(data, free, rate * first, theta)
    while (lam := rate * max(noise_level(data, fit), floor)) <= 0.999 * fit.lam:
        fit = fit_lasso(data, free, lam, theta)
    while len(fit.selected) > informative_rows(data) / 2:
        fit = fit_lasso(data, free, 1.1 * fit.lam, theta)
    return fit


def overdispersion(data, fit):
    """The theta that the counts call for, or None if they look like Poisson counts."""
    expected = 1 - (fit.k + 1) / data.n

    def pearson(theta):
        return data.w @ ((data.y - fit.mu) ** 2 / (fit.mu * (1 + fit.mu / theta)))

    if pearson(np.inf) <= 1.2 * expected:
        return None
    return optimize.brentq(lambda theta: pearson(theta) - expected, 1e-6, 1e9, xtol=1e-14)


def pilot(data, free):
    fit = scaled_lasso(data, free, np.inf)
    for _ in range(2):
        if data.family == "poisson" and (theta := overdispersion(data, fit)):
            fit = scaled_lasso(data, free, theta)
    return fit


# 2. The directions


class Geometry:
    """The columns c, and the numbers s and tau, at a pilot."""

    def __init__(self, data, fit):
        self.n, self.p = data.n, data.p
        self.omega = data.w * fit.v / (data.w @ fit.v)
        c = (data.x - self.omega @ data.x) * np.sqrt(self.omega)[:, None]
        self.c = c / np.linalg.norm(c, axis=0)
        self.values, self.vectors = np.linalg.eigh(self.n / self.p * self.c @ self.c.T)
        self.s = min(3 + 5 / (self.p / self.n - 5 / 6) ** 2, 10_000)
        chance = 1 / self.n if data.precision else np.sum(self.omega**2)
        self.tau = min(np.sqrt(2 * np.log(self.p) * chance), 0.9)

    def M(self, s):
        return self.vectors / np.sqrt(1 + s * self.values) @ self.vectors.T

    def rho(self, j, N, s):
        Mc = self.M(s) @ self.c
        return residual(Mc[:, j], Mc[:, N])


def neighbours(geometry, j):
    Mc = geometry.M(geometry.s) @ geometry.c
    N = []
    while len(N) < min(25, geometry.n // 4):
        rho = residual(Mc[:, j], Mc[:, N])
        cosines = np.abs(rho @ Mc) / np.linalg.norm(Mc, axis=0) / np.linalg.norm(rho)
        cosines[[j, *N]] = 0
        if cosines.max() <= geometry.tau:
            break
        N.append(int(cosines.argmax()))
    return N


def lasso_neighbours(geometry, j):
    n, c = geometry.n, geometry.c
    others = np.delete(np.arange(geometry.p), j)
    lam = 0.35 * geometry.tau
    while True:
        gamma = lasso(c[:, others], c[:, j], lam)
        rss = np.sum((c[:, j] - c[:, others] @ gamma) ** 2)
        new = 0.35 * geometry.tau * np.sqrt(n * rss / (n - 1 - np.count_nonzero(gamma)))
        if new > 0.9 * lam:
            return list(others[gamma != 0])
        lam = new


def direction(geometry, j, safest):
    N, s = neighbours(geometry, j), geometry.s
    if safest:
        s = max(s, 100)
        more = (N + [k for k in lasso_neighbours(geometry, j) if k not in N])[: geometry.n // 2]
        if np.linalg.norm(geometry.rho(j, more, s)) > 1e-8:
            N = more
    return geometry.M(s) @ geometry.rho(j, N, s) / np.sqrt(geometry.omega)


# 3. Fragility


def leaning(data, fit, geometry, j, N):
    u = geometry.M(0.5) @ geometry.rho(j, N, 0.5)
    most = 3 * fit.lam / (data.w @ fit.v)
    others = [k for k in fit.selected if k != j and k not in N]
    fu = geometry.c[:, others] @ np.clip(fit.b[others], -most, most) * u
    return abs(fu.sum()) / np.linalg.norm(fu) if others else 0


def predictability(geometry):
    value = -np.log(np.linalg.norm(geometry.M(0.5) @ geometry.c, axis=0))
    deviation = value - np.median(value)
    return deviation / (np.median(np.abs(deviation)) / stats.norm.ppf(0.75))


def fragility(data, fit, geometry, j, N):
    return max(leaning(data, fit, geometry, j, N), 0 if N else predictability(geometry)[j])


# 4. The estimate


def estimate(data, fit, j, z):
    """The estimate, and each row's loading."""
    wv = data.w * fit.v
    others = common.with_intercept(data.x[:, [k for k in fit.nonzero if k != j]])
    root = np.sqrt(wv)
    z_tilde = residual(z * root, others * root[:, None]) / root
    least = 0.8 * (data.n - 1 - fit.k) / data.n * np.sum(wv * z * data.x[:, j])
    d = max(np.sum(wv * z_tilde * data.x[:, j]), least)
    return fit.b[j] + np.sum(data.w * z * fit.r) / d, data.w * z_tilde / d


# 5. Its error


def hat_matrix(data, fit):
    columns = common.with_intercept(data.x[:, fit.nonzero]) * np.sqrt(data.w * fit.v)[:, None]
    return columns @ np.linalg.pinv(columns)


def classical_variance(data, fit, a):
    if data.family == "gaussian":
        return noise_level(data, fit) ** 2 * np.sum(a**2 / (data.n * data.w))
    return np.sum(a**2 * fit.v / (data.weight_sum * data.w))


def robust_variance(data, fit, a, hat):
    if data.cluster is None:
        return np.sum((a * fit.r) ** 2 / (1 - np.diag(hat)) ** 1.3)
    total = 0
    for g in common.members(data.cluster):
        root = np.sqrt(data.w[g] / fit.v[g])
        r = np.linalg.solve(np.eye(len(g)) - hat[np.ix_(g, g)], fit.r[g] * root) / root
        total += (a[g] @ r) ** 2
    return total


def one_step_bias(data, fit, a, hat):
    if data.family == "binomial":
        slope = fit.v * (1 - 2 * fit.mu)
    else:
        slope = fit.v / (1 + fit.mu / fit.theta)
    return np.sum(a * np.diag(hat) * slope / (2 * data.m * data.w * fit.v))


def standard_error(data, fit, a):
    hat = hat_matrix(data, fit)
    if data.cov == "classical":
        variance = classical_variance(data, fit, a)
    else:
        variance = robust_variance(data, fit, a, hat)
        if data.family != "gaussian" and np.allclose(data.y, np.round(data.y)):
            variance = max(variance, a**2 @ fit.v)
    if data.family != "gaussian":
        variance += one_step_bias(data, fit, a, hat) ** 2
    return np.sqrt(variance)


def degrees_of_freedom(data, fit, a):
    if data.cov == "classical":
        return data.n - 1 - fit.k if data.family == "gaussian" else np.inf
    if data.precision or (data.family != "gaussian" and data.weight_type is None):
        g = np.sqrt(fit.v / data.w)
    else:
        g = np.sqrt(fit.v)
    return common.satterthwaite(a * g, data.cluster, data.n - 1 - fit.k)


# 6. Effects that are certain


class Stage:
    """A pilot with its geometry."""

    def __init__(self, data, fit):
        self.fit = fit
        self.geometry = Geometry(data, self.fit)


def term(data, first, last, j, keep):
    """Steps 2 to 5 for one column, in standardized units."""
    fit, geometry = last.fit, last.geometry
    N = neighbours(geometry, j)
    fragile = 0 if j in keep else fragility(data, first.fit, first.geometry, j, N)
    safest = j in keep or fragile > 2.5
    value, a = estimate(data, fit, j, direction(geometry, j, safest))
    return {
        "estimate": value,
        "std_error": standard_error(data, fit, a),
        "df": degrees_of_freedom(data, fit, a),
        "fragility": fragile,
        "neighbours": len(N),
        "safest": safest,
    }


def certain_effects(data, first, keep):
    if data.family == "binomial":
        return []
    bar = 1.2 * np.sqrt(2 * np.log(data.p + 1))
    rows = {j: term(data, first, first, j, keep) for j in first.fit.selected}
    return [j for j, row in rows.items() if abs(row["estimate"]) > bar * row["std_error"]]


# The intercept


def looks_centred(data, centre, scale):
    t = centre / scale * np.sqrt(data.m)
    return np.mean(t**2) <= 2.5 and np.abs(t).max() <= np.sqrt(2 * np.log(data.p + 1)) + 1.5


def intercept(data, fit, centre, scale):
    value = fit.intercept - fit.b @ (centre / scale)
    if data.family != "gaussian" or not looks_centred(data, centre, scale):
        return {"estimate": value}
    raw = common.with_intercept((data.x * scale + centre)[:, fit.nonzero])
    a = np.linalg.solve(raw.T * data.w @ raw, raw.T * data.w)[0]
    return {
        "estimate": value,
        "std_error": standard_error(data, fit, a),
        "df": degrees_of_freedom(data, fit, a),
    }


def intervals(
    X,
    y,
    family="gaussian",
    keep=(),
    weights=None,
    weight_type=None,
    offset=None,
    cluster=None,
    cov="robust",
    level=0.95,
):
    """A table with the intercept first, and the pilot that it was made from."""
    n, p = X.shape
    weights = np.ones(n) if weights is None else weights
    offset = np.zeros(n) if offset is None else offset
    if family == "poisson" and weight_type == "precision":
        # A rate whose precision is its exposure is a count with that exposure.
        y, offset = y * weights, offset + np.log(weights)
        weights, weight_type = np.ones(n), None
    w = weights / weights.sum()
    x, centre, scale = common.standardize(X, w)
    data = Data(x, y, family, w, weight_type, weights.sum(), offset, cluster, cov)

    first = Stage(data, pilot(data, list(keep)))
    certain = certain_effects(data, first, keep)
    last = Stage(data, scaled_lasso(data, [*keep, *certain], first.fit.theta)) if certain else first

    rows = [term(data, first, last, j, keep) | {"certain": j in certain} for j in range(p)]
    table = pd.DataFrame([intercept(data, last.fit, centre, scale), *rows])
    table.loc[1:, ["estimate", "std_error"]] /= scale[:, None]
    half = stats.t.ppf((1 + level) / 2, table.df) * table.std_error
    return table.assign(conf_low=table.estimate - half, conf_high=table.estimate + half), last.fit
