"""The samplers against closed forms, against each other, and against Zhou's (2014) tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import expit

import penci
from penci._interface import Array
from validation.designs import AR, Equicorrelated, Scenario
from validation.figures import mean, percent
from validation.orthogonal import lasso_cdf, orthogonal_design, selection_probability
from validation.study import Study

_SIGNAL = dict(enumerate([1] * 5 + [-1] * 5))
#: Table 1's data sets; Table 2's MSE of the MH sampler; Table 3's variance given the active set.
_PUBLISHED = {
    "A": (500, 100, 1, (3.38e-4, 1.82e-5, 1.79e-5), (1.21e-5, 1.28e-5, 2.21e-6)),
    "B": (500, 200, 1, (2.13e-4, 2.89e-5, 1.74e-5), (1.47e-5, 1.19e-5, 3.19e-6)),
    "C": (300, 100, 2, (4.14e-4, 1.23e-4, 1.24e-4), (7.66e-5, 8.65e-5, 1.59e-5)),
    "D": (300, 200, 2, (4.34e-4, 2.96e-4, 2.85e-4), (1.67e-4, 1.78e-4, 2.55e-5)),
}

_SMALL = {0: 1, 1: -0.5, 3: 0.25}
#: Each with its lam.
_POSTERIORS = {
    "logistic, 200 × 5": (Scenario(200, 5, AR(0.5), _SMALL, family="binomial"), 0.02),
    "logistic, 200 × 20": (Scenario(200, 20, AR(0.5), _SMALL, family="binomial"), 0.02),
    "logistic, 300 × 5, rare events": (
        Scenario(300, 5, AR(0.5), _SMALL, family="binomial", intercept=-2.5),
        0.007,
    ),
    "Poisson, 100 × 10": (Scenario(100, 10, AR(0.5), _SMALL, family="poisson"), 0.08),
}


def _largest_z(estimates: Array, expected: Array, variance: Array | float = 0.0) -> float:
    """The largest gap in standard errors, which come from independent repeats (the rows)."""
    error = np.sqrt(estimates.var(axis=0, ddof=1) / len(estimates) + variance)
    return float(np.max(np.abs(estimates.mean(axis=0) - expected) / np.maximum(error, 1e-4)))


def _repeats(study: Study, fit: penci.Fit, count: int, size: int, **options: Any) -> Array:
    seeds = study.rng(str(options)).integers(2**31, size=3 if study.quick else count)
    size = 200 if study.quick else size
    return np.array(
        [penci.sample(fit, size, seed=int(seed), chains=1, **options).coef for seed in seeds]
    )


def _orthogonal_rows(study: Study) -> Iterator[list[Any]]:
    rng, coef, lam = study.rng(), np.array([0.5, 0.2, 0.1, 0.0, -0.15]), 0.12
    X = orthogonal_design(rng, 100, 5)
    fit, values = (
        penci.fit(X, X @ coef + rng.standard_normal(100), lam=lam),
        coef + np.array([[-0.21], [-0.06], [0.04]]),
    )
    for method in ("direct", "mh", "gibbs"):
        draws = _repeats(study, fit, 30, 4000, method=method, coef=coef, sigma=1.0)
        selected = _largest_z((draws != 0).mean(axis=1), selection_probability(coef, lam, 0.1))
        below = _largest_z(
            (draws[:, :, None] <= values).mean(axis=1), lasso_cdf(values, coef, lam, 0.1)
        )
        yield [
            method,
            study.check(f"{method}, selection", selected, high=4),
            study.check(f"{method}, cdf", below, high=4),
        ]


def _agreement_rows(study: Study) -> Iterator[list[Any]]:
    X, y = Scenario(60, 4, AR(0.7), {0: 0.6, 2: 0.25}).draw(study.rng())
    fit = penci.fit(X, y, lam=0.15, keep=[0])

    def summary(draws: Array) -> Array:
        return np.hstack(
            [(draws != 0).mean(axis=1), draws.mean(axis=1), np.abs(draws).mean(axis=1)]
        )

    for name, options, methods in (
        ("plain", {"sigma": 1.0}, ("mh", "gibbs")),
        (
            "given the selected set (direct is rejection)",
            {"sigma": 1.0, "given_selected": True},
            ("mh", "gibbs"),
        ),
        ("t errors", {"errors": "t"}, ("mh",)),
        ("posterior", {"posterior": True}, ("mh",)),
        ("random design", {"sigma": 1.0, "random_design": True}, ("mh",)),
    ):
        size = 400 if "random" in name else 3000
        direct = summary(_repeats(study, fit, 20, size, **options))
        for method in methods:
            found = summary(_repeats(study, fit, 20, size, method=method, **options))
            gap = _largest_z(found, direct.mean(axis=0), direct.var(axis=0, ddof=1) / len(direct))
            yield [name, method, study.check(f"{name}, {method}", gap, high=4)]


def _published_rows(study: Study) -> Iterator[list[Any]]:
    def summary(draws: Array) -> Array:
        return np.stack(
            [(draws != 0).mean(axis=1), *np.quantile(draws, [0.025, 0.975], axis=1)], axis=1
        )

    def shown(measured: Array, published: tuple[float, ...]) -> str:
        return ", ".join(f"{m:.1e} ({p:.1e})" for m, p in zip(measured, published, strict=True))

    for name, (n, p, sigma, table_2, table_3) in _PUBLISHED.items():
        fit = penci.fit(
            *Scenario(n, p, Equicorrelated(0.25), _SIGNAL, sigma).draw(study.rng(name)), lam="aic"
        )
        truth = summary(_repeats(study, fit, 1, 20_000)[:1])
        errors = [
            np.mean(
                (summary(_repeats(study, fit, 10, 5000, method="mh", errors=e)) - truth) ** 2,
                axis=(0, 2),
            )
            for e in ("normal", "elliptical")
        ]
        study.check(f"{name}, against direct draws", float(np.max(errors[0] / table_2)), high=3)
        given = _repeats(study, fit, 10, 5000, method="mh", given_selected=True)[
            :, :, fit.coef != 0
        ]
        spread = np.stack(
            [*np.quantile(given, [0.025, 0.975], axis=1), given.mean(axis=1)], axis=1
        ).var(axis=0, ddof=1)
        yield [
            name,
            len(fit.selected),
            shown(errors[0], table_2),
            f"{np.mean(errors[1] / errors[0]):.1f}",
            shown(spread.mean(axis=1), table_3),
        ]


def _fit_to_means(X: Array, scenario: Scenario, lam: float) -> Array:
    """The lasso on the true means. A probability is a row of each class, with those weights."""
    eta = scenario.intercept + X @ scenario.coef
    if scenario.family == "poisson":
        return penci.fit(X, np.exp(eta), family="poisson", lam=lam).coef.to_numpy()
    y, weights = np.repeat([1, 0], len(X)), expit(np.append(eta, -eta))
    fit = penci.fit(np.vstack([X, X]), y, family="binomial", weights=weights, lam=lam)
    return fit.coef.to_numpy()


def _posterior_trial(
    rng: np.random.Generator, scenario: Scenario, lam: float, size: int
) -> list[Array]:
    """By term, whether the range holds the fit to the true means, or the truth; and its length."""
    X, y = scenario.draw(rng)
    fit = penci.fit(X, y, family=scenario.family, lam=lam, n_jobs=1)
    draws = penci.sample(fit, size, posterior=True, seed=int(rng.integers(2**31)))
    low, high = draws.quantile([0.025, 0.975]).to_numpy().T
    targets = _fit_to_means(X, scenario, lam), scenario.coef
    return [*((low <= target) & (target <= high) for target in targets), high - low]


def _posterior_rows(study: Study) -> Iterator[list[Any]]:
    size = 100 if study.short or study.quick else 250
    for name, (scenario, lam) in list(_POSTERIORS.items())[:: 3 if study.short else 1]:
        found = study.repeat(_posterior_trial, 100, scenario, lam, size, label=name)
        signals, rest = found[..., scenario.coef != 0], found[..., scenario.coef == 0]
        yield [
            name,
            study.check(f"{name}, signals", percent(signals[:, 0]), 92),
            mean(signals[:, 2], 2),
            study.check(f"{name}, others", percent(rest[:, 0]), 92),
            mean(rest[:, 2], 2),
            percent(found[:, 0, 0]),
            percent(found[:, 1, 0]),
        ]
    if study.short:
        study.skip("two of the designs")


def run(study: Study) -> None:
    if study.section(
        "Orthogonal design: the largest gap to the closed form, in Monte Carlo errors"
    ):
        study.table(
            ["sampler", "selection probabilities", "distribution function"], _orthogonal_rows(study)
        )
    if study.section(
        "Correlated columns: the largest gap to the direct sampler, in Monte Carlo errors"
    ):
        study.table(["setting", "sampler", "gap"], _agreement_rows(study))
    if study.section("Posterior draws in GLMs: coverage (%) of the fit to the true means"):
        header = ["design", "signals", "length", "others", "length", "largest", "its true value"]
        study.table(header, _posterior_rows(study))
    if study.section("Zhou (2014), Tables 2 and 3: measured (published)"):
        header = [
            "data",
            "selected",
            "MSE of selection, 2.5%, 97.5%",
            "elliptical over normal",
            "variance given the set: 2.5%, 97.5%, mean",
        ]
        study.table(header, _published_rows(study))
