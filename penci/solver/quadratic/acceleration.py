"""Ways to improve on the latest step of a fixed-point iteration, from the steps before it."""

import numpy as np

from penci._jit import kernel
from penci._types import Array
from penci.solver.matrix import loops
from penci.solver.quadratic import cholesky

#: The number of past steps that are mixed. More of them are nearly dependent.
DEPTH = 5


@kernel
def mix(points: Array, steps: Array, scratch: Array, mixed: Array) -> bool:
    """Add Anderson's mix of `points` to `mixed`, unless the `steps` are dependent."""
    count = steps.shape[0]
    shares = scratch[count][:count]
    for k in range(count):
        for i in range(k):
            shares[i] = loops.inner(steps[i], steps[k])
        cholesky.solve_lower(scratch, k, shares)
        square = loops.inner(steps[k], steps[k])
        if not cholesky.append(scratch, k, shares, square, 1e-9 * square):
            return False
    for k in range(count):
        shares[k] = 1.0
    cholesky.solve_lower(scratch, count, shares)
    total = loops.inner(shares, shares)
    cholesky.solve_upper(scratch, count, shares)
    for k in range(count):
        loops.subtract_multiple(mixed, -shares[k] / total, points[k])
    return True


def anderson(points: Array, steps: Array) -> Array:
    """The affine mix of `points` whose mix of `steps` is shortest (Anderson 1965)."""
    mixed, scratch = np.zeros(points.shape[1]), np.empty((len(steps) + 1, len(steps)))
    return mixed if mix(points, steps, scratch, mixed) else points[-1].copy()


@kernel
def signs_agree(first: Array, second: Array) -> bool:
    """Whether every coefficient but the intercept, which comes first, has one sign in both."""
    differing = 0
    for j in range(1, first.size):
        differing += np.sign(first[j]) != np.sign(second[j])
    return differing == 0


class History:
    """The last few steps since a coefficient changed its sign."""

    def __init__(self, size: int) -> None:
        self._points, self._steps = np.empty((2, DEPTH, size))
        self._count = 0
        self._last_step: Array | None = None
        self._share = 1.0

    def forget(self) -> None:
        self._count = 0

    def record(self, start: Array, end: Array) -> None:
        points, steps = self._points, self._steps
        if self._count and not signs_agree(points[self._count - 1], end):
            self.forget()
        if self._count == DEPTH:
            points[:-1], steps[:-1], self._count = points[1:], steps[1:], DEPTH - 1
        points[self._count], steps[self._count] = end, end - start
        self._count += 1

    def mixed(self) -> Array | None:
        """Anderson's extrapolation, if it keeps every sign."""
        if self._count < 2:
            return None
        mixed = anderson(self._points[: self._count], self._steps[: self._count])
        return mixed if signs_agree(mixed, self._points[self._count - 1]) else None

    def is_repelled(self) -> bool:
        """Whether the steps grow along some direction, as they do around a saddle point.

        Mixing would converge to the saddle, which the plain steps are leaving.
        """
        ends = np.diff(self._points[: self._count], axis=0)
        starts = ends - np.diff(self._steps[: self._count], axis=0)
        if not np.isfinite(starts).all():
            return True
        growth = np.linalg.lstsq(starts.T, ends.T, rcond=1e-7)[0]
        return bool(np.linalg.eigvals(growth).real.max() > 1)

    def relax(self) -> Array:
        """The latest step, shortened if the iteration is swinging to and fro (Aitken's rule).

        The rule learns from each call, so it is applied to every step or to none.
        """
        step, last = self._steps[self._count - 1].copy(), self._last_step
        if last is not None:
            reversal = float(step @ last) / max(float(last @ last), 1e-300)
            self._share = min(max(self._share / (1 - min(reversal, 0.3)), 0.02), 1.0)
        self._last_step = step
        return self._points[self._count - 1] - (1 - self._share) * step
