"""Stability selection (Meinshausen and Bühlmann 2010), on complementary halves of the rows.

If the lasso takes q of p variables on each half, then of the variables that it takes no more often
than average, at most q² / ((2 threshold - 1) p) are expected to pass the threshold (Shah and
Samworth 2013).
"""

import math

import numpy as np

from penci._errors import InputError
from penci._parallel import parallel_map, random_streams
from penci._types import Array
from penci.discovery.entrants import first_entrants
from penci.discovery.task import Findings, Task
from penci.fitting.resampling import deal_rows, require_clusters


def _both_halves(shared: tuple[Task, int], rng: np.random.Generator) -> list[tuple[Array, Array]]:
    task, most = shared
    labels = deal_rows(task.model.design, 2, rng)
    return [first_entrants(task, labels == half, most) for half in (0, 1)]


def by_stability(
    task: Task, *, false_selections: float = 1.0, threshold: float = 0.75, n_splits: int = 50
) -> Findings:
    options, room = task.model.options, (2 * threshold - 1) * task.count
    most = min(int(math.sqrt(false_selections * room)), task.model.design.n // 4)
    if most == 0:
        raise InputError(
            f"{task.count} variables in {task.model.design.n} rows are too few for "
            f'false_selections={false_selections:g}; raise it, or use method="posterior"'
        )
    require_clusters(task.model.design, 2, 'method="stability"')
    streams = random_streams(options.seed, n_splits)
    pairs = parallel_map(_both_halves, (task, most), streams, n_jobs=options.n_jobs, label="splits")
    variables, signs = np.hstack([half for pair in pairs for half in pair])
    shares = np.bincount(variables.astype(np.intp), minlength=task.count) / (2 * n_splits)
    chosen = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares >= threshold)]
    return Findings(
        groups=list(chosen[:, None]),
        evidence=shares[chosen],
        scores=shares,
        signs=np.sign(np.bincount(variables.astype(np.intp), signs, task.count)),
        claim=f"Each variable was selected on at least {100 * threshold:g}% of half samples. At "
        f"most {most**2 / room:.2g} of them are expected to be noise.",
        how=f"The lasso's first {most} variables were counted on {2 * n_splits} half samples "
        "(Meinshausen and Bühlmann 2010; Shah and Samworth 2013).",
        notes=(
            "A variable that only stands in for a correlated one does not count as noise, and "
            "near copies can share the selections so that none passes.",
        ),
        facts={"Splits": n_splits, "Bound on false selections": most**2 / room},
    )
