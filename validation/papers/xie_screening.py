"""Xie (2018), Tables 2.1 to 2.4, 3.2 and 3.3: screening. The source has 200 runs a cell."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from penci._interface import Array, FamilyName
from validation.coverage.screeners import minimum_sizes
from validation.designs import Scenario
from validation.figures import Figure, mean, percent
from validation.papers.compare import shortfall
from validation.papers.xie_designs import MixedColumns, linear_example, logistic_example
from validation.study import Study

_RUNS, _RHOS, _LOGISTIC_RHOS = 30, (0, 0.1, 0.5, 0.9), (0, 0.2, 0.4, 0.6)

# By (p, n): SIS, ISIS and SCAL-VS, for each ρ. ISIS is the row that the table calls ISIS_test.
_TABLE_2_1 = {
    (100, 20): ((0.755, 0.855, 0.69, 0.67), (0.913, 0.897, 0.867, 0.72), (0.97, 0.99, 0.96, 0.95)),
    (100, 50): ((1, 1, 1, 1), (1, 1, 1, 1), (1, 1, 1, 1)),
    (1000, 20): (
        (0.205, 0.255, 0.145, 0.085),
        (0.524, 0.517, 0.425, 0.262),
        (0.6, 0.63, 0.77, 0.7),
    ),
    (1000, 50): ((0.99, 0.96, 0.87, 0.86), (1, 1, 0.997, 0.993), (1, 1, 1, 1)),
    (1000, 70): ((1, 0.995, 0.97, 0.97), (1, 1, 1, 1), (1, 1, 1, 1)),
}
# By (example, p): the same, for n = 20, 50 and 70.
_TABLES_2_2_AND_2_3 = {
    (2, 100): ((0.025, 0.49, 0.74), (0.495, 0.987, 1), (0.84, 1, 1)),
    (2, 1000): ((0, 0, 0), (0.194, 0.89, 0.997), (0.18, 0.97, 1)),
    (3, 100): ((0, 0.285, 0.645), (0, 0.43, 0.85), (0.55, 1, 1)),
    (3, 1000): ((0, 0, 0), (0, 0, 0), (0.02, 0.88, 0.96)),
}
# By (p, n): CSIS and CS-SCAL-VS, for 1 to 5 kept columns.
_TABLE_2_4 = {
    (100, 20): ((56, 53, 56, 42, 6), (65, 61, 68, 44, 6)),
    (100, 50): ((27, 17, 29, 31, 6), (6, 6, 6, 6, 6)),
    (1000, 50): ((186, 119, 236, 250, 6), (47, 7, 6, 6, 6)),
    (1000, 70): ((117, 57, 98, 164, 6), (6, 6, 6, 6, 6)),
}
# By p: CSIS and CS-SCAL-VS-G, for ρ = 0, 0.2, 0.4 and 0.6. The last is Table 3.3.
_TABLES_3_2_AND_3_3 = {
    300: ((68.5, 64.5, 62, 84), (21, 22, 18.5, 20)),
    1000: ((216.5, 189, 196.5, 299), (207, 143.5, 138.5, 201.5)),
    5000: ((185, 31, 29, 32), (185, 31, 29, 32)),
}


def _median(sizes: Array) -> Figure:
    spread = np.quantile(sizes, [0.5 - 0.5 / np.sqrt(sizes.size), 0.5 + 0.5 / np.sqrt(sizes.size)])
    return Figure(float(np.median(sizes)), float(np.ptp(spread)) / 2, 1)


def _rate_rows(study: Study, wins: list[bool]) -> Iterator[list[Any]]:
    cells = [
        (1, n, p, rho, [row[k] for row in rows])
        for (p, n), rows in _TABLE_2_1.items()
        for k, rho in enumerate(_RHOS)
    ]
    cells += [
        (e, n, p, 0.5, [row[k] for row in rows])
        for (e, p), rows in _TABLES_2_2_AND_2_3.items()
        for k, n in enumerate((20, 50, 70))
    ]
    for example, n, p, rho, published in cells:
        label, methods = f"{example}, {n}, {p}, {rho}", ["sis", "isis", "scal", "subset"]
        found = (
            study.repeat(
                minimum_sizes, _RUNS, linear_example(example, n, p, rho), methods, label=label
            )
            < n
        )
        wins.append(found[:, 3].mean() >= published[2])
        short = shortfall(found[:, :3], published, _RUNS)
        is_low = (short.most_in_full or 0) <= 3  # no rate could be shown to be lower
        yield [
            label,
            *(f"{mean(found[:, k], 2)} ({published[k]})" for k in range(3)),
            "none" if is_low else study.check(f"example, n, p, ρ = {label}", short, high=3),
            mean(found[:, 3], 2),
        ]


def _size_row(
    study: Study,
    label: str,
    scenario: Scenario,
    kept: int,
    published: list[float],
    wins: list[bool],
) -> list[Any]:
    runs = 1 if study.short and scenario.p > 1000 else _RUNS
    found = study.repeat(
        minimum_sizes, runs, scenario, ["sis", "scal", "subset"], kept, label=label
    )
    wins.append(np.median(found[:, 2]) <= published[1])
    # If the published median is right, half of the runs are no longer than it.
    short = shortfall(found[:, :2] <= published, [0.5, 0.5], _RUNS)
    return [
        label,
        *(f"{_median(found[:, k])} ({published[k]})" for k in range(2)),
        study.check(label, short, high=3),
        _median(found[:, 2]),
    ]


def _mixed_example(rho: float, family: FamilyName = "gaussian") -> Scenario:
    """Example 3 of chapter 3. The text has a logistic response, but the table fits a linear one."""
    return Scenario(100, 5000, MixedColumns(rho), dict(enumerate([1, 1.3] * 6)), family=family)


def _response_rows(study: Study) -> Iterator[list[Any]]:
    families: dict[FamilyName, int] = {"gaussian": 200, "binomial": _RUNS}
    for rho, published in zip(_LOGISTIC_RHOS, _TABLES_3_2_AND_3_3[5000][0], strict=True):
        linear, logistic = (
            study.repeat(
                minimum_sizes, runs, _mixed_example(rho, family), ["sis"], 4, label=f"{rho}{family}"
            )
            for family, runs in families.items()
        )
        short = study.check(f"ρ = {rho}", shortfall(linear <= published, [0.5], 200), high=3)
        yield [rho, published, _median(linear[:, 0]), short, _median(logistic[:, 0])]


def run(study: Study) -> None:
    wins: list[bool] = []
    header = ["cell", "sis", "scal", "worst shortfall (errors)", "subset"]
    if study.section("Xie (2018), chapter 2: measured (published)"):
        print("Tables 2.1 to 2.3: runs with every signal among the first n - 1 columns.\n")
        study.table(
            ["example, n, p, ρ", "sis", "isis", "scal", "worst shortfall (errors)", "subset"],
            _rate_rows(study, wins),
        )
        print("Table 2.4: the median length of the shortest list with every signal.\n")
        study.table(
            header,
            (
                _size_row(
                    study,
                    f"{n} × {p}, {k + 1} kept",
                    linear_example(4, n, p),
                    k + 1,
                    [row[k] for row in rows],
                    wins,
                )
                for (p, n), rows in _TABLE_2_4.items()
                for k in range(5)
            ),
        )
        print(
            "Cells (%) in which subset matches or beats SCAL-VS:",
            study.check("wins", percent(wins), 90),
        )
    for p, rows in _TABLES_3_2_AND_3_3.items():
        if study.section(
            f"Xie (2018), Table {3.3 if p == 5000 else 3.2}, p = {p}: "
            "median list length (published)"
        ):
            wins = []
            study.table(
                header,
                (
                    _size_row(
                        study,
                        f"ρ = {rho}",
                        _mixed_example(rho) if p == 5000 else logistic_example(100, p, rho),
                        4 if p == 5000 else 2,
                        [row[k] for row in rows],
                        wins,
                    )
                    for k, rho in enumerate(_LOGISTIC_RHOS)
                ),
            )
            print(
                "Cells (%) in which subset matches or beats it:",
                study.check("wins", percent(wins), 90),
            )
    if not study.short and study.section("Xie (2018), Table 3.3: conditional SIS, by response"):
        study.table(
            ["ρ", "published", "linear", "shortfall (errors)", "logistic"], _response_rows(study)
        )
