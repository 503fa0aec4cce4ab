"""Memory, and how time and memory grow with the data."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

import penci
from validation.designs import AR, Scenario, spaced
from validation.speed.problems import WIDE, draw
from validation.speed.timing import clocked, peak_bytes
from validation.study import Study


def _memory_rows(study: Study) -> Iterator[list[Any]]:
    shrink = 20 if study.quick else 1
    for name, scenario, job in (
        ("fit", WIDE, penci.fit),
        ("path", WIDE, partial(penci.path, lam_min_ratio=0.05)),
        ("logistic fit", replace(WIDE, family="binomial"), partial(penci.fit, family="binomial")),
        ("fit", replace(WIDE, n=50_000, p=200), penci.fit),
        (
            "logistic fit",
            replace(WIDE, n=50_000, p=200, family="binomial"),
            partial(penci.fit, family="binomial"),
        ),
        (
            "fit and 10 intervals",
            replace(WIDE, p=100_000),
            lambda X, y: penci.confint(penci.fit(X, y), terms=range(10)),
        ),
    ):
        X, y = replace(scenario, n=scenario.n // shrink).draw(study.rng())
        job(X[:200, :2000], y[:200])
        seconds, extra = clocked(partial(job, X, y), 1)[0], peak_bytes(partial(job, X, y))
        label = f"{name}, {scenario.n:,} × {scenario.p:,}"
        yield [
            label,
            f"{seconds:.3g} s",
            study.check(label, 1 + extra / X.nbytes, high=1.3) + " × X",
        ]

    X, y = replace(WIDE, n=100, p=100_000 // shrink).draw(study.rng())
    seconds, extra = clocked(partial(peak_bytes, partial(penci.discover, X, y)), 1)
    label = "discover, 100 × 100,000"  # a p × p matrix would be 1000 times X
    yield [label, f"{seconds:.3g} s", study.check(label, 1 + extra / X.nbytes, high=10) + " × X"]

    rng, n, p = study.rng(), 100_000 // shrink, 1_000_000 // shrink
    places = (
        rng.integers(n, size=10 * p, dtype=np.int32),
        np.repeat(np.arange(p, dtype=np.int32), 10),
    )
    X = sparse.csc_array((rng.standard_normal(10 * p), places), (n, p))
    y = X[:, :500] @ np.full(500, 5.0) + rng.standard_normal(n)
    own = X.data.nbytes + X.indices.nbytes + X.indptr.nbytes
    for name, call in (
        ("fit", partial(penci.fit, X, y)),
        ("sis", partial(penci.screen, X, y, method="sis")),
    ):
        seconds, extra = clocked(partial(peak_bytes, call), 1)
        label = f"{name}, sparse {n:,} × {p:,}"
        yield [label, f"{seconds:.3g} s", study.check(label, (own + extra) / 1e9, high=2) + " GB"]


def _growth_rows(study: Study) -> Iterator[list[Any]]:
    base = Scenario(
        100 if study.quick else 1000,
        200 if study.quick else 5000,
        AR(0.5),
        spaced([1.0, -1.0] * 10, 9),
        sigma=2,
    )
    jobs: dict[str, Callable[..., Any]] = {
        "path": partial(penci.path, lam_min_ratio=0.05),
        "sis": partial(penci.screen, method="sis"),
        "dcsis": partial(penci.screen, method="dcsis"),
        "Cox path": partial(penci.path, family="cox", lam_min_ratio=0.2),
    }
    costs = []
    for scenario in (base, replace(base, n=10 * base.n), replace(base, p=10 * base.p)):
        (X, y), times = draw(study, scenario), draw(study, replace(scenario, family="cox"))[1]
        calls = [partial(job, X, times if "Cox" in name else y) for name, job in jobs.items()]
        costs.append([(X.nbytes + peak_bytes(call), clocked(call)[0]) for call in calls])
    growth = np.array(costs[1:]) / costs[0]
    for k, name in enumerate(jobs):
        labels = (
            f"{name}, {kind} for ten times the {side}"
            for side in ("rows", "columns")
            for kind in ("memory", "time")
        )
        yield [
            name,
            *(
                study.check(label, ratio, high=12)
                for label, ratio in zip(labels, growth[:, k].flat, strict=True)
            ),
        ]


def run(study: Study) -> None:
    if study.section("Peak memory, with X included"):
        study.table(["job", "time", "memory"], _memory_rows(study))
    if study.section("Growth from 1000 × 5000"):
        study.table(
            ["job", "rows × 10: memory", "time", "columns × 10: memory", "time"],
            _growth_rows(study),
        )
