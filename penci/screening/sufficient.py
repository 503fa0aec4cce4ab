"""SCAL-VS, SCAL-VS-G and SCPE-VS, with their conditioning-set forms (Xie 2018).

Order the columns by distance correlation and cut them into blocks smaller than n. Fit the blocks
in turn for initial estimates, run a penalized fit with weights from those, and delete the first
block's unselected columns, so that later ones move up. Repeat until every column has had its
turn in the first block. The manual says how each unclear step was read, and how they
are carried over to Cox models, which the source does not treat.
"""

from dataclasses import replace

import numpy as np

from penci._parallel import check_cancelled, progress
from penci._types import Array
from penci.families.times import EVENT, STOP, STRATUM
from penci.penalties.lasso import Lasso
from penci.penalties.penalty import Penalty
from penci.penalties.scad import SCAD
from penci.screening.distance import dcsis
from penci.screening.iterative import prune, tuned_coef
from penci.screening.marginal import sis
from penci.screening.task import Ranked, Task, ahead_of, by_score
from penci.solver.matrix.view import slices

# Each block leaves about sqrt(1 - delta) of the residual, so the estimates in later blocks than
# these are too small for their columns to be selected.
_BLOCKS = 6
_SLICE_ROWS = 25
# Penalized initial estimates end after this many sweeps, or once they change by this share.
_SWEEPS, _SETTLED = 3, 0.1

_FOR_TIMES = (
    "For censored times this is penci's own extension, which orders and fits the columns by "
    "partial likelihood."
)


def _double_centred(distances: Array) -> Array:
    means = distances.mean(axis=-1, keepdims=True)
    return distances - means - np.swapaxes(means, -1, -2) + means.mean(axis=-2, keepdims=True)


