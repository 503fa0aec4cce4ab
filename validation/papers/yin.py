"""Yin (2015): Examples 2.6.1 and 2.6.4, and Tables 2.7 to 2.10, 3.4 and 3.5."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import penci
from penci._interface import Array
from validation.designs import AR, YIN_263, YU_1, YU_3, Scenario
from validation.figures import mean, percent
from validation.papers import compare
from validation.population import gaussian_population
from validation.study import Study, score_intervals

_EXAMPLE_1 = Scenario(2000, 2, AR(0.5), {0: 2, 1: 1}, sigma=3)
_EXAMPLE_4 = Scenario(
    300,
    100,
    AR(0.5),
    dict.fromkeys([0, 30, 60, 90], 3)
    | dict.fromkeys([1, 19, 37, 55, 73, 91], 1)
    | dict.fromkeys([4, 14, 44, 69], 2),
    sigma=3,
)

# Coverage in percent of β0 to β8, at levels 0.90, 0.95 and 0.99. The last is Table 2.8.
_TABLE_2_7 = {
    0.5: (
        "93 97 90 100 100 88 100 100 100",
        "98 97 96 100 100 95 100 100 100",
        "100 99 100 100 100 99 100 100 100",
    ),
    1: (
        "92 95 88 100 100 90 100 100 100",
        "97 97 94 100 100 97 100 100 100",
        "100 100 100 100 100 100 100 100 100",
    ),
    2: (
        "89 96 86 100 100 89 100 100 100",
        "96 99 93 100 100 97 100 100 100",
        "100 100 98 100 100 100 100 100 100",
    ),
    "gic": (
        "93 92 93 88 88 90 85 91 89",
        "99 96 96 95 95 95 91 94 97",
        "100 98 100 99 99 100 94 99 100",
    ),
}

_WIDE: dict[str, tuple[Scenario, str, str, dict[tuple[Any, Any], tuple[float, ...]]]] = {
    "2.9": (
        YIN_263,
        "penalized",
        "lu2017",
        {
            (0.5, None): (91.86, 0.92, 99.92, 0.07),
            (1, None): (91.57, 1.17, 99.96, 0.04),
            (2, None): (90.43, 1.59, 99.96, 0.04),
        },
    ),
    "2.10": (
        YIN_263,
        "model",
        "yu2019",
        {
            # Its medians. Its mean lengths for nonzero terms are far lower, and look misprinted.
            (0.5, None): (94, 1.03, 93, 0.74),
            (1, None): (97, 1.39, 94, 1.02),
            (2, None): (98, 2.28, 94, 1.69),
            ("gic", None): (94, 1.02, 93, 0.72),
        },
    ),
    "3.4": (
        YU_3,
        "penalized",
        "yu2019",
        {
            (0.5, 2): (79.78, 0.43, 100, 0.02),
            (1, 2): (93.0, 0.67, 100, 0),
            (2, 2): (85.67, 1.14, 100, 0.01),
            (0.5, 2000): (88.11, 0.52, 99.97, 0.05),
            (1, 2000): (92.11, 0.71, 100, 0.03),
            (2, 2000): (92.11, 0.94, 100, 0.02),
        },
    ),
    "3.5": (
        YU_3,
        "model",
        "yu2019",
        {
            (0.5, 2): (89.78, 0.44, 93.53, 0.38),
            (1, 2): (93.22, 0.6, 93.9, 0.5),
            (2, 2): (92.33, 1.23, 94.04, 1.05),
            (0.5, 2000): (90.0, 0.56, 92.43, 0.45),
            (1, 2000): (93.89, 0.81, 93.27, 0.7),
            (2, 2000): (94.33, 1.33, 93.64, 1.19),
        },
    ),
}


def _kink_trial(rng: np.random.Generator) -> list[float]:
    fit = penci.fit(*_EXAMPLE_1.draw(rng), **compare.published_fit(3))
    covered = [
        score_intervals(penci.confint(fit, target="penalized", method=m), np.array([1, 0]))[0]
        for m in ("lu2017", "profile")
    ]
    return [fit.intercept, *fit.coef, *covered[0], *covered[1]]


def _kink_rows(study: Study) -> Iterator[list[Any]]:
    found = study.repeat(_kink_trial, 2000)
    zero, n = found[:, 2] == 0, _EXAMPLE_1.n
    for name, exact, figure in (
        ("P(b2 = 0)", 0.5, mean(zero)),
        ("n E b0²", 12, mean(n * found[:, 0] ** 2, 1)),
        ("n E (b1 - 1)², given b2 = 0", 57 / 4, mean(n * (found[zero, 1] - 1) ** 2, 1)),
        ("n E b2², given b2 > 0", 17, mean(n * found[~zero, 2] ** 2, 1)),
    ):
        yield [
            name,
            exact,
            study.check(name, figure, exact - figure.errors(3.5), exact + figure.errors(3.5)),
        ]
    for k, name in enumerate(
        ("lu2017 covers b1", "lu2017 covers b2", "profile covers b1", "profile covers b2")
    ):
        yield [name, "", study.check(name, percent(found[:, 3 + k]), 93)]


def _low_dimension_rows(study: Study) -> Iterator[list[Any]]:
    levels = (0.9, 0.95, 0.99)
    for lam, published in _TABLE_2_7.items():
        options, target, method, truth = compare.published_fit(lam), "model", "yu2019", YU_1.coef  # type: ignore[arg-type]
        if lam != "gic":
            target, method, truth = (
                "penalized",
                "lu2017",
                gaussian_population(AR(0.5).covariance(8), truth, **options),
            )
        requests = [
            (truth, {"target": target, "method": method, "level": level}) for level in levels
        ]
        found = study.repeat(compare.interval_trial, 400, YU_1, options, requests, label=str(lam))
        for level, text, covered in zip(
            levels, published, found[:, :, 0].mean(axis=0), strict=True
        ):
            gap = compare.coverage_gap(
                covered, len(found), np.array(text.split(), dtype=float) / 100, 100
            )
            spelled = " ".join(f"{100 * value:.0f}" for value in covered)
            yield [
                target,
                lam,
                level,
                text,
                spelled,
                study.check(f"λ {lam}, level {level}", gap, high=3.3),
            ]


def _band_trial(rng: np.random.Generator, lams: Array, truth: Array) -> list[Array]:
    X, y = _EXAMPLE_4.draw(rng)
    found = []
    for method in ("lu2017", "profile"):
        table = (
            penci.bands(X, y, lams=lams, method=method, standardize=False)
            .tidy()
            .drop(index="Intercept", level="term")
        )
        _, low, high, joint_low, joint_high = table.to_numpy().T.reshape(5, *truth.shape)
        single, joint = (
            (low <= truth) & (truth <= high),
            (joint_low <= truth) & (truth <= joint_high),
        )
        found.append(
            np.array(
                [
                    single.mean(axis=1, where=truth != 0),
                    single.mean(axis=1, where=truth == 0),
                    joint.all(axis=1),
                ]
            )
        )
    return found


def _band_rows(study: Study) -> Iterator[list[Any]]:
    lams = 6.1 / 25 * np.array([25, 19, 13, 9, 5, 3, 1]) / 2
    truth = np.array(
        [gaussian_population(AR(0.5).covariance(100), _EXAMPLE_4.coef, lam=lam) for lam in lams]
    )
    found = study.repeat(_band_trial, 60, lams, truth)
    for k, lam in enumerate(lams):
        published = (percent(found[:, 0, kind, k]) for kind in range(3))
        names = (f"λ {2 * lam:.2f}, {kind}" for kind in ("nonzero", "zero", "jointly"))
        yield [
            f"{2 * lam:.2f}",
            *published,
            *(
                study.check(name, percent(found[:, 1, kind, k]), 92)
                for kind, name in enumerate(names)
            ),
        ]


def run(study: Study) -> None:
    if study.section("Yin (2015), Example 2.6.1: the limit at a kink"):
        study.table(["quantity", "exact", "measured"], _kink_rows(study))
    if study.section("Yin (2015), Tables 2.7 and 2.8: coverage (%) by term"):
        header = ["target", "λ", "level", "published", "measured", "worst gap (errors)"]
        study.table(header, _low_dimension_rows(study))
    for number, (scenario, target, method, cells) in _WIDE.items():
        if study.section(
            f"Yin (2015), Table {number}: {target} coefficients, coverage (%) and length"
        ):
            request: dict[str, Any] = {"target": target, "method": method}
            theta = compare.THETA if number == "2.10" else compare.WIDE_THETA
            request |= {"theta": theta} if target == "model" else {}
            # The dissertation has no Bonferroni step, so its 95% is the paper's method at 90%.
            request |= {"level": 0.9} if number == "3.4" else {}
            compare.wide_table(study, scenario, request, cells, medians=number == "2.10")
    if study.section("Yin (2015), Example 2.6.4: coverage (%) of 95% bands"):
        kinds = [
            f"{method}: {kind}"
            for method in ("lu2017", "profile")
            for kind in ("nonzero", "zero", "jointly")
        ]
        study.table(["λ", *kinds], _band_rows(study))
