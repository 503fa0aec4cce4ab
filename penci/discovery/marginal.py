"""The marginal false discovery rate of a lasso (Breheny 2019; Miller and Breheny 2019).

A column that is unrelated to the response and to the other columns has a normal score, and is
selected if that exceeds lam. The expected number of such selections, over the number made,
estimates the share that is pure noise.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from penci._errors import InputError
from penci._types import Array
from penci.discovery.task import Findings, Task
from penci.fitting.tuning.rules import default_path
from penci.solver.problem import Problem, Solution


def expected_noise(problem: Problem, solution: Solution) -> float:
    """How many penalized columns would be selected at this lam, if all were noise."""
    penalized, eta = np.flatnonzero(problem.factor == 1), problem.predictor(solution)
    variance = problem.matrix.squares(problem.loss.information(eta).diagonal)[penalized]
    if problem.family.has_dispersion:
        spare = max(problem.n - solution.columns.size - problem.intercept, 1)
        variance = variance * problem.loss.pearson(eta) * problem.n / spare
    scores = solution.lam * np.sqrt(problem.effective_n / np.maximum(variance, 1e-300))
    return float(2 * special.ndtr(-scores).sum())


def marginal_rates(task: Task, path: Sequence[Solution]) -> Array:
    selected = np.array([np.count_nonzero(task.owner[found.columns] >= 0) for found in path])
    expected = np.array([expected_noise(task.problem, found) for found in path])
    return np.minimum(expected, selected) / np.maximum(selected, 1)


def by_marginal_fdr(task: Task, *, fdr: float) -> Findings:
    if task.columns.size > task.count:
        raise InputError(
            'method="mfdr" judges single columns, but some terms have several; keep those, or use '
            'method="posterior"'
        )
    path = default_path(task.model, most=task.model.options.kept.size + task.problem.n / 2)
    rates, scores, signs = marginal_rates(task, path), np.zeros(task.count), np.zeros(task.count)
    # As in a q-value, a fit counts at the lowest rate of any that is at least as large.
    lowest = np.minimum.accumulate(rates[::-1])[::-1]
    for solution, rate in reversed(list(zip(path, lowest, strict=True))):
        owners = task.owner[solution.columns]
        scores[owners[owners >= 0]] = 1 - rate
        signs[owners[owners >= 0]] = np.sign(solution.values[owners >= 0])
    last = int(np.flatnonzero(rates <= fdr).max(initial=0))
    chosen = np.setdiff1d(task.owner[path[last].columns], -1)
    chosen = chosen[np.argsort(-scores[chosen], kind="stable")]
    return Findings(
        groups=list(chosen[:, None]),
        evidence=1 - scores[chosen],
        scores=scores,
        signs=signs,
        claim=f"The lasso selects these variables. About {100 * fdr:g}% of them at most are "
        "expected to be pure noise, unrelated to the response in any way.",
        how="lam was the smallest whose marginal false discovery rate was within the limit "
        "(Breheny 2019; Miller and Breheny 2019).",
        notes=("A variable that only stands in for a correlated one does not count as noise.",),
        facts={"lam": path[last].lam, "Marginal false discovery rate": rates[last]},
    )
