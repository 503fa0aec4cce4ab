"""Logistic regression for two classes or more, as a column's model and as the response's."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit

from penci._types import Array
from penci.imputation.groups import Groups
from penci.imputation.regressions import Derivatives, Draw, Generalized, by_rows


def _logistic(y: Array, weights: Array) -> Derivatives:
    def derivatives(eta: Array, X: Array) -> tuple[Array, Array, Array, Array]:
        chance = expit(eta)
        curvature = weights * chance * (1 - chance)
        return by_rows(weights * (y - chance), curvature, X)

    return derivatives


@dataclass(eq=False)
class Classes:
    """Given the others' coefficients, each class has a binary model with an offset (Holmes and
    Held 2006). Of two classes the first is the reference; of more, none is.

    Attributes:
        shares: Of the classes, from which the search for their intercepts starts.
        eta: The linear predictors, with the classes on the first axis.
    """

    shares: Array
    groups: Groups | None
    regressions: dict[int, Generalized] = field(default_factory=dict)
    last: dict[int, Draw] = field(default_factory=dict)
    eta: Array = field(default_factory=lambda: np.empty(0))

    def draw(self, codes: Array, X: Array, weights: Array, rng: np.random.Generator) -> list[Draw]:
        """A draw for each class that has coefficients. Its `eta` includes that offset."""
        count, odds = self.shares.size, np.log(self.shares / self.shares[0])
        is_first = not self.regressions
        if is_first:
            self.regressions = {
                k: Generalized(self.groups, odds[k]) for k in range(count == 2, count)
            }
        self.eta = odds[:, None, None] * np.ones(X.shape[::2])
        for k, last in self.last.items():  # the regressors have changed since
            self.eta[k] = last.at(X, self.groups)
        for k, regression in list(self.regressions.items()) * (3 if is_first and count > 2 else 1):
            rivals = np.delete(self.eta, k, axis=0)
            top = rivals.max(axis=0)
            offset = -top - np.log(np.exp(rivals - top).sum(axis=0)) if count > 2 else 0.0
            self.last[k] = regression.draw(_logistic(codes == k, weights), X, offset, rng)
            self.eta[k] = self.last[k].eta - offset
        return list(self.last.values())
