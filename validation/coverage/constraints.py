"""Coverage under linear constraints: of the penalized coefficients, and of the model's."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint

import penci
from penci._interface import Array
from validation.designs import AR, Compositions, Doses, Equicorrelated, Scenario, response
from validation.figures import percent
from validation.population import Population
from validation.study import Study, score_intervals

_RUNS = 400


def _total(p: int, value: float = 0.0) -> LinearConstraint:
    return LinearConstraint(np.ones(p), value, value)


def _rising(levels: int) -> str:
    return " <= ".join(["0", *(f"x{j}" for j in range(levels))])


@dataclass(frozen=True)
class _Design:
    """A penalized fit to draw data for.

    Attributes:
        slack: If given, x0 - x1 is bounded above, by so many of its standard errors more than its
            value in the population's fit without that bound.
    """

    scenario: Scenario
    options: dict[str, Any]
    slack: float | None = None
    extras: tuple[str, ...] = ()
    terms: list[int] | None = field(default=None)


_PLAIN = Scenario(300, 8, AR(0.5), {0: 1.0, 1: 0.5, 2: -0.6, 4: 0.25, 5: -0.15})
_MILD = replace(_PLAIN, n=500, signal={0: 0.6, 1: 0.3, 2: -0.4, 4: 0.2, 5: -0.1})
_SLACKS = {"loose": 4.0, "nearly binding": 1.0, "just binding": 0.0, "binding": -4.0}
_LOG_CONTRAST = {0: 1.0, 1: -0.8, 2: 0.6, 5: -1.5, 6: -0.5, 7: 1.2}


def _doses(levels: int, rise: float, **options: Any) -> _Design:
    """Effects of 0.5 at the first dose, which then rise by `rise` in all."""
    signal = dict(enumerate(np.linspace(0.5, 0.5 + rise, levels))) | {levels: 0.5}
    scenario = Scenario(max(300, 40 * levels), levels + 2, Doses(levels), signal)
    return _Design(scenario, {"lam": 0.02, "constraints": _rising(levels)} | options)


def _tried() -> dict[str, _Design]:
    """The designs on which the method was worked out."""
    close, lasso = replace(_PLAIN, rows=AR(0.9)), {"lam": 0.1}
    return {
        "sum to zero": _Design(_PLAIN, lasso | {"constraints": _total(8)}),
        "sum to zero, few selected": _Design(_PLAIN, {"lam": 0.55, "constraints": _total(8)}),
        "two equal": _Design(_PLAIN, lasso | {"constraints": "x4 = x5"}),
        **{f"an inequality, {name}": _Design(_PLAIN, lasso, k) for name, k in _SLACKS.items()},
        "just binding, AR(0.9)": _Design(close, {"lam": 0.03}, 0.0),
        "5 doses, rising": _doses(5, 1.0),
        "5 doses, flat, kept": _doses(5, 0.0, keep=range(5)),
        "12 doses, flat, kept": _doses(12, 0.0, keep=range(12)),
    }


def _held_out() -> dict[str, _Design]:
    designs = {}
    for family in ("binomial", "poisson", "cox"):
        scenario, lasso = replace(_MILD, family=family), {"lam": 0.03}
        designs[f"{family}, sum to zero"] = _Design(scenario, lasso | {"constraints": _total(8)})
        designs |= {f"{family}, {name}": _Design(scenario, lasso, k) for name, k in _SLACKS.items()}
    blocks = replace(_PLAIN, rows=Equicorrelated(0.7), errors="uneven")
    adaptive, enet = {"penalty": "adaptive", "lam": 0.02}, {"penalty": "enet", "lam": 0.15}
    shares = Scenario(200, 10, Equicorrelated(0.5), {0: 0.5, 1: 0.3, 2: 0.15, 3: 0.05})
    none = replace(_doses(8, 0.0).scenario, signal={8: 0.5})
    return designs | {
        "elastic net, sum to zero, just binding": _Design(
            blocks, enet | {"constraints": _total(8)}, 0
        ),
        "adaptive, sum to zero": _Design(_PLAIN, adaptive | {"constraints": _total(8)}),
        "adaptive, nearly binding": _Design(_PLAIN, adaptive, 1.0),
        "adaptive, 5 doses": _doses(5, 0.4, penalty="adaptive", lam=0.005),
        "weights, offset, clusters, just binding": _Design(
            replace(_PLAIN, n=400), {"lam": 0.1}, 0.0, ("weights", "offset", "cluster")
        ),
        "cox, strata, weights, sum to zero": _Design(
            replace(_MILD, family="cox"),
            {"lam": 0.03, "keep": [4], "constraints": _total(8)},
            extras=("strata", "weights"),
        ),
        "shares of one": _Design(shares, {"lam": 0.05, "lower": 0, "constraints": _total(10, 1)}),
        "8 doses, no effect, kept": replace(_doses(8, 0.0, keep=range(8)), scenario=none),
        "8 doses, rising slowly": _doses(8, 0.3),
        "25 doses, flat, kept": _doses(25, 0.0, keep=range(25)),
        "compositions, 100 × 200": _Design(
            Scenario(100, 200, Compositions(0.5), _LOG_CONTRAST, sigma=0.5),
            {"lam": 0.15, "standardize": False, "constraints": _total(200)},
            terms=list(range(12)),
        ),
    }


def _with_bound(
    design: _Design, population: Population, rng: np.random.Generator
) -> dict[str, Any]:
    """The options, with the bound on x0 - x1 if there is one."""
    if design.slack is None:
        return design.options
    gaps = []
    for _ in range(30):
        X, y, own = population.sample(rng, design.scenario.n)
        gaps.append(-np.diff(penci.fit(X, y, **own, **design.options).coef[:2]))
    free = population.fit(**design.options)[-design.scenario.p :]
    bound = f"x0 - x1 <= {float(free[0] - free[1] + design.slack * np.std(gaps))!r}"
    return design.options | {
        "constraints": [bound, *filter(None, [design.options.get("constraints")])]
    }


def _penalized_trial(
    rng: np.random.Generator, population: Population, design: _Design, truth: Array
) -> Array:
    X, y, own = population.sample(rng, design.scenario.n)
    fit = penci.fit(X, y, **own, **design.options)
    return score_intervals(penci.confint(fit, target="penalized", terms=design.terms), truth)


def _penalized(study: Study, designs: dict[str, _Design]) -> Iterator[list[Any]]:
    for name, design in designs.items():
        rng = study.rng(name + ", population")
        population = Population.of(design.scenario, rng, extras=design.extras)
        design = replace(design, options=_with_bound(design, population, rng))
        truth = population.fit(**design.options)
        truth = truth if design.terms is None else truth[1:][design.terms]
        found = study.repeat(_penalized_trial, _RUNS, population, design, truth, label=name)
        worst = percent(found[:, 0, np.argmin(found[:, 0].mean(axis=0))])
        yield [
            name,
            study.check(f"{name}, nonzero terms", percent(found[:, 0, truth != 0]), 93),
            study.check(f"{name}, worst term", worst, 92),
            f"{np.median(found[:, 1, truth != 0].mean(axis=1)):.2f}",
        ]


def _model_trial(
    rng: np.random.Generator, scenario: Scenario, parts: int, is_centred: bool
) -> Array:
    """With the equality, and without it. The first `parts` columns are a composition."""
    X, y = scenario.draw(rng)
    X[:, :parts] -= X[:, :parts].mean(axis=1, keepdims=True) * is_centred
    total = LinearConstraint(1.0 * (np.arange(scenario.p) < parts), 0, 0)
    fits = (
        penci.fit(
            X, response(scenario.family, y), family=scenario.family, lam=1.0, constraints=given
        )
        for given in (total, None)
    )
    return np.array([score_intervals(penci.confint(fit), scenario.coef) for fit in fits])


def _model(study: Study) -> Iterator[list[Any]]:
    tall = Scenario(200, 30, Compositions(0.5), _LOG_CONTRAST, sigma=0.5)
    wide, halved = replace(tall, n=100, p=200), {j: b / 2 for j, b in _LOG_CONTRAST.items()}
    genes = Scenario(120, 200, AR(0.3), _LOG_CONTRAST | {40: 0.7, 90: -0.5})
    designs: dict[str, tuple[Scenario, int, bool]] = {
        "Gaussian": (tall, 30, False),
        "logistic": (replace(tall, n=400, family="binomial", signal=halved), 30, True),
        "Poisson": (replace(tall, family="poisson", signal=halved), 30, True),
        "Cox": (replace(tall, n=300, family="cox", signal=halved), 30, False),
        "Gaussian, AR(0.5)": (wide, 200, False),
        "Gaussian, AR(0.2), centred logs": (
            replace(wide, rows=Compositions(0.2), sigma=1),
            200,
            True,
        ),
        "Gaussian, 8 centred logs among genes": (genes, 8, True),
        "logistic, AR(0.5)": (
            replace(wide, n=200, p=150, family="binomial", signal=halved),
            150,
            False,
        ),
        "Cox, AR(0.5)": (replace(wide, n=150, p=150, family="cox", signal=halved), 150, False),
    }
    for name, (scenario, parts, is_centred) in designs.items():
        name, is_signal = f"{name}, {scenario.n} × {scenario.p}", scenario.coef != 0
        found = study.repeat(_model_trial, _RUNS, scenario, parts, is_centred, label=name)
        hits, lengths = found[:, 0, 0], np.median(found[:, :, 1, is_signal].mean(axis=2), axis=0)
        worst = percent(hits[:, is_signal][:, np.argmin(hits[:, is_signal].mean(axis=0))])
        yield [
            name,
            study.check(f"{name}, nonzero", percent(hits[:, is_signal]), 93),
            study.check(f"{name}, zero", percent(hits[:, ~is_signal]), 93),
            study.check(f"{name}, worst nonzero", worst, 90),
            f"{lengths[0]:.2f}",
            f"{lengths[1]:.2f}" if np.isfinite(lengths[1]) else "not identified",
        ]


def run(study: Study) -> None:
    header = ["design", "nonzero terms", "worst term", "median length"]
    if study.section("Normal-map intervals under constraints, on the designs that shaped them"):
        study.table(header, _penalized(study, _tried()))
    if study.section("Normal-map intervals under constraints, on held-out designs"):
        study.table(header, _penalized(study, _held_out()))
    if study.section("Model intervals under a sum to zero"):
        header = ["design", "nonzero", "zero", "worst nonzero", "length", "without the equality"]
        study.table(header, _model(study))
