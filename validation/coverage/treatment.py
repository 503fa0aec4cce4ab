"""Average treatment effects: coverage and length, in trials and in observational studies."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import penci
from penci._interface import Array
from validation.coverage import treatment_designs as designs
from validation.coverage.oracle import ratio
from validation.coverage.treatment_designs import World
from validation.figures import Figure, from_spread, mean, percent
from validation.study import Study

RUNS, SURVIVAL_RUNS = 400, 200
#: The last is for the worst row of a table, be it a comparison or an arm's own mean.
_TRIAL_COVERAGE, _STUDY_COVERAGE, _WORST_COVERAGE = 93.5, 93, 92
#: Multiples of the unadjusted length, and on the first trial of the oracle's.
_OVER_UNADJUSTED, _OVER_ORACLE = 1.05, 1.12
#: The safe default pays for its safety: its length over that which its own spread would need.
_OVER_SPREAD = 1.6
_MISSED_UNWARNED, _FALSE_ALARMS = 8, 2
_SEEDS = 5


def _runs(world: World) -> int:
    return SURVIVAL_RUNS if world.family == "cox" else RUNS


def scored(table: Any, truth: Array, is_ratio: bool = False) -> list[float]:
    """The share of the comparisons that are covered, their mean length, and the last one's error.

    Ratios are measured by their logarithms. An interval that is missing counts as a miss.
    """
    values = table[["estimate", "conf_low", "conf_high"]].to_numpy()[: truth.size].T
    (estimate, low, high), truth = (np.log(values), np.log(truth)) if is_ratio else (values, truth)
    return [np.mean((low <= truth) & (truth <= high)), np.mean(high - low), (estimate - truth)[-1]]


def _each_row(table: Any, truth: Array, means: Array) -> list[float]:
    """The mean length of the arms' own intervals; then whether each row of the table covers."""
    low, high, truth = table["conf_low"], table["conf_high"], np.append(truth, means)
    return [(high - low).iloc[-means.size :].mean(), *((low <= truth) & (truth <= high))]


def _worst(study: Study, name: str, length: Array, *covered: Array) -> list[Any]:
    """From the runs of `_each_row`."""
    worst = percent(min(covered, key=np.mean))
    return [
        study.check(f"{name}, worst row", worst, _WORST_COVERAGE),
        mean(length[np.isfinite(length)], 2),
    ]


def _trial(rng: np.random.Generator, world: World, truth: Array) -> list[float]:
    X, y, fitting, asked = world.draw(rng)
    effect = penci.treatment_effect(penci.fit(X, y, **fitting), "arm", **asked)
    covered, length, _ = scored(effect.tidy(), truth, "scale" in asked)
    is_doubted = any("covariates predict" in note for note in effect.notes)
    unadjusted = scored(effect.unadjusted, truth, "scale" in asked)[1]
    return [
        covered,
        length,
        unadjusted,
        is_doubted,
        *_each_row(effect.tidy(), truth, world.means[0]),
    ]


def paired_ratio(first: Array, second: Array) -> Figure:
    """Of two means over the same runs."""
    first, second = np.array([first, second])[:, np.isfinite(first + second)]
    value = first.mean() / second.mean()
    return mean(value + (first - value * second) / second.mean())


def _trial_rows(study: Study, worlds: dict[str, World]) -> Iterator[list[Any]]:
    for name, world in worlds.items():
        found = study.repeat(_trial, _runs(world), world, world.truths["all"], label=name)
        covered, length, unadjusted, is_doubted, *rows = found.T
        over = paired_ratio(length, unadjusted)
        yield [
            name,
            study.check(f"{name}, coverage", percent(covered), _TRIAL_COVERAGE),
            mean(length[np.isfinite(length)], 2),
            study.check(f"{name}, over unadjusted", over, high=_OVER_UNADJUSTED),
            study.check(f"{name}, doubted", percent(is_doubted), high=_FALSE_ALARMS),
            *_worst(study, name, *rows),
        ]


def _against_oracle(rng: np.random.Generator, world: World) -> list[float]:
    X, y, fitting, asked = world.draw(rng)
    fit, truth = penci.fit(X, y, **fitting), np.array([0.5])
    oracle = penci.fit(X[["arm", "x0", "x10", "x20", "x30", "x40"]], y, lam=0, n_jobs=1)
    tables = (
        penci.treatment_effect(fit, "arm", **asked).tidy(),
        penci.confint(oracle, terms="arm").tidy(),
    )
    return [*(scored(table, truth)[1] for table in tables), tables[0]["conf_low"].iloc[0] > 0]


def _over_seeds(rng: np.random.Generator, world: World) -> float:
    X, y, fitting, asked = world.draw(rng)
    fit = penci.fit(X, y, **fitting)
    rows = [
        penci.treatment_effect(fit, "arm", seed=k, **asked).tidy().iloc[0] for k in range(_SEEDS)
    ]
    return float(np.std([row["estimate"] for row in rows], ddof=1) / rows[0]["std_error"])


