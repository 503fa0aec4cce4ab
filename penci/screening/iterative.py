"""Iterative sure independence screening (Fan, Samworth and Wu 2009; Saldana and Feng 2018).

Recruit the columns that add most to the current model, prune them with a penalized fit, and
repeat. A column with no marginal signal is found once the columns that hide it are in.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from penci._types import Array
from penci.fitting.resampling import even_half, random_half
from penci.fitting.tuning.criteria import criterion
from penci.penalties.penalty import Penalty
from penci.penalties.scad import SCAD
from penci.screening.marginal import conditional_scores, partial_correlations
from penci.screening.task import Baseline, Ranked, Task, ahead_of, by_score
from penci.solver.path.solver import PathSolver

_ROUNDS = 10


def tuned_coef(
    task: Task,
    columns: Array,
    penalty: Penalty,
    rule: str,
    factor: Array | float = 1.0,
    most: float = 0.5,
) -> Array:
    """The coefficients of `columns` in a penalized fit.

    `rule` chooses among fits that use up to the share `most` of the rows.
    """
    kernel, problem = penalty._kernel, task.restricted(columns, factor)
    rescale = kernel.flattens and not problem.family.is_quadratic
    # Only the support is wanted, and the path's saturated end is never chosen.
    problem = replace(problem, penalty=kernel, rescale=rescale, tol=1e-4, max_iter=40)
    solver = PathSolver(problem)
    linear, largest = problem.family.is_quadratic, task.kept.size + most * problem.n
    lams = solver.lam_max * np.geomspace(1, 0.002 if linear else 0.05, 20 if linear else 14)
    path = solver.run(lams, stop_early=not linear, most=largest)
    best = path[int(np.argmin(criterion(rule, problem, path, largest)))]
    return best.dense(problem.matrix.p)[task.kept.size :]


def prune(task: Task, columns: Array, *settings: Any, **named: Any) -> Array:
    """Those of `columns` that `tuned_coef` keeps, from the largest coefficient down."""
    if columns.size == 0:
        return columns
    coef = tuned_coef(task, columns, *settings, **named)
    return columns[np.argsort(-np.abs(coef))[: np.count_nonzero(coef)]]


def _ranked(task: Task, model: Array, room: int, weights: Array | None = None) -> Array:
    """The other candidates, by what they add to `model`; on all rows, or under `weights`."""
    problem = (
        task.problem if weights is None else replace(task.problem, weights=weights / weights.sum())
    )
    baseline, others = (
        Baseline.of(problem, np.append(task.kept, model)),
        np.setdiff1d(task.candidates, model),
    )
    return by_score(others, conditional_scores(task, problem, baseline, others, 3 * room + 10))


def _vanilla(task: Task, model: Array, room: int) -> Array:
    return _ranked(task, model, room)[:room]


def _random_half(task: Task) -> Array:
    """Whether each row is in it. Clusters stay whole; otherwise events are shared out evenly."""
    problem = task.problem
    if task.groups is not None:
        return random_half(problem.matrix.n, task.rng, task.groups)
    return even_half(problem.matrix.n, problem.family.fold_strata(problem.y), task.rng)


def _agreed(task: Task, model: Array, room: int) -> tuple[Array, Array]:
    """The other candidates by their worse rank in two random halves of the rows, and that rank."""
    problem, worse, first = task.problem, np.zeros(task.problem.matrix.p), _random_half(task)
    for half in (first, ~first):
        weights = problem.weights * np.where(half, 1.0, 1e-12)
        order = _ranked(task, model, room, weights)
        worse[order] = np.maximum(worse[order], np.arange(order.size))
    order = by_score(np.sort(order), -worse)
    return order, worse[order]


def _aggressive(task: Task, model: Array, room: int) -> Array:
    """Columns that both halves rank among the best; if there are none, the two nearest."""
    order, worse = _agreed(task, model, room)
    return order[: max(np.count_nonzero(worse < room), min(2, room))]


def _conservative(task: Task, model: Array, room: int) -> Array:
    """As above, with both lists lengthened until they share enough columns."""
    return _agreed(task, model, room)[0][:room]


def _permutation(task: Task, model: Array, room: int) -> Array:
    """Columns that beat every score against shuffled residuals.

    Shuffling would break clusters up, so each one's residuals get a random sign instead.
    """
    problem, others = task.problem, np.setdiff1d(task.candidates, model)
    baseline = Baseline.of(problem, np.append(task.kept, model))
    pearson = problem.weights * baseline.residual / np.sqrt(baseline.working)
    if task.groups is None:
        shuffled = task.rng.permutation(pearson)
    else:
        shuffled = np.where(_random_half(task), pearson, -pearson)
    shuffled -= (baseline.basis @ shuffled) @ baseline.basis
    scores = partial_correlations(problem, baseline)
    null = partial_correlations(problem, baseline, shuffled)[others].max(initial=0.0)
    order = by_score(others, scores)
    return order[: np.clip(np.count_nonzero(scores[others] > null), int(model.size == 0), room)]


VARIANTS: dict[str, Callable[[Task, Array, int], Array]] = {
    "vanilla": _vanilla,
    "aggressive": _aggressive,
    "conservative": _conservative,
    "permutation": _permutation,
}


def isis(task: Task, variant: str = "vanilla", penalty: Penalty | None = None) -> Ranked:
    problem = task.problem
    budget = max(
        int(
            problem.sample_size
            / np.log(max(problem.sample_size, 3))
            / problem.family.rows_per_column
        ),
        2,
    )

    def next_model(given: Array, room: int) -> Array:
        recruits = VARIANTS[variant](task, given, max(room, 1))
        return prune(task, np.append(given, recruits), penalty or SCAD(), "bic")[:budget]

    model = given = task.candidates[:0]
    seen: set[frozenset[int]] = set()
    for round_ in range(_ROUNDS):
        # A full model still meets new recruits, which can displace its weakest members.
        room = 2 * budget // 3 if round_ == 0 else budget - given.size
        model = next_model(given, max(room, budget // 4))
        # If none survives, the best candidate may yet uncover the others.
        given = model if model.size else np.append(given, _vanilla(task, given, 1))
        if frozenset(given) in seen:
            break
        seen.add(frozenset(given))
    # Noise that has fitted the residuals hides weak signals, so all but the strongest reapply.
    if model.size > (core := max(budget // 3, 1)):
        model = next_model(model[:core], budget - core)
    return Ranked(ahead_of(model, _ranked(task, model, task.size)), model=model)
