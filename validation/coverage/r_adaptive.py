"""Adaptive lassos that R fits with penalty factors, and their intervals through `from_r`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import penci
import r_bridge
from penci._interface import Array, Doubt
from r_bridge import session
from validation.designs import AR, YU_3, Equicorrelated, Scenario
from validation.figures import percent
from validation.study import Study, score_intervals

_SIGNAL = {0: 1.0, 1: 0.5, 4: 0.3, 6: -0.4}
_LINEAR = Scenario(200, 8, AR(0.5), _SIGNAL)
_LOGISTIC = replace(_LINEAR, n=400, family="binomial")
_POPULATION_ROWS = 400_000

_STAGES = {
    "glm": "coef(glm(y ~ x, family))[-1]",
    "glm on scaled columns": "coef(glm(y ~ scale(x), family))[-1]",
    "ridge": "coef(cv(alpha = 0), s = 'lambda.min')[-1]",
    "lasso": "coef(cv(), s = 'lambda.min')[-1]",
    "marginal": "cor(x, y)[, 1]",
}
_SCRIPT = """function(x, y, family, power, standardize, lam) {{
  cv <- function(...) glmnet::cv.glmnet(x, y, family = family, foldid = rep_len(1:5, nrow(x)), ...)
  w <- 1 / abs({stage})^power
  list(if (is.character(lam)) cv(penalty.factor = w, standardize = standardize)
       else glmnet::glmnet(x, y, family, penalty.factor = w, standardize = standardize,
                           lambda = lam * mean(w)), w)
}}"""


@dataclass(frozen=True)
class Recipe:
    """A design and R's two stages. The columns are in units of 1, 3 and 0.5 if it standardizes.

    Attributes:
        lam: cv.glmnet's rule, or a number on penci's scale.
    """

    scenario: Scenario
    stage: str
    lam: str | float
    power: float = 1.0
    standardize: bool = True

    @property
    def units(self) -> Array:
        return np.resize([1.0, 3.0, 0.5] if self.standardize else [1.0], self.scenario.p)

    def draw(self, rng: np.random.Generator) -> tuple[Any, Array, Array, dict[str, Any]]:
        """R's fit, with the rest of the arguments of `from_r`."""
        X, y = self.scenario.draw(rng)
        X, settings = X * self.units, (self.scenario.family, self.power, self.standardize, self.lam)
        source = _SCRIPT.format(stage=_STAGES[self.stage])
        fitted, factor = session.run(source, X, y, *settings, needs="glmnet", raw=True)
        options = {"penalty_factor": factor, "standardize": self.standardize, "n_jobs": 1}
        return fitted, X, y, options | {"lam": self.lam if isinstance(self.lam, str) else None}

    def population(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Rising lams, and the signals' coefficients that both stages give with unlimited data."""
        scenario, signals = self.scenario, self.scenario.coef != 0
        X, units = scenario.rows(rng, _POPULATION_ROWS, scenario.p), self.units[signals]
        first = scenario.coef[signals] / (1.0 if "scaled" in self.stage else units)
        path = penci.path(
            X[:, signals] * units,
            scenario.respond(X, rng),
            family=scenario.family,
            penalty_factor=np.abs(first) ** -self.power,
            standardize=self.standardize,
            n_lams=300,
            lam_min_ratio=1e-6,
            n_jobs=1,
        )
        return path.lams[::-1], path.coef.to_numpy()[::-1]


_RECOGNIZED = {
    "linear, 300 × 5, independent": Recipe(
        Scenario(300, 5, AR(0.0), {0: 1.0, 1: 0.4}), "glm", 0.09, standardize=False
    ),
    "linear, 200 × 8, AR(0.5)": Recipe(_LINEAR, "glm", "lambda.1se"),
    "linear, 200 × 8, equicorrelated": Recipe(
        replace(_LINEAR, rows=Equicorrelated(0.5)), "glm on scaled columns", "lambda.min", power=2.0
    ),
    "logistic, 400 × 8, AR(0.5)": Recipe(_LOGISTIC, "glm", "lambda.1se"),
}
_WARNED = [
    ("linear, 200 × 8", Recipe(_LINEAR, "ridge", "lambda.1se")),
    ("linear, 200 × 8", Recipe(_LINEAR, "lasso", "lambda.1se")),
    ("logistic, 400 × 8", Recipe(_LOGISTIC, "marginal", "lambda.min")),
    ("linear, 100 × 300", Recipe(YU_3, "ridge", "lambda.min")),
    ("linear, 100 × 300", Recipe(YU_3, "lasso", "lambda.min")),
]


def _scored(fit: penci.Fit, recipe: Recipe, truth: Array, target: Any) -> Array:
    signals = np.flatnonzero(recipe.scenario.coef).tolist()
    return score_intervals(penci.confint(fit, target=target, terms=signals), truth)


def _recognized_trial(rng: np.random.Generator, recipe: Recipe, lams: Array, coef: Array) -> Array:
    """For the fit, and for it with fixed factors: each signal's coverage, and its length."""
    *data, options = recipe.draw(rng)
    fits = [r_bridge.from_r(*data, fixed_factors=fixed, **options) for fixed in (False, True)]
    if not isinstance(fits[0].penalty, penci.AdaptiveLasso):
        return np.zeros((2, 2, coef.shape[1]))
    truth = np.array([np.interp(fits[0].lam, lams, column) for column in coef.T])
    return np.array([_scored(fit, recipe, truth, "penalized") for fit in fits])


def _warned_trial(rng: np.random.Generator, recipe: Recipe) -> list[float]:
    """Whether later intervals warn; and the coverage and length of the call that they name."""
    fitted, X, y, options = recipe.draw(rng)
    fit, coef = r_bridge.from_r(fitted, X, y, **options), recipe.scenario.coef / recipe.units
    signals = np.flatnonzero(coef).tolist()
    own = penci.confint(fit, target="model", terms=signals)
    warning = " ".join(note for note in own.notes if isinstance(note, Doubt))
    named = own
    if refits := "penci.confint(penci.fit(X, y" in warning:
        named = penci.confint(
            penci.fit(X, y, family=recipe.scenario.family, n_jobs=1), terms=signals
        )
    warns = refits or 'penci.confint(fit, target="model")' in warning
    scores = [score_intervals(each, coef[signals]) for each in (named, own)]
    return [warns, *scores[0].mean(axis=1), scores[1][0].mean()]


def _recognized_rows(study: Study) -> Iterator[list[Any]]:
    for name, recipe in _RECOGNIZED.items():
        population = recipe.population(study.rng(f"{name}, population"))
        found = study.repeat(_recognized_trial, 500, recipe, *population, label=name)
        row: list[Any] = [name, f"{recipe.stage}, power {recipe.power:g}", recipe.lam]
        for kind, (hits, lengths) in enumerate(found.transpose(1, 2, 0, 3)):
            worst = percent(hits[:, hits.mean(axis=0).argmin()])
            shown = worst if kind else study.check(f"{name}, worst", worst, 93)
            row += [percent(hits), shown, f"{np.median(lengths.mean(axis=1)):.2f}"]
        yield row


def _warned_rows(study: Study) -> Iterator[list[Any]]:
    for design, recipe in _WARNED:
        name = f"{design}, {recipe.stage}"
        warns, hits, lengths, own = study.repeat(_warned_trial, 300, recipe, label=name).T
        unwarned = study.check(f"{name}, runs with no warning", np.sum(1 - warns), high=0)
        covered = study.check(name, percent(hits), 93)
        yield [design, recipe.stage, unwarned, covered, f"{np.median(lengths):.2f}", percent(own)]


def run(study: Study) -> None:
    if study.section("R's adaptive lasso, recognized") and study.has_r("glmnet"):
        figures = ["coverage", "of the worst term", "length"]
        header = ["design", "first stage", "lam", *figures, *(f"if fixed: {it}" for it in figures)]
        study.table(header, _recognized_rows(study))
    if study.section("R's adaptive lasso, with a warning") and study.has_r("glmnet"):
        header = ["design", "first stage", "runs with no warning", "coverage of the named call"]
        study.table([*header, "length", 'of target="model" on R\'s fit'], _warned_rows(study))
