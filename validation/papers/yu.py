"""Yu, Yin, Lu and Liu (2019), Tables 2 to 7."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import penci
from penci._interface import Array
from validation.designs import YU_1, YU_2, YU_3, Scenario
from validation.figures import percent
from validation.papers import compare
from validation.population import gaussian_population
from validation.study import Study, score_intervals

_RUNS = 500

# By (λ, a): coverage in percent, then length in hundredths, for β0 to β8, or β1 to β8.
_TABLE_2 = {
    (0.5, 2): ("99 97 97 100 100 98 100 100 100", "26 30 30 0 0 26 0 0 0"),
    (1, 2): ("99 97 97 100 100 98 100 100 100", "27 36 49 0 0 30 0 0 0"),
    (2, 2): ("98 95 96 100 100 98 100 100 100", "39 88 84 0 0 56 0 0 0"),
    (0.5, 2000): ("98 97 98 100 100 99 100 100 100", "28 32 33 4 4 29 2 1 0"),
    (1, 2000): ("98 98 98 100 100 98 100 100 100", "32 38 38 1 1 34 0 0 0"),
    (2, 2000): ("98 96 98 100 100 98 100 100 100", "46 56 56 0 0 52 0 0 0"),
}
_TABLES_3_AND_4 = {
    (0.5, 2): ("96 95 95 95 97 96 95 96 96", "23 26 29 28 28 28 28 28 25"),
    (1, 2): ("96 96 96 96 97 96 95 96 97", "23 27 30 29 29 29 28 29 26"),
    (2, 2): ("95 99 100 97 97 99 98 98 99", "34 42 51 42 42 44 42 42 38"),
    (0.5, 2000): ("96 96 96 97 96 97 95 96 97", "24 28 31 30 30 30 30 30 27"),
    (1, 2000): ("95 99 97 97 97 100 97 97 99", "28 33 36 35 35 36 34 35 32"),
    (2, 2000): ("95 100 100 98 98 100 98 99 100", "40 49 53 50 50 54 49 50 45"),
    ("gic", 2): ("95 95 95 97 96 95 96 97", "26 29 28 28 28 28 28 25"),
}
_TABLE_5 = {
    (0.5, 2): ("98 99 98 100 100 97 100 100 100", "26 31 32 0 0 32 0 0 0"),
    (1, 2): ("98 98 98 100 100 99 100 100 100", "27 36 55 0 0 38 0 0 0"),
    (2, 2): ("99 91 95 100 100 98 100 100 100", "38 95 88 0 0 93 0 0 0"),
    (0.5, 2000): ("98 98 97 100 100 97 100 100 100", "27 33 34 5 5 34 5 5 5"),
    (1, 2000): ("97 97 97 100 100 97 100 100 100", "31 38 38 2 2 38 2 2 2"),
    (2, 2000): ("97 97 96 100 100 98 100 100 100", "41 52 52 1 0 52 0 0 0"),
}
_TABLE_6 = {
    (0.5, 2): ("97 95 95 96 92 95 95 94", "30 30 30 30 30 30 30 30"),
    (1, 2): ("97 97 96 97 94 95 95 95", "31 32 31 31 31 31 31 31"),
    (2, 2): ("100 100 99 99 99 100 99 100", "46 50 43 43 46 43 43 43"),
    ("gic", 2): ("97 95 95 96 92 95 95 94", "30 30 30 30 30 30 30 30"),
}
_TABLE_7: dict[tuple[Any, Any], tuple[float, ...]] = {
    (0.5, 3): (92.82, 0.46, 93.26, 0.39),
    (1, 3): (94.64, 0.66, 93.51, 0.56),
    (2, 3): (95.24, 1.26, 93.73, 1.08),
    ("gic", 3): (92.91, 0.57, 93.37, 0.47),
}


def _spelled(values: Array) -> str:
    return " ".join(f"{100 * value:.0f}" for value in values)


def _gaps(measured: Array, runs: int, published: Array) -> tuple[float, float]:
    coverage, length = published
    return (
        compare.coverage_gap(measured[0], runs, coverage, 500),
        compare.length_gap(measured[1], length),
    )


def _verdicts(study: Study, label: str, gaps: tuple[float, float]) -> list[str]:
    # A table has about 50 cells, of which the worst is three errors out by chance alone.
    return [
        study.check(f"{label}, coverage", gaps[0], high=3.3),
        study.check(f"{label}, length", gaps[1], high=5),
    ]


def _trial(
    rng: np.random.Generator,
    scenario: Scenario,
    options: dict[str, Any],
    truth: Array,
    request: dict[str, Any],
) -> Array:
    """Whether each interval covers, and its length. `truth` may start with the intercept."""
    fit = compare.draw_fit(rng, scenario, options)
    found = score_intervals(penci.confint(fit, **request), truth)
    if request["target"] == "model" and truth.size > scenario.p:
        # Equation 60 leaves the intercept uncorrected, as a Θ of zero does.
        zero = np.zeros((scenario.p, scenario.p))
        plain = penci.confint(fit, method="yu2019", theta=zero, terms=["Intercept"])
        found[:, :1] = score_intervals(plain, truth[:1])
    return found


def _rows(
    study: Study, scenario: Scenario, target: str, table: dict[Any, tuple[str, str]]
) -> Iterator[list[Any]]:
    request: dict[str, Any] = {"target": target, "method": "yu2019"}
    request |= {"theta": compare.TALL_THETA} if target == "model" else {}
    runs = 300 if study.short and target == "model" else _RUNS
    for (lam, a), figures in table.items():
        published = np.array([text.split() for text in figures], dtype=float) / 100
        options, truth = compare.published_fit(lam, a), scenario.coef
        if target == "penalized":
            truth = gaussian_population(scenario.rows.covariance(8), truth, **options)  # type: ignore[attr-defined]
        truth = np.append(0, truth)[-published.shape[1] :]
        found = study.repeat(_trial, runs, scenario, options, truth, request, label=f"{lam}{a}")
        measured = found.mean(axis=0)
        yield [lam, a, "published", *figures, "", ""]
        verdicts = _verdicts(study, f"λ {lam}, a {a}", _gaps(measured, len(found), published))
        yield ["", "", "measured", *map(_spelled, measured), *verdicts]


def _star_rows(study: Study) -> Iterator[list[Any]]:
    """The paper has no table for G*, so it is held to its level."""
    request = {"target": "model", "method": "yu2019-star"}
    for lam, a in ((0.02, None), (0.1, None), (0.1, 2)):
        options, label = compare.published_fit(lam, a), f"λ {lam}, a {a or 'infinite'}"
        found = study.repeat(
            compare.interval_trial, _RUNS, YU_1, options, [(YU_1.coef, request)], label=label
        )[:, 0]
        worst = percent(found[:, 0, np.argmin(found[:, 0].mean(axis=0))])
        yield [label, study.check(label, worst, 92), f"{found[:, 1].mean():.2f}"]


def run(study: Study) -> None:
    header = [
        "λ",
        "a",
        "source",
        "coverage (%) by term",
        "length × 100",
        "worst coverage gap (errors)",
        "worst length gap (%)",
    ]
    for title, scenario, target, table in (
        ("Table 2: Example 1, penalized", YU_1, "penalized", _TABLE_2),
        ("Tables 3 and 4: Example 1, model", YU_1, "model", _TABLES_3_AND_4),
        ("Table 5: Example 2, penalized", YU_2, "penalized", _TABLE_5),
        ("Table 6: Example 2, model", YU_2, "model", _TABLE_6),
    ):
        if study.section(f"Yu et al. (2019), {title} coefficients"):
            study.table(header, _rows(study, scenario, target, table))
    if study.section("Yu et al. (2019), Table 7: Example 3, coverage (%) and length"):
        request = {"target": "model", "method": "yu2019", "theta": compare.WIDE_THETA}
        compare.wide_table(study, YU_3, request, _TABLE_7)
    if study.section("Yu et al. (2019), G* in Example 1"):
        study.table(["fit", "worst term's coverage (%)", "length"], _star_rows(study))
