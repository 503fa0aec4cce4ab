"""Set up and run the Markov chains: their target, their start, and the random design."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from penci._errors import InputError
from penci._types import Array
from penci.sampling import chains
from penci.sampling.direct import draw_errors
from penci.sampling.setting import Setting
from penci.solver.inverse import invert
from penci.solver.matrix.view import slices
from penci.solver.quadratic import descent

KERNELS = {"mh": chains.metropolis, "gibbs": chains.gibbs}


@dataclass(frozen=True, eq=False)
class Plan:
    """A sampler, in units of sigma / sqrt(n).

    Attributes:
        start: The state to start from; None for a direct draw, which needs no burn-in.
        columns: The whitened columns, if the design is random.
    """

    method: str
    target: chains.Target
    truth: Array
    scales: Array
    switching: Array
    start: tuple[Array, Array] | None
    columns: Array | None
    intercept: bool
    burn_in: int
    length: int


def _radial_density(
    setting: Setting, errors: str, whitening: Array, rng: np.random.Generator
) -> tuple[float, float, float]:
    """The shift, power and rate of the noise's density in Q."""
    p, problem = len(whitening), setting.problem
    if errors == "t" and np.isfinite(setting.noise.df):
        return setting.noise.df, -(setting.noise.df + p) / 2, 0.0
    if errors != "elliptical":
        return 0.0, 0.0, 0.5
    # Zhou (2014, section 2.5) takes a histogram of bootstrapped radii. A gamma distribution with
    # their mean and variance is smooth, and needs no extrapolation in the tail.
    resampled = draw_errors(
        "residual", scaled_residuals(setting), setting.precisions, 1.0, 2000, rng
    )
    squared = (
        np.sum((resampled * np.sqrt(problem.weights) @ whitening.T) ** 2, axis=1)
        / setting.score_noise**2
    )
    return 0.0, squared.mean() ** 2 / squared.var() - p / 2, squared.mean() / squared.var()


def scaled_residuals(setting: Setting) -> Array:
    """The fit's residuals, scaled to the standard deviation sigma."""
    problem = setting.problem
    residual = problem.y - problem.predictor(setting.fit._choice.solution)
    return residual * setting.noise.sigma / np.sqrt(max(problem.weights @ residual**2, 1e-300))


def make_plan(
    setting: Setting,
    method: str,
    errors: str,
    given_selected: bool,
    random_design: bool,
    burn_in: int | None,
    length: int,
    rng: np.random.Generator,
) -> Plan:
    problem, usable, unit = setting.problem, setting.problem.usable, setting.score_noise
    needs = (
        f'method="{method}" needs more rows than columns, and no redundant column; '
        'use method="direct"'
    )
    if usable.size + problem.intercept > problem.n:
        raise InputError(needs)
    block = setting.whitened()
    gram = block @ block.T
    if (inverse := invert(gram)).rank < usable.size:
        raise InputError(needs)
    radial = _radial_density(setting, errors, inverse.root.T @ block, rng)
    target = chains.Target(
        gram, inverse.root @ inverse.root.T, setting.lams / unit, *map(float, radial)
    )
    truth, std_error = setting.coef[usable] / unit, np.sqrt(target.inverse.diagonal())

    # As in Zhou (2014, section 3.6): a fifth of the moves change the model, mostly where a
    # coefficient is near zero, or near the threshold, in standard errors.
    shrunk = np.maximum(np.abs(truth) - target.lams / gram.diagonal(), 0.0)
    nearness = special.ndtr(-shrunk / std_error) + 1e-12
    nearness += nearness.mean() / 5
    switching = np.minimum(max(0.2 * usable.size, 2.0) * nearness / nearness.sum(), 0.5)
    switching *= (target.lams > 0) & (not given_selected)
    start = None
    if given_selected:
        solution = setting.fit._choice.solution
        pull = problem.score(problem.predictor(solution))[usable] / unit
        start = (
            solution.dense(problem.matrix.p)[usable] / unit,
            np.clip(pull, -target.lams, target.lams),
        )
    if burn_in is None:
        burn_in = 500 if given_selected or random_design or radial[1] != 0 else 0
    return Plan(
        method,
        target,
        truth,
        2.4 / np.sqrt(gram.diagonal()),
        switching,
        start,
        block if random_design else None,
        problem.intercept,
        burn_in,
        length,
    )


def _direct_start(plan: Plan, rng: np.random.Generator) -> tuple[Array, Array]:
    """An exact draw under normal errors (Routine 4)."""
    gram, lams = plan.target.gram, plan.target.lams
    score = gram @ plan.truth + np.linalg.cholesky(gram) @ rng.standard_normal(lams.size)
    coef = np.zeros(lams.size)
    descent.minimize(
        gram,
        coef,
        score,
        descent.PenaltyTerms(0, 1.0, lams),
        descent.empty_cholesky(coef.size),
        1e-10,
        1000,
    )
    return coef, np.clip(score, -lams, lams)


def _log_density(target: chains.Target, truth: Array, coef: Array, pull: Array) -> float:
    noise, active = target.gram @ (coef - truth) + pull, np.flatnonzero(coef)
    squared = noise @ target.inverse @ noise
    volume = (
        np.linalg.slogdet(target.gram[np.ix_(active, active)])[1]
        - 0.5 * np.linalg.slogdet(target.gram)[1]
    )
    return float(target.power * np.log(target.shift + squared) - target.rate * squared + volume)


def _redraw_design(
    plan: Plan, target: chains.Target, coef: Array, pull: Array, rng: np.random.Generator
) -> chains.Target:
    """Propose bootstrapped rows, and accept them by the ratio of densities (Routine 7)."""
    assert plan.columns is not None
    block = plan.columns[:, rng.integers(plan.columns.shape[1], size=plan.columns.shape[1])]
    block = block - plan.intercept * block.mean(axis=1, keepdims=True)
    gram = block @ block.T
    if (inverse := invert(gram)).rank < coef.size:
        return target
    proposal = target._replace(gram=gram, inverse=inverse.root @ inverse.root.T)
    gain = _log_density(proposal, plan.truth, coef, pull) - _log_density(
        target, plan.truth, coef, pull
    )
    return proposal if rng.standard_exponential() > -gain else target


def run_chain(plan: Plan, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """A chain's coefficients and pulls, and its tally of proposals and acceptances."""
    coef, pull = plan.start or _direct_start(plan, rng)
    total, target, tally = plan.burn_in + plan.length, plan.target, np.zeros((4, 2), dtype=np.int64)
    coefs, pulls = np.empty((total, coef.size)), np.empty((total, coef.size))
    # Each stretch starts from a fresh state, so that rounding errors cannot build up.
    stretch = 1 if plan.columns is not None else int(np.clip(2e9 / coef.size**3, 10, 2000))
    for part in slices(total, stretch):
        if plan.columns is not None:
            target, before = _redraw_design(plan, target, coef, pull, rng), target
            tally[3] += 1, target is not before
        state = chains.make_state(target, plan.truth, coef, pull)
        KERNELS[plan.method](
            target, state, plan.scales, plan.switching, rng, coefs[part], pulls[part], tally
        )
        coef, pull = state.coef, state.pull
    return coefs[plan.burn_in :], pulls[plan.burn_in :], tally
