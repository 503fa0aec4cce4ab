"""The linear programs behind constraints: a point that meets them, and their multipliers."""

import numpy as np
import scipy  # its slow subpackages load on first use
from scipy import sparse

from penci._types import Array
from penci.solver.constraints import Constraints

_PRECISE = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def _solve(cost: Array, rows: sparse.sparray, limits: Array, box: Array) -> Array | None:
    """Minimize `cost @ x` while `rows @ x <= limits`; None if nothing satisfies that."""
    used = np.isfinite(limits)
    found = scipy.optimize.linprog(
        cost,
        sparse.csr_array(rows)[np.flatnonzero(used)],
        limits[used],
        bounds=box,
        options=_PRECISE,
    )
    return found.x if found.status == 0 else None


def feasible_point(constraints: Constraints, box: Array) -> Array | None:
    """Few and small coefficients within `box` that meet the constraints, if any do."""
    coef, low, high = np.zeros(box.shape[1]), constraints.low, constraints.high
    if ((low <= 0) & (high >= 0)).all():
        return coef
    columns = constraints.columns[box[:, constraints.columns].any(axis=0)]
    if columns.size == 0:
        return None
    # The program's tolerances are absolute, so each row and column is brought to size one.
    weights = constraints.weights[:, columns]
    lengths = np.abs(weights).max(axis=1)
    lengths[lengths == 0] = 1.0
    weights, low, high = weights / lengths[:, None], low / lengths, high / lengths
    size = np.maximum(low, -high).max()
    units = size / np.abs(weights).max(axis=0)
    signed = sparse.csr_array(np.hstack([weights, -weights]) * np.tile(units, 2) / size)
    most = np.append(box[1, columns] / units, -box[0, columns] / units)
    parts = _solve(
        np.ones(most.size),
        sparse.vstack([signed, -signed]),
        np.append(high, -low) / size,
        np.column_stack([np.zeros(most.size), most]),
    )
    if parts is None:
        return None
    coef[columns] = (parts[: columns.size] - parts[columns.size :]) * units
    return np.clip(coef, *box)


def conflicting(constraints: Constraints, box: Array) -> Array:
    """Of constraints that nothing satisfies, rows that cannot all hold, and that none can leave."""
    rows = np.arange(len(constraints))
    step = len(constraints)
    while step := step // 2:
        for start in range(0, rows.size, step)[::-1]:
            rest = np.delete(rows, slice(start, start + step))
            if rest.size and feasible_point(constraints.take(rest), box) is None:
                rows = rest
    return rows


def least_allowance(
    weights: Array, sides: tuple[Array, Array], score: Array, ends: Array, gains: Array
) -> tuple[float, Array] | None:
    """The least t >= 0, and multipliers m, with `score - m @ weights` within `ends + t gains`.

    `ends` and `gains` have a row for the lower end and one for the upper. A multiplier may be
    negative where a constraint is on its low side, and positive on its high one.
    """
    size = np.abs(score).max(initial=0.0) or 1.0
    lengths = np.abs(weights).max(axis=1, initial=0.0)
    lengths[lengths == 0] = 1.0
    pulls = sparse.csr_array(weights.T / lengths)
    rows = sparse.vstack(
        [sparse.hstack([gains[0, :, None], pulls]), -sparse.hstack([gains[1, :, None], pulls])]
    )
    box = np.where(np.column_stack(sides), [-np.inf, np.inf], 0.0)
    found = _solve(
        np.eye(1, 1 + len(box))[0],
        rows,
        np.append(score - ends[0], ends[1] - score) / size,
        np.vstack([[0.0, np.inf], box]),
    )
    return None if found is None else (float(found[0] * size), found[1:] * size / lengths)
