"""Intervals and sets for a new response by CV+ (Barber et al. 2021).

Each fold's rows are predicted by a fit to the others. A value is plausible for a new row unless it
is stranger, under those same fits, than nearly all of the held-out rows were. This assumes only
that the new row is drawn as the others were.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from penci._parallel import parallel_map
from penci._types import Array
from penci.design.design import Design
from penci.families.glm import as_glm
from penci.fitting.resampling import make_folds
from penci.fitting.results import Fit, make_fit
from penci.fitting.tuning.rules import Choice
from penci.inference.core.request import Request
from penci.solver.matrix.view import slices
from penci.solver.solvers import make_solver

_FOLDS = 20


def _without_fold(shared: tuple[Request, Array], fold: int) -> Fit:
    request, labels = shared
    design, fit = request.design, request.fit
    share = np.tile(1.0 * (labels != fold), design.layers)
    model = request.model.thinned(share)
    choice = Choice(make_solver(model.problem).solve(fit.lam), fit.lam, relax=fit.relax)
    return make_fit(model, choice, quiet=True)


def _link(fit: Fit, X: Any, offset: Array) -> Array:
    """With a column for each linear predictor."""
    predictor = fit._predictor
    return (X @ predictor.coef + predictor.intercept).reshape(len(offset), -1) + offset[:, None]


@dataclass(frozen=True, eq=False)
class Folded:
    """Each row's fold, and the fits that leave one out.

    Attributes:
        mass: Each row's share of the population. The rest is the new row's.
        precision: Each row's, against the average that a new row is taken to have.
    """

    design: Design
    labels: Array
    fits: list[Fit]
    mass: Array
    precision: Array

    @classmethod
    def of(cls, request: Request) -> "Folded":
        request = request.expanded()
        design, count = request.design.base, min(_FOLDS, request.design.base.n)
        labels = make_folds(request.design, count, request.seed).labels[: design.n]
        folds = range(labels.max() + 1)
        fits = parallel_map(
            _without_fold, (request, labels), folds, n_jobs=request.n_jobs, label="folds"
        )
        relative, ones = design.weights * design.n, np.ones(design.n)
        mass, precision = (
            (ones, relative) if design.weighting.kind == "precision" else (relative, ones)
        )
        return cls(design, labels, fits, mass / (design.n + mass @ mass / design.n), precision)

    def _held_out(self) -> Array:
        eta = np.array([_link(fit, self.design.X, self.design.offset) for fit in self.fits])
        return eta[self.labels, np.arange(self.design.n)]

    def _moments(self, eta: Array) -> tuple[Array, Array]:
        """The means, and their standard deviations up to one factor."""
        family = as_glm(self.design.family)
        mean = family.mean(eta)
        slope = (family.mean(eta + 1e-4) - family.mean(eta - 1e-4)) / 2e-4
        return mean, np.maximum(
            slope / np.sqrt(np.maximum(family.information(eta), 1e-300)), 1e-300
        )

    def _quantile(self, values: Array, level: float) -> Array:
        """Along the first axis, with the new row's share at infinity."""
        order = np.argsort(values, axis=0)
        rank = np.count_nonzero(np.cumsum(self.mass[order], axis=0) < level - 1e-12, axis=0)
        ordered = np.take_along_axis(values, order, axis=0)
        padded = np.concatenate([ordered, np.full((1, *values.shape[1:]), np.inf)])
        return np.take_along_axis(padded, rank[None], axis=0)[0]

    def intervals(self, X: Array, offset: Array, level: float) -> tuple[Array, Array]:
        """The lower and upper ends, with a column for each response."""
        mean, spread = self._moments(self._held_out())
        scores = np.abs(self.design.y.reshape(mean.shape) - mean) / spread
        scores, ends = (scores * np.sqrt(self.precision)[:, None])[:, None], []
        for part in slices(len(X), 2**21 // self.design.n):
            mean, spread = self._moments(
                np.array([_link(fit, X[part], offset[part]) for fit in self.fits])
            )
            mean, margin = mean[self.labels], spread[self.labels] * scores
            ends.append(
                [-self._quantile(margin - mean, level), self._quantile(mean + margin, level)]
            )
        low, high = np.concatenate(ends, axis=1)
        return low, high

    def _chances(self, eta: Array) -> Array:
        mean = self.design.family.mean(eta)
        return mean if eta.shape[1] > 1 else np.hstack([1 - mean, mean])

    def sets(self, X: Array, offset: Array, level: float) -> Array:
        """Whether each class is plausible for each row."""
        y = self.design.y
        classes = y.argmax(axis=1) if y.ndim > 1 else y.astype(int)
        own = self._chances(self._held_out())[np.arange(len(y)), classes]
        likelier = 0.0
        for fold, fit in enumerate(self.fits):
            rows = np.flatnonzero(self.labels == fold)
            rows = rows[np.argsort(-own[rows])]
            ranks = np.searchsorted(-own[rows], -self._chances(_link(fit, X, offset)))
            likelier = likelier + np.append(0.0, np.cumsum(self.mass[rows]))[ranks]
        return np.asarray(likelier < level)
