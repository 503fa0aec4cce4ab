"""The parts of the wide default, of the normal map and of the bias-reduced Cox fit, one by one."""

from functools import cache, partial
from typing import Any

import numpy as np

import penci
from penci._interface import Array
from validation.coverage import ablation, hard, kink, survival
from validation.coverage.ablation import Part
from validation.coverage.hard import EXPOSURE, INTERCEPT, KEPT, NONZERO
from validation.coverage.hard_samples import Case, from_scenario
from validation.designs import AR, WIDE_TUNING, Equicorrelated, Scenario, spaced
from validation.population import gaussian_population
from validation.study import Study, score_intervals

_MANY = Scenario(400, 500, AR(0.2), spaced([0.7, -0.7] * 8, 7), family="binomial")
_CASES = {
    "logistic, 16 effects, 400 × 500": Case(partial(from_scenario, _MANY)),
    **hard.TUNING,
    **hard.HELD_OUT,
    **{name: Case(partial(from_scenario, each)) for name, each in WIDE_TUNING.items()},
}
_WORDS = {NONZERO: "", EXPOSURE: "; exposure", KEPT: "; kept exposure", INTERCEPT: "; intercept"}


def _of_kind(case: Case, kind: int, rng: np.random.Generator) -> Array:
    found = hard.trial(rng, Case(case.draw))
    return found[found[:, 0] == kind][:, [1, 3]].T


def _on(design: str, kind: int, off: dict[str, Any], **options: Any) -> Part:
    case = _CASES[design]
    measure = partial(_of_kind, case, kind)
    return Part(off, design + _WORDS[kind], measure, table=case.table, **options)


def _wide(design: str, kind: int = NONZERO, runs: int = 400, **constants: float) -> Part:
    off = {f"inference.model.wide.constants.{name}": value for name, value in constants.items()}
    return _on(design, kind, off, runs=runs)


def _shortening(design: str, **constants: float) -> Part:
    off = {f"inference.model.wide.constants.{name}": value for name, value in constants.items()}
    return _on(design, NONZERO, off, shortens=True)


def _plain_steps(pilot: Any, _: Array, directions: Array, changes: Array) -> tuple[Array, Array]:
    pulls = pilot.problem.loss.information(pilot.fit.eta).times(changes)
    return directions, np.sum(directions * pulls, axis=1)


def _only_predictability(check: Any, own: Array, neighbours: Array) -> Array:
    return np.maximum(check._predictability[own], 0) * np.all(neighbours < 0, axis=1)


def _strong_hazards(n: int, p: int, method: Any, rng: np.random.Generator) -> Array:
    data = survival.Cohort(n, p, AR(0.5), {0: 1.2, 7: -0.8}, (0, 2))(rng)
    fit = penci.fit(data.X, data.y, lam=0.2, n_jobs=1, **data.options)
    return score_intervals(penci.confint(fit, method=method, terms=[0, 7]), data.coef[[0, 7]])


_CONFOUNDED, _DECAYING = "confounders, 200 × 300", "confounders of size 1/j, 100 × 200"
_RARE, _DENSE = "4% events, 300 × 500", "dense truth, 150 × 250"
_PILOT, _GEOMETRY = "inference.model.wide.pilot", "inference.model.wide.directions.Geometry"
_CHECK = "inference.model.wide.fragility.FragilityCheck"

