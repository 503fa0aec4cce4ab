"""The normal map of a Gaussian lasso under constraints, as the manual gives it, by Clarabel.

It is for independent, equally weighted rows, and for faces on which no binding constraint is
redundant.
"""

import numpy as np
from scipy import linalg, optimize, stats

from tests.constraints.convex import quadratic_program


def _unit(vector):
    return vector / np.linalg.norm(vector)


class Constrained:
    """For the constraints `low <= C @ coef <= high`."""

    def __init__(self, X, y, lam, C, low, high):
        (n, p), self.spread = X.shape, X.std(axis=0)
        self.x = x = np.column_stack([np.ones(n), (X - X.mean(axis=0)) / self.spread])
        self.C, self.low, self.high = np.pad(C / self.spread, ((0, 0), (1, 0))), low, high
        self.H, self.c, self.lams = x.T @ x / n, x.T @ y / n, np.append(0, np.full(p, lam))
        self.E = np.zeros((n, p + 1))
        self.b = b = self.solve(np.zeros(n))
        sums, self.g = self.C @ b, self.c - self.H @ b
        self.is_binding = np.isclose(sums, low, 0, 1e-8) | np.isclose(sums, high, 0, 1e-8)
        # Each coefficient and each constraint is a functional, which the face holds or leaves free.
        self.functionals = np.vstack([np.eye(p + 1), self.C])
        self.is_held = np.append((b == 0) & (self.lams > 0), self.is_binding)
        pulls = np.linalg.lstsq(
            self.functionals[self.is_held].T, self.g - self.lams * np.sign(b), rcond=None
        )[0]
        self.forces = np.zeros(len(self.functionals))
        self.forces[self.is_held] = pulls
        sign = np.sign(np.where(b != 0, b, self.forces[: p + 1]))
        E = x * (y - x @ b)[:, None] / n - 0.5 * sign * self.lams * x**2 / n
        inverse = self.inverse(self.is_held)
        self.spare = n - round(np.trace(inverse @ self.H))
        self.E = (E - E.mean(axis=0)) * np.sqrt(n / self.spare)
        self.leverage = np.minimum(np.einsum("ij,jk,ik->i", x, inverse, x) / n, 0.9)

    def inverse(self, is_held):
        N = linalg.null_space(self.functionals[is_held])
        return N @ np.linalg.solve(N.T @ self.H @ N, N.T)

    def solve(self, error, pinned=None, value=0.0):
        size = self.lams.size
        coef, sizes = np.eye(size, 2 * size), np.eye(size, 2 * size, size)
        rows = np.vstack([self.C @ coef, sizes - coef, sizes + coef, coef[[pinned or 0]]])
        pin = (-np.inf, np.inf) if pinned is None else (value, value)
        low = np.concatenate([self.low, np.zeros(2 * size), pin[:1]])
        high = np.concatenate([self.high, np.full(2 * size, np.inf), pin[1:]])
        P, q = linalg.block_diag(self.H, 0 * self.H), -self.c - error @ self.E
        b = quadratic_program(P, np.append(q, self.lams + 1e-12), rows, low, high)[:size]
        return np.where(np.abs(b) > 1e-8, b, 0.0)

    def forced(self, error, at, j, step):
        return self.solve(error, j, at[j] + step) - at

    def starts(self, j, move):
        """The steepest directions beyond the most promising kinks."""
        size, steepest, found = self.lams.size, self.E @ move, []
        pushes, is_held = np.zeros(self.is_held.size), self.is_held.copy()
        is_held[j] = True
        pushes[is_held] = np.linalg.lstsq(self.functionals[is_held].T, self.H @ move, rcond=None)[0]
        for k, functional in enumerate(self.functionals):
            is_equality = k >= size and self.low[k - size] == self.high[k - size]
            if k in (0, j) or is_equality:
                continue
            inverse = self.inverse(self.is_held & (np.arange(self.is_held.size) != k))
            along, value = inverse @ functional, functional @ self.b
            if (variance := functional @ along) < 1e-9:
                continue
            if not self.is_held[k]:
                gain, error = -(functional @ move) / variance, self.E @ along
                limits = [0.0] if k < size else [self.low[k - size], self.high[k - size]]
                gaps = [np.sign(gain) * (limit - value) for limit in limits]
            else:
                gain, error = -pushes[k] * variance, self.E @ along / variance
                gaps = [(self.lams[k] if k < size else 0.0) - np.sign(gain) * self.forces[k]]
            gap = min((gap for gap in gaps if gap >= 0), default=np.inf)
            beyond = steepest + gain * error
            promise = 3 * (np.linalg.norm(beyond) - np.linalg.norm(steepest)) - abs(gain) * gap
            if gap < 3 * np.linalg.norm(error) and promise > 1e-3 * np.linalg.norm(beyond):
                found.append((promise, _unit(beyond)))
        return [start for _, start in sorted(found, key=lambda pair: -pair[0])[:3]]

    def end(self, j, step, radius):
        way, still = np.sign(step), np.zeros(len(self.x))
        first = _unit(self.E @ (move := self.forced(still, self.b, j, step)))

        def climb(error, radius, most=4):
            best, best_error, angle = way * self.b[j], error, 0.0
            for i in range(most):
                at = self.solve(radius * error)
                if way * at[j] > best:
                    best, best_error = way * at[j], error
                steepest = _unit(self.E @ self.forced(radius * error, at, j, step))
                angle = max(angle, np.arccos(min(steepest @ first, 1.0)))
                if steepest @ error > 1 - 1e-6:
                    break
                error = _unit(steepest + i * error)
            return best, best_error, angle

        climbs, start = [climb(first, radius)], first
        for rung in np.arange(0.75, radius + 0.75, 0.75):
            climbs.append(climb(start, min(rung, radius)))
            start = climbs[-1][1]
        climbs += [climb(start, radius) for start in self.starts(j, move)]
        best, error, angle = climbs[0]
        for found in climbs:
            if found[0] > best + 1e-4 * abs(step):
                best, error, angle = *found[:2], max(angle, found[2])

        def excess(r):
            return stats.norm.sf(r) + angle * np.exp(-r * r / 2) / 2 / np.pi - stats.norm.sf(radius)

        return way * max(best, climb(error, optimize.brentq(excess, radius, 20), 12)[0])

    def interval(self, column, level=0.95):
        """The standard error and the ends, in the user's units."""
        j, n = column + 1, len(self.x)
        curvature = self.H[j, j]
        for _ in range(2):
            step = np.linalg.norm(self.E[:, j]) / np.sqrt(self.H[j, j] * curvature) / 4
            moves = [self.forced(np.zeros(n), self.b, j, s) / s for s in (-step, step)]
            curvature = max(self.H[j, j], *(d @ self.H @ d for d in moves))
        d = min(moves, key=lambda d: d @ self.H @ d)
        shares, S = self.E @ d / (d @ self.H @ d), self.x @ d
        left_out = shares * np.sqrt(self.spare / n) / (1 - self.leverage)
        gain = max(np.linalg.norm(left_out) / np.linalg.norm(shares), 1)
        radius = gain * stats.t.ppf((1 + level) / 2, min(self.spare, (S @ S) ** 2 / np.sum(S**4)))
        found = np.linalg.norm(shares), self.end(j, -step, radius), self.end(j, step, radius)
        return np.array(found) / self.spread[column]