def _the_trial(study: Study) -> None:
    world = designs.TRIED_TRIALS[designs.THE_TRIAL]
    length, oracle, is_found = study.repeat(_against_oracle, RUNS, world).T
    row = [
        study.check("over the oracle", ratio(length, oracle), high=_OVER_ORACLE),
        study.check("power", percent(is_found), 85),
        study.check(
            "seeds", mean(study.repeat(_over_seeds, RUNS // 20, world, label="seeds")), high=0.1
        ),
    ]
    study.table(
        ["length over the oracle's", "power", "spread over seeds, in standard errors"], [row]
    )


def observed(
    rng: np.random.Generator, world: World, truths: dict[str, Array], assume: Any = None
) -> list[list[float]]:
    """For both averages, what `scored` gives, whether it warned of overlap, and `_each_row`."""
    X, y, fitting, asked = world.draw(rng)
    fit, found = penci.fit(X, y, **fitting), []
    for among, truth, means in zip(
        ("all", world.arms - 1), truths.values(), world.means, strict=True
    ):
        effect = penci.treatment_effect(fit, "arm", among=among, assume=assume, **asked)
        is_warned = any(note.startswith("Poor overlap") for note in effect.notes)
        found.append([*scored(effect.tidy(), truth, "scale" in asked), is_warned])
        found[-1] += _each_row(effect.tidy(), truth, means)
    return found


def _study_rows(study: Study, worlds: dict[str, World], assume: Any = None) -> Iterator[list[Any]]:
    for name, world in worlds.items():
        found = study.repeat(observed, _runs(world), world, world.truths, assume, label=name)
        for among, (covered, length, error, is_warned, *rows) in zip(
            world.truths, found.transpose(1, 2, 0), strict=True
        ):
            over = from_spread(np.nanmean(length) / (3.92 * np.nanstd(error, ddof=1)), len(found))
            yield [
                name,
                among,
                study.check(f"{name}, {among}, coverage", percent(covered), _STUDY_COVERAGE),
                mean(length[np.isfinite(length)], 2),
                study.check(f"{name}, {among}, over the spread", over, high=_OVER_SPREAD),
                f"{100 * is_warned.mean():.0f}",
                *_worst(study, f"{name}, {among}", *rows),
            ]


def _wrongly_sparse_rows(study: Study) -> Iterator[list[Any]]:
    world = designs.SHARED["twenty weak ones, 400 × 300"]
    found = study.repeat(observed, RUNS, world, world.truths, "sparse").transpose(1, 2, 0)
    for among, (covered, length, *_) in zip(world.truths, found, strict=True):
        yield [among, percent(covered), mean(length, 2)]


def _overlap_rows(study: Study) -> Iterator[list[Any]]:
    for name, world in designs.POOR_OVERLAP.items():
        found = study.repeat(observed, RUNS, world, world.truths, label=name)
        for among, (covered, length, _, is_warned, *_) in zip(
            world.truths, found.transpose(1, 2, 0), strict=True
        ):
            unwarned = percent((1 - covered) * (1 - is_warned))
            missed = study.check(f"{name}, {among}", unwarned, high=_MISSED_UNWARNED)
            yield [name, among, missed, percent(covered), mean(length, 2), percent(is_warned)]


def _in_subgroups(rng: np.random.Generator, world: World, truth: Array) -> list[float]:
    X, y, fitting, asked = world.draw(rng)
    effect = penci.treatment_effect(penci.fit(X, y, **fitting), "arm", **asked)
    covered, length, _ = scored(effect.tidy(), truth)
    return [covered == 1, length, (effect.subgroup_p_value or 0.0) < 0.05]


def _subgroup_rows(study: Study) -> Iterator[list[str | Figure]]:
    for name, world in designs.SUBGROUPS.items():
        found = study.repeat(_in_subgroups, RUNS, world, world.truths["all"], label=name).T
        yield [
            name,
            study.check(f"{name}, coverage", percent(found[0]), _STUDY_COVERAGE),
            mean(found[1], 2),
            study.check(f"{name}, rejected", percent(found[2]), high=7.5),
        ]


def run(study: Study) -> None:
    header = ["design", "coverage", "length", "over the unadjusted", "randomization doubted"]
    header += (of_rows := ["worst row's coverage", "length of an arm's mean"])
    for kind, worlds in (("tried", designs.TRIED_TRIALS), ("held out", designs.HELD_OUT_TRIALS)):
        if study.section(f"Trials, {kind}"):
            study.table(header, _trial_rows(study, worlds))
    if study.section("A trial beside the oracle"):
        _the_trial(study)
    header = ["design", "among", "coverage", "length", "over the spread", "warned of overlap"]
    header += of_rows
    for kind, worlds, assume in (
        ("tried", designs.TRIED_STUDIES, None),
        ("held out", designs.HELD_OUT_STUDIES, None),
        ("assumed sparse", designs.SPARSE, "sparse"),
    ):
        if study.section(f"Observational studies, {kind}"):
            study.table(header, _study_rows(study, worlds, assume))
    if study.section("Sparsity, assumed wrongly"):
        study.table(["among", "coverage", "length"], _wrongly_sparse_rows(study))
    if study.section("Poor overlap"):
        header = ["design", "among", "missed with no warning", "coverage", "length", "warned"]
        study.table(header, _overlap_rows(study))
    if study.section("Three subgroups with one effect"):
        study.table(["design", "all covered", "length", "test rejects"], _subgroup_rows(study))
