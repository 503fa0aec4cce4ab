"""Which route a problem takes through the solver, and why. Every route gives the same solution.

A problem gets the first route of `ROUTES` that suits it and is of the stage in hand.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from penci.solver.matrix.dense import DenseMatrix
from penci.solver.newton.compiled import MOST_STEPS
from penci.solver.path.small import MOST_MEMBERS
from penci.solver.problem import Problem

# An X of this many entries fits in the cache, so it is copied, and threads would not pay.
_SMALL_ENTRIES = 2**18

Stage = Literal["path", "entrants", "steps"]


class Route(NamedTuple):
    stage: Stage
    name: str
    suits: Callable[[Problem], bool]
    why: str


def is_small(problem: Problem) -> bool:
    return problem.matrix.n * problem.matrix.p <= _SMALL_ENTRIES


def _is_routine(problem: Problem) -> bool:
    return problem.penalty.convex and problem.groups is None


def _is_small_and_routine(problem: Problem) -> bool:
    n, p = problem.matrix.raw.shape
    can_copy = n * p <= (2**22 if n <= 600 else 2**21)
    has_room = problem.unpenalized.size < MOST_MEMBERS / 2 and problem.max_iter >= 100
    is_compiled = problem.penalty.selects and problem.loss.compiled is not None
    return can_copy and has_room and is_compiled and _is_routine(problem)


def is_large_and_dense(problem: Problem) -> bool:
    is_dense = isinstance(problem.matrix.raw, np.ndarray)
    return is_dense and problem.groups is None and not is_small(problem)


def _is_large_and_wide(problem: Problem) -> bool:
    matrix = problem.matrix
    return is_large_and_dense(problem) and isinstance(matrix, DenseMatrix) and matrix.p > 1000


def _has_room_for_a_sketch(problem: Problem) -> bool:
    """The limit is lower for an X of a narrow type, beside which a byte an entry is not small."""
    raw = problem.matrix.raw
    return _is_large_and_wide(problem) and raw.size <= (2**28 if raw.itemsize >= 8 else 2**24)


def _is_tall_and_plain(problem: Problem) -> bool:
    raw = problem.matrix.raw
    is_readable = isinstance(raw, np.ndarray) and raw.dtype == np.float64 and raw.flags.forc
    is_tall = problem.matrix.p <= 1024 and not is_small(problem)
    has_steps = problem.family.has_row_formulas and problem.max_iter >= MOST_STEPS
    return is_readable and is_tall and has_steps


def has_few_columns(problem: Problem) -> bool:
    """Whether their whole Gram matrix costs less than choosing among them."""
    n, size = problem.matrix.n, problem.usable.size
    are_few = size <= min(2000, n // 8) or (size <= 400 and n * size**2 <= 2e7)
    return are_few and (isinstance(problem.matrix.raw, np.ndarray) or is_small(problem))


def _is_wide_ridge(problem: Problem) -> bool:
    is_wide = problem.matrix.n < min(problem.usable.size - problem.unpenalized.size, 3000)
    return is_wide and problem.box is None and not problem.penalty.selects


ROUTES = (
    # Who directs a path of many lams.
    Route("path", "compiled", _is_small_and_routine, "Python would take longer than the steps"),
    Route("path", "python", lambda _: True, "it can be interrupted, and needs no copy of X"),
    # How the columns that should enter the working set are found.
    Route(
        "entrants",
        "all at once",
        lambda p: not p.penalty.selects or (p.family.is_quadratic and has_few_columns(p)),
        "every column is needed, or one Gram matrix serves the whole path",
    ),
    Route(
        "entrants",
        "shortlist or sketch",
        _has_room_for_a_sketch,
        "a rough copy of X finds the entrants that a shortlist cannot foresee",
    ),
    Route("entrants", "shortlist", _is_large_and_wide, "one pass over X checks a batch of lams"),
    Route("entrants", "strides", is_large_and_dense, "one pass over X checks a few lams"),
    Route("entrants", "each lam", lambda _: True, "a pass over X is cheap"),
    # How one lam is solved on the working set.
    Route("steps", "rotated", _is_wide_ridge, "the rows span fewer dimensions than the columns"),
    Route("steps", "least squares", lambda p: p.family.is_quadratic, "one quadratic is exact"),
    Route(
        "steps",
        "tall Newton",
        _is_tall_and_plain,
        "one pass over X gives both the loss and the scores, and lams can share it",
    ),
    Route(
        "steps",
        "batch Newton",
        lambda p: _is_routine(p) and p.max_iter >= MOST_STEPS,
        "once the working set is too large to copy, lams can share their passes over X",
    ),
    Route("steps", "Newton", lambda _: True, "it guards every step, so it suits any loss"),
)


def route(problem: Problem, stage: Stage) -> str:
    return next(each.name for each in ROUTES if each.stage == stage and each.suits(problem))
