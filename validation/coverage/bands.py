"""How often a band holds a term's whole path: uniform bands, and those for one lam at a time."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

import penci
from penci._interface import Array
from validation.designs import AR, Equicorrelated, Scenario, spaced
from validation.figures import percent
from validation.population import Population
from validation.study import Study

_SMALL = Scenario(300, 6, AR(0.5), {0: 1.0, 1: 0.5, 2: -0.5, 4: 0.2})
_MILD = replace(_SMALL, n=400, signal={0: 0.6, 1: 0.3, 2: -0.4, 4: 0.2})
_LAMS = 25

#: A scenario, the options of its fit, and what else describes its rows.
_DESIGNS: dict[str, tuple[Scenario, dict[str, Any], tuple[str, ...]]] = {
    "lasso, AR(0.5)": (_SMALL, {}, ()),
    "lasso, equicorrelated 0.8, uneven noise": (
        replace(_SMALL, rows=Equicorrelated(0.8), errors="uneven"),
        {},
        (),
    ),
    "lasso, 500 × 100": (Scenario(500, 100, AR(0.5), spaced([1, 0.5, -0.3, 0.2], 2)), {}, ()),
    "logistic": (replace(_MILD, family="binomial"), {}, ()),
    "Cox, strata": (replace(_MILD, family="cox"), {}, ("strata",)),
    "elastic net, weights, clusters": (_SMALL, {"penalty": "enet"}, ("weights", "cluster")),
    "sum to zero": (_SMALL, {"constraints": "x0 + x1 + x2 + x3 + x4 + x5 = 0"}, ()),
}


def _trial(
    rng: np.random.Generator, population: Population, n: int, options: dict[str, Any], truth: Array
) -> Array:
    """For each kind of band and each term: whether the band held at every lam, whether the
    simultaneous one did, and the band's mean length."""
    X, y, own = population.sample(rng, n)
    found = []
    for uniform in (True, False):
        table = penci.bands(X, y, uniform=uniform, **own, **options).tidy()
        _, low, high, joint_low, joint_high = table.to_numpy().T.reshape(5, *truth.shape)
        ends = (low, high), (joint_low, joint_high)
        held = [((a <= truth + 1e-9) & (truth - 1e-9 <= b)).all(axis=0) for a, b in ends]
        found.append([*held, (high - low).mean(axis=0)])
    return np.array(found)


def _rows(study: Study) -> Iterator[list[Any]]:
    for name, (scenario, options, extras) in _DESIGNS.items():
        population = Population.of(scenario, study.rng(name + ", population"), extras=extras)
        X, y, own = population.arguments()
        top = penci.path(X, y, n_lams=1, **own, **options).lams[0]
        lams = top * np.linspace(1.05, 0.1, _LAMS) ** 2
        truth = penci.path(X, y, lams=lams, **own, **options).sparse_coef.toarray()[:, :6]
        options = options | {"lams": lams, "terms": range(6)}
        found = study.repeat(_trial, 400, population, scenario.n, options, truth, label=name)
        (held, joint, length), (pointwise, _, shorter) = found.transpose(1, 2, 0, 3)
        worst = percent(held[:, np.argmin(held.mean(axis=0))])
        yield [
            name,
            study.check(f"{name}, worst term", worst, 93),
            study.check(f"{name}, all terms", percent(joint.all(axis=1)), 93),
            f"{np.median(length.mean(axis=1)):.2f}",
            percent(pointwise[:, np.argmin(pointwise.mean(axis=0))]),
            f"{np.median(shorter.mean(axis=1)):.2f}",
        ]


def run(study: Study) -> None:
    if study.section(f"Whole paths that 95% bands hold, at {_LAMS} values of lam"):
        header = ["uniform, worst term", "simultaneous, all terms", "length"]
        study.table(["design", *header, "not uniform, worst term", "length"], _rows(study))
