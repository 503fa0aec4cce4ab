"""The grid of lams, and the rules that choose one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, get_args

import numpy as np
import pandas as pd

from penci._errors import Doubt, InputError, check_choice, check_count, check_number
from penci._types import Array, Data, RuleName
from penci.design.vectors import as_numbers
from penci.fitting.automatic import automatic_solution
from penci.fitting.enough import can_interpolate
from penci.fitting.model import Model
from penci.fitting.pilot import model_problem, pilot_fit
from penci.fitting.relax import SHARES, Relaxer
from penci.fitting.tuning.criteria import CRITERIA, criterion, most_selected
from penci.fitting.tuning.cross_validation import CV, cross_validate
from penci.fitting.tuning.measures import MEASURES
from penci.solver.problem import Solution
from penci.solver.solvers import make_solver

Rule = float | RuleName | CV


@dataclass(frozen=True, eq=False)
class Choice:
    """A solution and how its lam was chosen.

    Attributes:
        how: The rule in words; empty if the user gave lam.
        is_refit: Whether this is the unpenalized fit on columns that another fit selected.
        relax: The share of the solution's shrinkage that the fit keeps.
        sizes: The number of columns selected at each point of the curve.
    """

    solution: Solution
    rule: Rule
    how: str = ""
    curve: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()
    is_refit: bool = False
    relax: float = 1.0
    sizes: Array | None = None


def check_rule(lam: Any) -> Rule:
    """A lam, or a rule that chooses one."""
    if isinstance(lam, CV):
        return lam
    if not isinstance(lam, str):
        return check_number("lam", lam, at_least=0)
    name = check_choice("lam", lam, get_args(RuleName))
    return CV(one_se=name == "cv1se") if name.startswith("cv") else name


def check_lams(lams: Data) -> Array:
    values = as_numbers("lams", np.atleast_1d(lams))
    if values.size == 0 or not np.all(np.isfinite(values) & (values >= 0)):
        raise InputError("lams must be one or more finite numbers, none of them negative")
    return values


def given_path(model: Model, lams: Data) -> Sequence[Solution]:
    """Solutions at these lams, in their order."""
    lams, solver = check_lams(lams), make_solver(model.problem)
    if (lams[1:] < lams[:-1]).all():
        return solver.follow(lams)
    wanted, order = np.unique(-lams, return_inverse=True)
    solutions = solver.follow(-wanted)
    return [solutions[k] for k in order]


def default_path(
    model: Model, n_lams: int = 100, lam_min_ratio: float | None = None, most: float = np.inf
) -> Sequence[Solution]:
    """Solutions on a geometric grid down from the lam at which the first column enters."""
    problem = model.problem
    n_lams = check_count("n_lams", n_lams)
    if lam_min_ratio is None:
        lam_min_ratio = model.options.penalty._lam_min_ratio(problem.n <= problem.usable.size)
    elif check_number("lam_min_ratio", lam_min_ratio, above=0) >= 1:
        raise InputError(f"lam_min_ratio must be below 1, not {lam_min_ratio:g}")
    solver = make_solver(problem)
    lams = solver.lam_max * np.geomspace(1, lam_min_ratio, n_lams if solver.lam_max else 1)
    return solver.run(lams, stop_early=True, most=most)


def _least_noise(model: Model) -> float:
    """A floor under the noise level that a criterion may infer from a fit's residuals.

    Among many columns, each that is fitted to noise shrinks the residuals and so makes the next
    look better, until the fit is saturated. A sparse pilot fit's noise level stops that.
    """
    if not (model.problem.family.is_quadratic and can_interpolate(model.problem)):
        return 0.0
    return pilot_fit(model_problem(model)).sigma


def _by_criterion(model: Model, name: str, path: Sequence[Solution]) -> tuple[pd.DataFrame, int]:
    problem, share = model.problem, model.options.relax
    if not problem.penalty.selects and can_interpolate(problem):
        raise InputError(f'lam="{name}" cannot judge a ridge fit to so many columns; use lam="cv"')
    if isinstance(share, float):
        path = list(map(partial(Relaxer(problem), share=share), path))
    values = criterion(name, problem, path, least_noise=_least_noise(model))
    curve = pd.DataFrame({"criterion": values}, pd.Index([s.lam for s in path], name="lam"))
    # Of lams that give the same fit, take the largest, whatever the rounding error.
    return curve[np.isfinite(values)], int(np.argmax(values <= values.min() + 1e-6))


def _along_path(model: Model, rule: CV | str, path: Sequence[Solution] | None) -> Choice:
    problem, relax = model.problem, model.options.relax
    if path is None:
        is_bounded = isinstance(rule, str) and problem.penalty.selects
        path = default_path(model, most=most_selected(problem) if is_bounded else np.inf)
    path, share = sorted(path, key=lambda solution: -solution.lam), 1.0
    if isinstance(rule, CV):
        lams, shares = (
            np.array([s.lam for s in path]),
            SHARES if isinstance(relax, str) else [relax],
        )
        curve, best, share = cross_validate(model, lams, rule, shares)
        how = f"by cross-validated {MEASURES[rule.measure].title}"
        how = "by cross-validation" if rule.measure == "deviance" else how
        how += " over whole clusters" * model.design.has_clusters
        how += " with the one-standard-error rule" * rule.one_se
    else:
        (curve, best), how = _by_criterion(model, rule, path), f"by {CRITERIA[rule]}"
    notes: tuple[str, ...] = ()
    if len(curve) > 1 and best >= len(curve) - 1 and path[best].columns.size < problem.usable.size:
        notes = (
            Doubt(
                "The chosen lam is the smallest that was tried, so the rule may prefer a larger "
                'model; try lam="ebic" or "auto", or a longer path.'
            ),
        )
    sizes = np.array([solution.columns.size for solution in path[: len(curve)]])
    sizes -= np.isin(problem.matrix.intercepts, problem.usable).sum()
    return Choice(
        path[best], check_rule(rule), how, curve, notes, relax=share, sizes=np.maximum(sizes, 0)
    )


def choose(model: Model, rule: Rule, path: Sequence[Solution] | None = None) -> Choice:
    """Apply `rule`, on `path` if there is one, and on the default path if it needs one."""
    problem, relax = model.problem, model.options.relax
    if rule == "auto" and (instead := model.options.penalty._auto_criterion):
        rule = check_rule(instead)
    if isinstance(rule, float):
        known = [solution for solution in path or () if solution.lam == rule]
        choice = Choice(known[0] if known else make_solver(problem).solve(rule), rule)
    elif rule == "auto":
        how = "from the noise level of the scaled lasso (Sun and Zhang 2012)"
        choice = Choice(automatic_solution(problem), rule, how)
    else:
        assert isinstance(rule, CV | str)
        choice = _along_path(model, rule, path)
    if isinstance(rule, CV):
        return choice
    if model.design.has_clusters and not isinstance(rule, float):
        note = 'This rule for lam takes the rows as independent; lam="cv" holds out whole clusters.'
        choice = replace(choice, notes=(*choice.notes, note))
    if isinstance(relax, str):
        relax = cross_validate(model, np.array([choice.solution.lam]), CV(), SHARES)[2]
    return replace(choice, relax=relax)
