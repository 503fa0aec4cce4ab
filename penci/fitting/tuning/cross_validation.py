"""Cross-validation of a path."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from penci._errors import InputError, check_choice, check_count, check_flag
from penci._parallel import parallel_map
from penci._types import Array, Data, MeasureName
from penci.design.design import Design
from penci.fitting.model import Model
from penci.fitting.relax import Relaxer
from penci.fitting.resampling import Folds, make_folds
from penci.fitting.tuning.measures import MEASURES, HeldOut
from penci.solver.matrix.view import slices
from penci.solver.solvers import make_solver


@dataclass(frozen=True, eq=False)
class CV:
    """Choose lam by cross-validation.

    Attributes:
        folds: A number of random folds, stratified for binary and count responses; or a fold
            label for each row. Clusters stay whole, and if they are fewer, each is a fold.
        one_se: Take the largest lam within one standard error of the best.
        measure: "deviance", "mse" or "mae" (squared or absolute error); for classes "class" (the
            share that is wrong) or "auc"; for a Cox model "concordance".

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
    measure: MeasureName = "deviance"

    def __post_init__(self) -> None:
        check_flag("one_se", self.one_se)
        check_choice("measure", self.measure, MEASURES)
        if isinstance(self.folds, numbers.Number | str):
            object.__setattr__(self, "folds", check_count("folds", self.folds, 2))


def _predictors(
    design: Design, intercepts: Array, columns: Array, coef: Array, rows: Array
) -> Array:
    """Each fit's linear predictor at these rows."""
    eta = intercepts[:, None] + design.offset[rows]
    return eta + design.unscaled().entries(rows, columns).dot(coef.T).T


def _fold_scores(shared: tuple[Model, Array, Folds, CV, Sequence[float]], fold: int) -> Array:
    """One fold's score at each share and lam. Scaling and any first stage are redone."""
    model, lams, folds, rule, shares = shared
    design, held = model.design, folds.held(fold)
    trained = model.thinned(1 - held)
    solutions, relax = (
        make_solver(trained.problem).follow(lams, stop_early=True),
        Relaxer(trained.problem),
    )
    fits = (
        solutions
        if list(shares) == [1]
        else [relax(s, share) for share in shares for s in solutions]
    )
    widest = max(design.n, solutions[-1].columns.size)
    tables = (trained.table_in_user_units(fits[k]) for k in slices(len(fits), 2**23 // widest))
    scores = [
        MEASURES[rule.measure].score(HeldOut(model, held, partial(_predictors, design, *table)))
        for table in tables
    ]
    # A fold that saturates early keeps its last fit for the remaining lams.
    table = np.concatenate(scores).reshape(len(shares), -1)
    return np.pad(table, ((0, 0), (0, lams.size - len(solutions))), mode="edge")


def cross_validate(
    model: Model, lams: Array, rule: CV, shares: Sequence[float] = (1.0,)
) -> tuple[pd.DataFrame, int, float]:
    """The curve at decreasing `lams`, the position of the chosen one, and the best of the
    decreasing `shares` of shrinkage, which the curve is for."""
    measure, family = MEASURES[rule.measure], model.design.family
    if not measure.suits(family):
        raise InputError(
            f'measure="{rule.measure}" is for {measure.families}, not for {family.title} regression'
        )
    dealt = make_folds(model.design, rule.folds, model.options.seed)
    shared, jobs = (model, lams, dealt, rule, shares), model.options.n_jobs
    scores = np.array(
        parallel_map(_fold_scores, shared, range(dealt.count), n_jobs=jobs, label="folds")
    )
    weights = np.bincount(dealt.labels, model.design.weights[dealt.rows] * dealt.shares)
    scored = ~np.isnan(scores).all(axis=(1, 2))
    if scored.sum() < 2:
        raise InputError(f"the folds are too small to have any {measure.title}; use fewer folds")
    scores, weights = scores[scored], weights[scored] / weights[scored].sum()
    mean = np.tensordot(weights, scores, 1)
    std_error = np.sqrt(np.tensordot(weights, (scores - mean) ** 2, 1) / (len(scores) - 1))
    # Of fits that are good enough, take the largest lam, and then the most shrinkage.
    losses = measure.sign * mean.T
    enough = losses.min() + rule.one_se * std_error.T.flat[np.argmin(losses)]
    best, share = divmod(int(np.argmax(losses <= enough)), len(shares))
    columns = {"criterion": mean[share], "std_error": std_error[share]}
    return pd.DataFrame(columns, pd.Index(lams, name="lam")), best, shares[share]
