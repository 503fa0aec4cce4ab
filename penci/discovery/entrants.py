"""The first variables that the lasso admits on some of the rows."""

from dataclasses import replace

import numpy as np

from penci._types import Array
from penci.discovery.task import Task
from penci.fitting.pilot import model_problem
from penci.solver.path.solver import PathSolver

_LAMS = np.geomspace(1, 0.02, 40)


def first_entrants(task: Task, rows: Array, most: int) -> tuple[Array, Array]:
    """At most `most` variables in their order of entry, and the sign that each enters with."""
    design = task.model.design.take(rows)
    kinds = design.family.bind(design.y, design.weights).informative_rows()
    if not all(kind.any() for kind in kinds) or (design.y == design.y[0]).all():
        return np.empty(0, dtype=np.intp), np.empty(0)
    problem = replace(model_problem(task.model, design), tol=1e-5)
    solver = PathSolver(problem)
    widest = problem.unpenalized.size + most * np.diff(task.edges).max()
    entered: dict[int, float] = {}
    for solution in solver.run(solver.lam_max * _LAMS, stop_early=True, most=widest):
        order = np.argsort(-np.abs(solution.values))
        for variable, value in zip(
            task.owner[solution.columns[order]], solution.values[order], strict=True
        ):
            entered.setdefault(variable, value)
    entered.pop(-1, None)
    return np.array(list(entered)[:most], dtype=np.intp), np.sign(list(entered.values())[:most])
