"""A penalty as the solver sees it: its formulas over arrays, and its optimality conditions."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from penci._types import Array
from penci.penalties import kernels


@dataclass(frozen=True, eq=False)
class PenaltyKernel:
    """One of the kinds in `kernels`, with its parameter. The formulas all broadcast.

    Attributes:
        groups: None here, where each coefficient stands alone. See `GroupKernel`.
    """

    kind: int = kernels.L1
    parameter: float = 1.0
    groups: Array | None = None

    @property
    def convex(self) -> bool:
        return self.kind == kernels.L1

    @property
    def is_lasso(self) -> bool:
        return self.convex and self.parameter == 1.0

    @property
    def selects(self) -> bool:
        """Whether it sets coefficients to zero, as every penalty but the ridge does."""
        return self.slope_at_zero > 0

    @property
    def flattens(self) -> bool:
        """Whether large coefficients go unpenalized, as with MCP and SCAD."""
        return self.kind in (kernels.MCP, kernels.SCAD)

    @property
    def slope_at_zero(self) -> float:
        """P'(0) at lam = 1. It is proportional to lam for every kind."""
        return self.parameter if self.convex else float(self.slope(0.0, 1.0))

    def as_lasso(self) -> "PenaltyKernel":
        """The lasso on the same groups."""
        return replace(self, kind=kernels.L1, parameter=1.0)

    def concavity(self, lam: float) -> float:
        """The largest value of -P''."""
        return kernels.concavity(self.kind, self.parameter, float(lam))

    def value(self, coef: ArrayLike, lam: ArrayLike) -> Array:
        """P(|coef|)."""
        return self._evaluate(kernels.VALUE, lam, np.abs(coef))

    def slope(self, coef: ArrayLike, lam: ArrayLike) -> Array:
        """P'(|coef|)."""
        return self._evaluate(kernels.SLOPE, lam, np.abs(coef))

    def second_derivative(self, coef: ArrayLike, lam: ArrayLike) -> Array:
        """P''(|coef|)."""
        return self._evaluate(kernels.SECOND_DERIVATIVE, lam, np.abs(coef))

    def threshold(self, center: ArrayLike, lam: ArrayLike, curvature: ArrayLike = 1.0) -> Array:
        """The global minimizer of curvature * (b - center)² / 2 + P(|b|)."""
        return self._evaluate(kernels.THRESHOLD, lam, np.multiply(center, curvature), curvature)

    def highest_solution(self, center: ArrayLike, lam: ArrayLike, curvature: ArrayLike) -> Array:
        """The highest local minimizer of that function: the threshold, unless it jumps."""
        pull = np.abs(np.multiply(center, curvature))
        return np.where(
            np.asarray(center) >= 0,
            self._evaluate(kernels.FARTHEST, lam, pull, curvature),
            0.0 - self._evaluate(kernels.NEAREST, lam, pull, curvature),
        )

    def to_kink(self, coef: Array, lam: Array) -> Array:
        """The distance from `coef` to zero, or to the nearest point at which P'' jumps."""
        knots = {kernels.MCP: [self.parameter], kernels.SCAD: [1.0, self.parameter]}
        places = np.multiply.outer([0.0, *knots.get(self.kind, [])], lam)
        return np.abs(np.abs(coef) - places).min(axis=0)

    def sizes(self, values: Array, columns: Array | slice = slice(None)) -> Array:
        """For each of `columns`, the size of `values` that the penalty acts on."""
        return np.abs(values)

    def total(self, lams: Array, columns: Array, coef: Array, curvature_scale: Array) -> float:
        """The penalty term of the objective, for these columns with their own `lams`."""
        return kernels.total(self.kind, self.parameter, lams, coef, curvature_scale)

    def kkt_gaps(self, coef: Array, score: Array, lams: Array, curvature_scale: Array) -> Array:
        """What the penalty's subgradients leave of every column's score."""
        size, length = self.sizes(coef), np.maximum(self.sizes(score), 1e-300)
        slope = self.slope(curvature_scale * size, lams)
        direction = np.divide(coef, size, out=np.zeros(coef.size), where=size > 0)
        at_zero = np.maximum(length - slope, 0.0) * (score / length)
        return np.where(size > 0, score - slope * direction, at_zero)

    @property
    def counts_df(self) -> bool:
        """Whether the degrees of freedom are simply the number of nonzero coefficients."""
        return self.is_lasso

    def degrees_of_freedom(self, gram: Array, second_derivative: Array) -> float:
        """The trace of the hat matrix, given the active columns' Hessian and their P''."""
        hat = np.linalg.lstsq(gram + np.diag(second_derivative), gram, rcond=1e-11)[0]
        return float(np.trace(hat))

    def _evaluate(self, formula: int, lam: ArrayLike, x: ArrayLike, h: ArrayLike = 1.0) -> Array:
        joint = np.broadcast(lam, x, h)
        arguments = np.empty((3, *joint.shape))
        arguments[0], arguments[1], arguments[2] = lam, x, h
        flat = arguments.reshape(3, joint.size)
        kernels.evaluate(formula, self.kind, self.parameter, *flat)
        return flat[1].reshape(joint.shape)
