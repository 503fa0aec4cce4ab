"""Cross-validation of a path."""

import numbers
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from penci._errors import check_count, check_flag
from penci._parallel import parallel_map
from penci._types import Array, Data
from penci.design.design import Design
from penci.fitting.model import Model, build_model
from penci.fitting.tuning.folds import Folds, make_folds
from penci.solver.matrix.moments import as_matrix
from penci.solver.matrix.view import slices
from penci.solver.path.solver import PathSolver


@dataclass(frozen=True, eq=False)
class CV:
    """Choose lam by cross-validated deviance.

    Attributes:
        folds: A number of random folds, stratified for binary and count responses; or a fold
            label for each row.
        one_se: Take the largest lam within one standard error of the best.

    Examples:
        >>> import penci
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> fit = penci.fit(X, y, lam=penci.CV(folds=5, one_se=True))
        >>> list(fit.tuning)
        ['criterion', 'std_error']
    """

    folds: Data = 10
    one_se: bool = False

    def __post_init__(self) -> None:
        check_flag("one_se", self.one_se)
        if isinstance(self.folds, numbers.Number | str):
            check_count("folds", self.folds, 2)


def _predictors(design: Design, fits: list[tuple[float, Array, Array]], rows: Array) -> Array:
    """The linear predictors of these rows, for fits in the user's units; one fit per row."""
    used = np.unique(np.concatenate([columns for _, columns, _ in fits]))
    coef = np.zeros((len(fits), used.size))
    for row, (_, columns, values) in zip(coef, fits, strict=True):
        row[np.searchsorted(used, columns)] = values
    eta = np.array([intercept for intercept, _, _ in fits])[:, None] + design.offset[rows]
    return eta + as_matrix(design.X).entries(rows, used).dot(coef.T).T


def _held_out_loss(shared: tuple[Model, Array, Folds], fold: int) -> Array:
    """The mean deviance of one fold at each lam. Scaling and any first stage are redone."""
    model, lams, folds = shared
    design, held = model.design, folds.held(fold)
    trained = build_model(design.thinned(1 - held), model.options)
    solutions = PathSolver(trained.problem).follow(lams, stop_early=True)
    fits = [trained.in_user_units(solution) for solution in solutions]
    widest = max(design.n, *(solution.columns.size for solution in solutions))
    total = np.concatenate(
        [
            model.full.loss.held_out_deviance(partial(_predictors, design, fits[part]), held)
            for part in slices(len(fits), 2**23 // widest)
        ]
    )
    # A fold that saturates early keeps its last fit for the remaining lams.
    return np.pad(total / (design.weights @ held), (0, lams.size - total.size), mode="edge")


def cross_validate(model: Model, lams: Array, rule: CV) -> tuple[pd.DataFrame, int]:
    """The curve at decreasing `lams`, and the position of the chosen one."""
    dealt = make_folds(model.design, rule.folds, model.options.seed)
    folds = range(dealt.count)
    losses = np.array(
        parallel_map(
            _held_out_loss, (model, lams, dealt), folds, n_jobs=model.options.n_jobs, label="folds"
        )
    )
    share = np.bincount(dealt.labels, model.design.weights[dealt.rows] * dealt.shares)
    mean = share @ losses
    std_error = np.sqrt(share @ (losses - mean) ** 2 / (len(folds) - 1))
    best = int(np.argmin(mean))
    if rule.one_se:
        best = int(np.argmax(mean <= mean[best] + std_error[best]))
    curve = pd.DataFrame({"criterion": mean, "std_error": std_error}, pd.Index(lams, name="lam"))
    return curve, best