def _slices_of_y(task: Task) -> list[Array]:
    """Small sets of rows with like responses. Of censored times, only the events' are known."""
    problem, y, columns = task.problem, task.problem.y, task.candidates
    # Ties in y are broken by the rows' contents, so that their order does not matter.
    contents = problem.matrix.combine(columns, np.ones(columns.size)) ** 2
    if problem.family.takes_times:
        order = np.lexsort((contents, y[:, STOP], y[:, STRATUM]))
        order = order[y[order, EVENT] > 0]
        classes = np.split(order, np.flatnonzero(np.diff(y[order, STRATUM])) + 1)
    else:
        cuts = [np.count_nonzero(y == 0)] if problem.family.takes_labels else 2
        classes = np.array_split(np.lexsort((contents, y)), cuts)
    parts = (part for part in classes if part.size > 2)
    return [rows for part in parts for rows in np.array_split(part, -(-part.size // _SLICE_ROWS))]


def in_between_scores(task: Task) -> Array:
    """Each column's distance correlation with all the others, summed over slices of y."""
    problem, columns, scores = task.problem, task.candidates, np.zeros(task.problem.matrix.p)
    for rows in _slices_of_y(task):
        values = problem.matrix.entries(rows, columns)
        values = (
            values if isinstance(values, np.ndarray) else values.toarray()
        ) * problem.matrix.unit[columns]
        values = (values - values.mean(axis=0)).T
        inner = values.T @ values
        total = inner.diagonal() + inner.diagonal()[:, None] - 2 * inner
        for part in slices(columns.size, 2**16 // rows.size**2):
            own = np.abs(values[part, :, None] - values[part, None, :])
            others = _double_centred(np.sqrt(np.maximum(total - own**2, 0.0)))
            own = _double_centred(own)
            sizes = np.einsum("kij,kij->k", own, own) * np.einsum("kij,kij->k", others, others)
            covariance = np.maximum(np.einsum("kij,kij->k", own, others), 0.0)
            scores[columns[part]] += np.sqrt(covariance / np.sqrt(np.maximum(sizes, 1e-300)))
    return scores


def _initial_estimates(task: Task, columns: Array, width: int) -> Array:
    """Least squares on each block in turn, for what the earlier blocks left of the response."""
    baseline = task.baseline
    block = baseline.partial_out(task.block(columns))
    residual = task.problem.weights * baseline.residual / np.sqrt(baseline.working)
    estimates = np.empty(columns.size)
    for part in slices(columns.size, width):
        gram = block[part] @ block[part].T
        gram[np.diag_indices_from(gram)] += 1e-8 * baseline.working.sum()
        estimates[part] = np.linalg.solve(gram, block[part] @ residual)
        residual = residual - estimates[part] @ block[part]
    return estimates


def _penalized_estimates(
    task: Task, columns: Array, width: int, penalty: Penalty, rule: str, most: float
) -> Array:
    """A penalized fit to each block in turn, with the others as an offset, until they settle."""
    problem, estimates = task.problem, np.zeros(columns.size)
    block = task.block(columns)
    for _ in range(_SWEEPS):
        before = estimates.copy()
        for part in slices(columns.size, width):
            estimates[part] = 0.0
            rest = replace(
                task, problem=replace(problem, offset=problem.offset + estimates @ block)
            )
            estimates[part] = tuned_coef(rest, columns[part], penalty, rule, most=most)
        if np.linalg.norm(estimates - before) <= _SETTLED * np.linalg.norm(estimates):
            break
    return estimates


def _rounds(
    task: Task, penalty: Penalty, s0: int, delta: float, gamma: float, starts_penalized: bool
) -> Ranked:
    problem, is_censored = task.problem, task.problem.family.has_risk_sets
    # A partial likelihood has a term for each event, however many rows the follow-up is cut into.
    rows = np.count_nonzero(problem.y[:, EVENT]) if is_censored else problem.n
    width = max(int(delta * (rows - task.kept.size)), 2)
    between = in_between_scores(task)
    leaders = by_score(task.candidates[between[task.candidates] > 0], between)[:s0]
    start = queue = ahead_of(leaders, (sis if is_censored else dcsis)(task).order)
    # RIC depends on the units of y. In units of the noise, it is BIC to within a constant.
    rule, most = ("bic", 0.75) if problem.family.is_quadratic else ("aic", 0.5)
    if is_censored:  # in larger models the likelihood is nearly monotone, and noise ranks high
        most *= rows / problem.n / problem.family.rows_per_column

    def select(columns: Array) -> Array:
        if starts_penalized:
            sizes = np.abs(_penalized_estimates(task, columns, width, penalty, rule, most))
        else:
            sizes = np.abs(_initial_estimates(task, columns, width))
        factor = np.maximum(sizes / max(sizes.max(), 1e-300), 1e-12) ** -gamma
        return prune(task, columns, penalty, rule, factor, most)

    for _ in progress(range(start.size), 2 * start.size // width, "rounds"):
        check_cancelled()
        if queue.size <= width:
            break
        survives = np.isin(queue[:width], select(queue[: _BLOCKS * width]))
        if survives.all():
            break
        queue = np.concatenate([queue[:width][survives], queue[width:]])
    model = select(queue[:width])
    return Ranked(ahead_of(model, start), model=model, notes=(_FOR_TIMES,) * is_censored)


def scal(
    task: Task, penalty: Penalty | None = None, s0: int = 3, delta: float = 0.85, gamma: float = 0.2
) -> Ranked:
    """The lasso by default, from least squares on each block."""
    return _rounds(task, penalty or Lasso(), s0, delta, gamma, starts_penalized=False)


def scpe(
    task: Task, penalty: Penalty | None = None, s0: int = 3, delta: float = 0.85, gamma: float = 0.2
) -> Ranked:
    """SCAD by default, from fits with that penalty on each block (Xie 2018, section 4.3)."""
    return _rounds(task, penalty or SCAD(), s0, delta, gamma, starts_penalized=True)
