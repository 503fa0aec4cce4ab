"""Tail probabilities against closed forms, and against Table 5 of Zhou (2014)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import optimize, special

import penci
from penci._interface import Array, Component, make_setting, tail
from validation.designs import Equicorrelated, Scenario
from validation.figures import from_spread, percent
from validation.orthogonal import l1_tail, max_tail, orthogonal_design
from validation.study import Study

#: Table 4's data sets, and Table 5's coefficients of variation: l1, max, and the worst column.
_PUBLISHED = {
    "E": (
        Scenario(5, 10, Equicorrelated(0.05), {0: 2, 1: -2}, 0.5),
        (2.37, 1.09, 1.81),
        (3.7e-19, 5.7e-15, 6.3e-21),
    ),
    "F": (
        Scenario(10, 20, Equicorrelated(0.05), {0: 1, 1: 1, 2: -1, 3: -1}, 0.5),
        (0.30, 0.11, 0.38),
        (1.5e-6, 1.2e-3, 5.7e-5),
    ),
}


def _trial(
    rng: np.random.Generator, fit: penci.Fit, statistic: Any, options: dict[str, Any]
) -> list[float]:
    found = penci.tail_probability(fit, statistic, seed=int(rng.integers(2**31)), **options)
    return [found.estimate, found.std_error, bool(found.notes)]


def _closed_form_rows(study: Study) -> Iterator[list[Any]]:
    rng, lam = study.rng(), 0.2
    for p, statistic, wanted in (
        (10, "x0", 1e-4),
        (10, "x0", 1e-20),
        (10, "max", 1e-20),
        (60, "max", 1e-12),
        (10, "l1", 1e-6),
        (10, "l1", 1e-20),
        (60, "l1", 1e-12),
    ):
        closed, columns = (
            (l1_tail if statistic == "l1" else max_tail),
            (1 if statistic == "x0" else p),
        )

        def gap(
            value: float, closed: Any = closed, columns: int = columns, wanted: float = wanted
        ) -> float:
            return float(np.log(closed(value, columns, lam, 0.1) / wanted))

        fit = penci.fit(orthogonal_design(rng, 100, p), rng.standard_normal(100), lam=lam)
        options = {"sigma": 1.0, "threshold": optimize.brentq(gap, 0.01, 3, xtol=1e-6)}
        label = f"{statistic}, p = {p}, {wanted:g}"
        found = study.repeat(_trial, 20, fit, statistic, options, label=label) / wanted
        within = percent(np.abs(found[:, 0] - 1) <= 3 * found[:, 1])
        spread = f"{found[:, 0].std(ddof=1):.3f}"
        yield [
            statistic,
            p,
            f"{wanted:g}",
            f"{found[:, 0].mean():.3f}",
            spread,
            f"{found[:, 1].mean():.3f}",
            study.check(label, within, 95),
            f"{100 * np.mean(found[:, 2] > 0):.0f}",
        ]


def _published_trial(
    rng: np.random.Generator, fit: penci.Fit, statistic: Any, threshold: float
) -> Array:
    """Zhou's estimate (5.3), which divides by the sum of the weights, and the plain mean."""
    setting = make_setting(fit, 0, 0.5)
    lasso, columns = tail.null_lasso(setting)
    trial = tail.published_trial(lasso, rng)
    sample = lasso.draw([trial], np.array([5000]), rng)
    null = Component(fit.lam / setting.score_noise)
    log_weights = null.log_density(sample) - trial.log_density(sample)
    inside = tail.scaled_statistic(setting, columns, statistic)[0](sample.coef) >= threshold
    return np.exp(
        special.logsumexp(log_weights, b=inside)
        - np.array([special.logsumexp(log_weights), np.log(5000)])
    )


def _published_rows(study: Study) -> Iterator[list[Any]]:
    for name, (scenario, variation, sizes) in _PUBLISHED.items():
        X, y = scenario.draw(study.rng(name))
        fit = penci.fit(
            X, y, lam=1.65 if name == "E" else 0.315, standardize=False, intercept=False
        )
        for statistic, published, size in zip(("l1", "max", "x1"), variation, sizes, strict=True):
            # The paper's data are not given, so find a threshold with about its probability.
            def gap(
                value: float, fit: penci.Fit = fit, statistic: str = statistic, size: float = size
            ) -> float:
                found = penci.tail_probability(
                    fit, statistic, sigma=0.5, threshold=value, size=1500
                )
                return float(max(found.log_estimate, -300) - np.log(size))

            threshold = optimize.brentq(gap, 0.002, 5, xtol=5e-3)
            tuned = study.repeat(
                _trial,
                20,
                fit,
                statistic,
                {"sigma": 0.5, "threshold": threshold},
                label=name + statistic,
            )[:, 0]
            plain = study.repeat(
                _published_trial, 20, fit, statistic, threshold, label=name + statistic
            )
            spreads = [
                f"{values.std(ddof=1) / max(values.mean(), 1e-300):.2f}" for values in plain.T
            ]
            ours = study.check(
                f"{name}, {statistic}",
                from_spread(tuned.std(ddof=1) / tuned.mean(), tuned.size),
                high=published,
            )
            yield [name, statistic, f"{size:.1e}", f"{tuned.mean():.1e}", published, *spreads, ours]


def run(study: Study) -> None:
    if study.section("Orthogonal design, 5000 fits: estimates as multiples of the closed form"):
        header = [
            "statistic",
            "p",
            "closed form",
            "mean",
            "spread",
            "stated error",
            "% within three stated errors",
            "% warned",
        ]
        study.table(header, _closed_form_rows(study))
    if study.section("Zhou (2014), Table 5: coefficients of variation at 5000 fits"):
        header = [
            "data",
            "statistic",
            "published size",
            "size here",
            "published",
            "its trial, normalized",
            "its trial, plain",
            "tuned trial",
        ]
        study.table(header, _published_rows(study))
