"""Undo a fit's pull on its own residuals, which makes robust errors too small."""

import numpy as np

from penci._types import Array
from penci.inference.core.request import Request
from penci.solver.problem import Problem

_FULL_LEVERAGE = 1 - 1e-8

#: Powers of (I - hat)⁻¹. The first is unbiased for equal variances, and is known as HC2 or CR2
#: (Bell and McCaffrey 2002). The second gives the residuals with each row or cluster left out.
UNBIASED, LEAVE_OUT = 0.5, 1.0
#: For where the first is too little, as with few events, and the second too much.
HALFWAY = 0.75
#: A row that is fitted almost exactly has no residual to speak of, so its gain is bounded.
MOST_LEVERAGE = 0.9


def corrected_residual(
    request: Request, problem: Problem, eta: Array, basis: Array, sd: Array, power: float
) -> tuple[Array, bool]:
    """Residuals times (I - hat)^-power within each row or cluster.

    Args:
        basis: The fit's regressors, made orthonormal under its information; one per row.
        sd: The model's standard deviations, which stand in for rows that are fitted exactly.

    Returns:
        Those, and whether some direction within a cluster is fitted exactly.
    """
    scale = np.sqrt(np.maximum(problem.working_weights(eta), 1e-300))
    basis, residual = basis * scale, problem.loss.residual(eta)
    if request.clusters is None:
        leverage = problem.weighting.per_observation(np.einsum("ij,ij->j", basis, basis))
        corrected = residual / (1 - np.minimum(leverage, _FULL_LEVERAGE)) ** power
        return np.where(leverage < _FULL_LEVERAGE, corrected, sd), False

    pearson, absorbed = problem.weights * residual / scale, False
    order = np.argsort(request.clusters, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(request.clusters[order])) + 1):
        _, singular, directions = np.linalg.svd(basis[:, rows], full_matrices=False)
        free = singular**2 < _FULL_LEVERAGE
        gain = (1 - singular[free] ** 2) ** -power - 1
        pearson[rows] += (gain * (directions[free] @ pearson[rows])) @ directions[free]
        absorbed |= not free.all()
    return pearson * scale / problem.weights, absorbed
