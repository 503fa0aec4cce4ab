"""Simultaneous intervals, regions, joint tests and clusters."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal

import numpy as np

import penci
from penci._interface import Array
from validation.designs import AR, YU_1, YU_3, Scenario
from validation.figures import mean, percent
from validation.population import gaussian_population
from validation.study import Study, score_intervals


def _simultaneous(
    rng: np.random.Generator,
    scenario: Scenario,
    truth: Array,
    lam: Any,
    options: list[dict[str, Any]],
) -> list[list[float]]:
    fit = penci.fit(*scenario.draw(rng), lam=lam)
    found = (
        score_intervals(penci.confint(fit, simultaneous=True, **o), np.append(0, truth))
        for o in options
    )
    return [[covered.all(), length[1:][truth != 0].mean()] for covered, length in found]


def _simultaneous_rows(study: Study) -> Iterator[list[Any]]:
    population = gaussian_population(AR(0.5).covariance(8), YU_1.coef, lam=0.25)
    for target, truth, published in (
        ("model", YU_1.coef, "yu2019"),
        ("penalized", population, "lu2017"),
    ):
        options = [{"target": target}, {"target": target, "method": published}]
        found = study.repeat(_simultaneous, 1500, YU_1, truth, 0.25, options, label=target)
        # Zeros well inside their dead zones are always covered, which lifts the joint rate.
        covered = study.check(target, percent(found[:, 0, 0]), 93, 98 if target == "model" else 100)
        ratio = study.check(
            f"{target}, length", found[:, 0, 1].mean() / found[:, 1, 1].mean(), high=0.8
        )
        yield [
            "Yu's Example 1",
            target,
            covered,
            mean(found[:, 0, 1]),
            percent(found[:, 1, 0]),
            ratio,
        ]
    found = study.repeat(_simultaneous, 400, YU_3, YU_3.coef, "auto", [{}])[:, 0]
    yield [
        "Yu's Example 3",
        "model",
        study.check("p = 300", percent(found[:, 0]), 93, 98),
        mean(found[:, 1]),
        "",
        "",
    ]


def _test(
    rng: np.random.Generator,
    scenario: Scenario,
    terms: list[int],
    target: Literal["model", "penalized"],
) -> bool:
    fit = penci.fit(
        *scenario.draw(rng), family=scenario.family, lam=0.25 if target == "penalized" else "auto"
    )
    return penci.joint_test(fit, terms, target=target).p_value <= 0.05


def _test_rows(study: Study) -> Iterator[list[Any]]:
    logistic = Scenario(400, 10, AR(0.5), {0: 1.0, 1: -0.5}, family="binomial")
    for name, scenario, terms, target, runs in (
        ("Yu's Example 1", YU_1, [2, 3, 5, 6, 7], "model", 2000),
        (
            "the same, n = 60, uneven noise",
            replace(YU_1, n=60, errors="uneven"),
            [2, 3, 5],
            "model",
            2000,
        ),
        ("logistic, n = 400", logistic, [2, 3, 4, 5], "model", 1000),
        ("Yu's Example 1", YU_1, [2, 3, 5, 6, 7], "penalized", 500),
        ("Yu's Example 3", YU_3, [2, 3, 50, 51], "model", 600),
        (
            "Yu's Example 3",
            YU_3,
            list(range(100, 299, 1))[:99] + list(range(200, 250)),
            "model",
            400,
        ),
    ):
        label = f"{name}, {target}, {len(terms)} terms"
        size = percent(study.repeat(_test, runs, scenario, terms, target, label=label))
        yield [name, target, len(terms), study.check(label, size, high=6.5)]


def _region(
    rng: np.random.Generator,
    scenario: Scenario,
    truth: Array,
    terms: list[int],
    target: Literal["model", "penalized"],
    lam: float,
) -> bool:
    fit = penci.fit(*scenario.draw(rng), lam=lam, standardize=False)
    return penci.region(fit, terms, target=target).contains(truth[terms])


def _region_rows(study: Study) -> Iterator[list[Any]]:
    kinked = Scenario(2000, 2, AR(0.5), {0: 2, 1: 1}, sigma=3)
    population = gaussian_population(AR(0.5).covariance(8), YU_1.coef, lam=0.25)
    for name, scenario, truth, terms, target, lam, most in (
        ("Yu's Example 1", YU_1, YU_1.coef, list(range(8)), "model", 0.25, 98),
        ("Yu's Example 1", YU_1, population, [0, 1, 4], "penalized", 0.25, 98),
        ("Yu's Example 1", YU_1, population, list(range(8)), "penalized", 0.25, 100),
        (
            "Yin's Example 2.6.1, at a kink",
            kinked,
            np.array([1.0, 0.0]),
            [0, 1],
            "penalized",
            1.5,
            98,
        ),
    ):
        label = f"{name}, {target}, {len(terms)} terms"
        covered = percent(
            study.repeat(_region, 1000, scenario, truth, terms, target, lam, label=label)
        )
        yield [name, target, len(terms), study.check(label, covered, 93, most)]


def _clustered(
    rng: np.random.Generator, sizes: Array, p: int, target: Literal["model", "penalized"]
) -> list[Array]:
    """Half of the variance of each column, and of the errors, is shared within a cluster."""
    labels, rows = np.repeat(np.arange(sizes.size), sizes), AR(0.5)
    X = (rows(rng, sizes.size, p)[labels] + rows(rng, labels.size, p)) / np.sqrt(2)
    truth = np.append(YU_1.coef, np.zeros(p - 8))
    y = X @ truth + (
        rng.standard_normal(sizes.size)[labels] + rng.standard_normal(labels.size)
    ) / np.sqrt(2)
    fit = penci.fit(X, y, lam=0.25, standardize=False)
    if target == "penalized":
        truth = gaussian_population(rows.covariance(p), truth, lam=0.25)
    terms = np.flatnonzero(truth) if target == "penalized" else np.arange(8)
    found = (
        penci.confint(fit, target=target, terms=terms, cluster=cluster)
        for cluster in (labels, None)
    )
    return [score_intervals(intervals, truth[terms])[0] for intervals in found]


def _cluster_rows(study: Study) -> Iterator[list[Any]]:
    even, uneven = np.full(40, 10), np.geomspace(2, 40, 40).astype(int)
    for name, sizes, p, target, runs in (
        ("40 of 10 rows", even, 8, "model", 1000),
        ("40 of 2 to 40 rows", uneven, 8, "model", 1000),
        ("40 of 10 rows", even, 8, "penalized", 1000),
        ("40 of 4 rows", np.full(40, 4), 200, "model", 300),
    ):
        label = f"{name}, p = {p}, {target}"
        found = study.repeat(_clustered, runs, sizes, p, target, label=label)
        yield [name, p, target, study.check(label, percent(found[:, 0]), 93), percent(found[:, 1])]


def run(study: Study) -> None:
    if study.section("Simultaneous 95% intervals"):
        header = [
            "design",
            "target",
            "joint coverage",
            "length",
            "published method",
            "length over published",
        ]
        study.table(header, _simultaneous_rows(study))
    if study.section("Size of joint tests at 5%"):
        study.table(["design", "target", "terms", "size"], _test_rows(study))
    if study.section("Coverage of 95% regions"):
        study.table(["design", "target", "terms", "coverage"], _region_rows(study))
    if study.section("Clustered rows"):
        study.table(["clusters", "p", "target", "with cluster", "without"], _cluster_rows(study))