_WIDE = {
    "the lam of 0.38, against 0.45": _wide(
        "logistic, 16 effects, 400 × 500", LOGISTIC_PILOT_LAM=0.45
    ),
    "the lam of 0.45, against 0.5": _shortening("leukemia, 10 of 2", PILOT_LAM=0.5),
    "the limit on the pilot's size": _shortening(_RARE, PILOT_SIZE=np.inf),
    "weights for overdispersed counts": _on(
        "overdispersed counts, 150 × 300",
        NONZERO,
        {f"{_PILOT}._DISPERSION_ROUNDS": 0},
    ),
    "neighbours": _on(
        "AR(0.7), mixed signs",
        NONZERO,
        {f"{_GEOMETRY}.neighbours": lambda _, own: np.empty((own.size, 0), int)},
    ),
    "the ridge's least strength": _wide("riboflavin, 10 of 1, fixed", LEAST_STRENGTH=0),
    "its rise": _wide(_DENSE, EXPOSURE, RISE=0),
    "the safest neighbours": _on(
        _CONFOUNDED, KEPT, {f"{_GEOMETRY}.widest_neighbours": lambda _, own, usual: usual[None]}
    ),
    "the safest strength": _wide(_DENSE, KEPT, runs=2000, SAFEST_STRENGTH=0),
    "the safest direction if fragile": _wide(_CONFOUNDED, EXPOSURE, EVIDENT=np.inf),
    "leaning": _on(_CONFOUNDED, EXPOSURE, {f"{_CHECK}.statistics": _only_predictability}),
    "predictability": _on(_CONFOUNDED, EXPOSURE, {f"{_CHECK}._predictability": np.zeros(300)}),
    "its s of 0.5, against 1": _wide(_DECAYING, EXPOSURE, FAINT_STRENGTH=1),
    "the cap on effects in leaning": _shortening("Yu's Example 3", LARGEST_EFFECT=np.inf),
    "the adjustment for the pilot's columns": _on(
        "hidden factors, 100 × 300", NONZERO, {f"{_PILOT}.Pilot._steps": _plain_steps}
    ),
    "the floor under the divisor": _shortening("riboflavin, 10 of 1, fixed", LEAST_DIVISOR=0),
    "the power 0.65, against 0.5": _wide("hidden factors, 100 × 300", POWER=0.5),
    "the floor at the model's variance": _on(
        _RARE, NONZERO, {f"{_PILOT}.raised_to_model": lambda _, found, *rest: found}
    ),
    "the bias of one step": _on(
        "30 uneven clusters, logistic, 376 × 150",
        NONZERO,
        {f"{_PILOT}.score_shift": lambda _, eta, basis: 0 * eta},
    ),
    "the error of scale": Part(
        {f"{_PILOT}.Pilot._scale_error": 0.0},
        "Cox, 200 × 400, with strong effects",
        partial(_strong_hazards, 200, 400, "nodewise"),
    ),
    "certain effects": _shortening("hidden factors, 100 × 300", CERTAIN=np.inf),
    "no intercept if one mean is far out": _wide(_CONFOUNDED, INTERCEPT, CENTRED_MARGIN=np.inf),
    "none if many are": _wide("rare levels, 220 × 196", INTERCEPT, CENTRED_SQUARE=np.inf),
}


@cache
def _kinked(is_lasso: bool) -> tuple[Scenario, dict[str, Any], Array]:
    """Many small coefficients among strongly correlated columns, as in the study `kink`."""
    rows, penalty = (Equicorrelated(0.8), penci.Lasso()) if is_lasso else (AR(0.9), penci.MCP())
    wanted = (
        [1, 0.04, 0.1, 0.02, 0.06, 0.15, 0.03, 0.08] if is_lasso else [2.8, *[0.05] * 4, 0, 0, 0]
    )
    scenario = kink.scenario_for(rows, np.array(wanted), penalty, 0.0 if is_lasso else 0.9)
    options: dict[str, Any] = {"lam": 0.25, "penalty": penalty}
    return scenario, options, gaussian_population(rows.covariance(8), scenario.coef, **options)


def _near_kinks(is_lasso: bool, rng: np.random.Generator) -> Array:
    scenario, options, truth = _kinked(is_lasso)
    fit = penci.fit(*scenario.draw(rng), n_jobs=1, **options)
    return score_intervals(penci.confint(fit, method="normal-map"), truth)


_real_tables = cache(kink.real_tables)


def _skewed(rng: np.random.Generator) -> Array:
    X, y, *_ = _real_tables()["cells, worst concavity"]
    rows, truth = rng.integers(y.size, size=y.size), penci.fit(X, y, lam=0.001).coef.to_numpy()
    found = penci.confint(penci.fit(X[rows], y[rows], lam=0.001), method="normal-map")
    covered, length = score_intervals(found, truth)
    return np.array([covered, length * X.std(axis=0) / y.std()])


def _normal_map(is_lasso: bool, **constants: Any) -> Part:
    off = {f"inference.penalized.constants.{name}": value for name, value in constants.items()}
    design = "lasso, seven small, equicorrelated 0.8" if is_lasso else "MCP, four small, AR(0.9)"
    return Part(off, design, partial(_near_kinks, is_lasso))


_NORMAL_MAP = {
    "leverage": Part(
        {
            "inference.penalized.local.LocalModel.leverage_gain": lambda _, errors: np.ones(
                len(errors)
            )
        },
        "lasso, resampled breast cancer cells",
        _skewed,
    ),
    "neighbours": _normal_map(True, NEIGHBOURS=0),
    "the larger radius": _normal_map(True, MOST_GAIN=0),
    "other minima": _normal_map(False, STRAYING=()),
    "their spread of 1.5, against 1": _normal_map(False, SPREAD=1),
}


_few_events = partial(_strong_hazards, 150, 20, "bias-reduced")
_on_cox = partial(Part, design="150 × 20, with strong effects", measure=_few_events, runs=1000)
_COX = {
    "the feedback term": _on_cox({"solver.firth.feedback_shift": lambda _, eta, basis: 0 * eta}),
    "the power 0.75, against 0.5, and the floor": _on_cox({"inference.model.firth.HALFWAY": 0.5}),
}


def run(study: Study) -> None:
    for title, parts in (
        ("The parts of the wide default", _WIDE),
        ("The widenings of the normal map", _NORMAL_MAP),
        ("The parts of the bias-reduced Cox fit", _COX),
    ):
        if study.section(title):
            ablation.report(study, parts)
