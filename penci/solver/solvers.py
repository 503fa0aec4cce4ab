"""The solver that a problem needs."""

from penci.solver.constrained.solver import ConstrainedSolver
from penci.solver.path.solver import PathSolver
from penci.solver.problem import Problem

Solver = PathSolver | ConstrainedSolver


def make_solver(problem: Problem) -> Solver:
    return PathSolver(problem) if problem.constraints is None else ConstrainedSolver(problem)
