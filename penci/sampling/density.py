"""The augmented lasso estimator's density in closed form (Zhou 2014, Theorems 1 and 2).

The optimality conditions say that X'ε/n = C (b - β) + lam W s. That is a bijection between the
score's noise and the estimate b with its subgradient s, so their density is the noise's times a
Jacobian. With more columns than rows, both sides lie in the row space of X.

The same holds for the group lasso, and for a GLM with its mean in place of X b (Zhou 2020, sections
4.3 and 4.4). A GLM's score is discrete, so its normal approximation stands for its density.
"""

from functools import partial

import numpy as np
from scipy import linalg, optimize, special

from penci._errors import Doubt, InputError, check_count, warn
from penci._types import Array, Data
from penci.families.glm import CanonicalGLM
from penci.fitting.results import Fit, refuse_fit_to_copies
from penci.sampling.probability import Probability, from_log_weights
from penci.sampling.setting import Setting, make_setting, require_fixed_lams, require_lasso
from penci.solver.matrix.view import slices


def row_space(block: Array) -> tuple[Array, Array]:
    """An orthonormal basis of the scores that noise can give, and their standard deviations."""
    basis, singular, _ = np.linalg.svd(block, full_matrices=False)
    seen = singular > 1e-7 * singular[0]
    return basis[:, seen], singular[seen]


def augmented_log_density(
    fit: Fit, estimate: Data, subgradient: Data, *, coef: Data = None, sigma: float | None = None
) -> float:
    """The log density of a lasso estimate and its subgradient, under normal errors.

    It is with respect to the nonzero estimates, in the user's units, and the subgradients of the
    zero ones. With more columns than rows, those lie on a flat surface, and the density is per
    unit of its area. It is minus infinity for a pair that the lasso cannot give.

    For a logistic or Poisson lasso it is that of a normal score, which is right in large samples.
    For the group lasso, X must have independent columns.

    Args:
        fit: A lasso or group lasso fit, which gives X, lam and the penalty factors.
        estimate: The coefficients, in column order or by name: a row of `Draws.coef`.
        subgradient: The matching row of `Draws.subgradient`.
        coef: The true coefficients; by default the fit's.
        sigma: The errors' standard deviation; by default estimated.

    Examples:
        >>> import penci
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> fit = penci.fit(X, y, lam=10)
        >>> draws = penci.sample(fit, size=1)
        >>> estimate, subgradient = draws.coef.iloc[0], draws.subgradient.iloc[0]
        >>> penci.augmented_log_density(fit, -estimate, subgradient)  # the signs disagree
        -inf
    """
    refuse_fit_to_copies("augmented_log_density", fit)
    setting = make_setting(fit, coef, sigma)
    problem, names = setting.problem, setting.model.design.names
    if not (
        isinstance(problem.family, CanonicalGLM)
        and problem.penalty.convex
        and problem.penalty.parameter == 1
    ):
        raise InputError(
            "the density is for a Gaussian, logistic or Poisson lasso or group lasso; use "
            'penci.sample(method="direct")'
        )
    require_fixed_lams(setting, "the density")
    usable, lams = problem.usable, setting.lams
    b = names.values("estimate", estimate, default=0.0)[usable] / problem.matrix.unit[usable]
    s = names.values("subgradient", subgradient, default=None)[usable] * (lams > 0)
    groups = np.arange(b.size) if problem.groups is None else problem.groups[usable]
    norms, lengths = (np.sqrt(np.bincount(groups, values**2))[groups] for values in (b, s))
    directions, active = b / np.where(norms > 0, norms, 1.0), (norms > 0) | (lams == 0)
    if np.any(np.abs(s - directions)[active & (lams > 0)] > 1e-6) or np.any(lengths > 1 + 1e-6):
        return -np.inf
    # How an active group's pull turns as its coefficients do.
    turning = (groups[:, None] == groups[active]) * -np.outer(directions, directions[active])
    turning[active, np.arange(active.sum())] += 1.0
    turning *= np.divide(lams, norms, out=np.zeros(b.size), where=norms > 0)[:, None]
    at_intercept = partial(_log_density, setting, b, lams * s, active, turning)
    if problem.family.is_quadratic or not problem.intercept:
        return at_intercept(None)
    # The intercept is part of a GLM's estimate, and is integrated out.
    loss, fitted = problem.loss, problem.offset + problem.matrix.combine(usable, b)
    wanted = problem.weights @ problem.family.mean(setting.eta)
    centre = optimize.brentq(
        lambda a: problem.weights @ problem.family.mean(fitted + a) - wanted, -500, 500
    )
    spread = 1 / np.sqrt(
        problem.weights @ loss.variance(fitted + centre) * problem.likelihood_scale
    )
    grid, step = np.linspace(centre - 10 * spread, centre + 10 * spread, 41, retstep=True)
    return float(special.logsumexp(list(map(at_intercept, grid))) + np.log(step))


def _log_density(
    setting: Setting, b: Array, pull: Array, active: Array, turning: Array, intercept: float | None
) -> float:
    """The score's density times the Jacobian. An `intercept` is one more active coefficient."""
    problem, lams, usable = setting.problem, setting.lams, setting.problem.usable
    block, unit = problem.matrix.block(usable), problem.matrix.unit[usable]
    eta = setting.eta + (b - setting.coef[usable]) @ block
    if intercept is not None:
        eta += intercept - setting.fit._choice.solution.intercept
        block, turning = np.vstack([block, np.ones(eta.size)]), np.pad(turning, (0, 1))
        pull, lams, unit, active = map(np.append, (pull, lams, unit, active), (0.0, 0.0, 1.0, True))
    variance = problem.loss.variance(setting.eta) * setting.noise.sigma**2 / setting.precisions
    basis, spread = row_space(block * problem.weights * np.sqrt(variance))
    if problem.groups is not None and spread.size < len(block):
        raise InputError(
            "the group lasso's density needs independent columns, and more rows than those"
        )
    if (
        np.linalg.norm(pull - basis @ (basis.T @ pull)) > 1e-6 * lams.max()
        or active.sum() > spread.size
    ):
        return -np.inf
    gap = problem.family.mean(eta) - problem.family.mean(setting.eta)
    noise = basis.T @ (block @ (problem.weights * gap) + pull)
    log_noise = -0.5 * np.sum((noise / spread) ** 2) - np.sum(np.log(np.sqrt(2 * np.pi) * spread))
    slopes = block @ (problem.working_weights(eta) * block[active]).T + turning
    # The pull may move only in directions that leave the active columns' signs as they are.
    free = linalg.null_space(basis[active]) if active.any() else np.eye(spread.size)
    jacobian = np.hstack([basis.T @ slopes / unit[active], free])
    area = basis[~active] @ free / lams[~active, None]
    return float(
        log_noise + np.linalg.slogdet(jacobian)[1] - 0.5 * np.linalg.slogdet(area.T @ area)[1]
    )


def sign_recovery(
    fit: Fit, *, coef: Data = None, sigma: float | None = None, size: int = 100_000, seed: int = 0
) -> Probability:
    """The probability that the lasso at this lam gives every penalized coefficient its true sign.

    Given the signs, the estimate and its subgradient are linear in the noise (Zhou 2014,
    Lemma 9), so no lasso is solved. The arguments are those of `penci.sample`.

    Examples:
        >>> import penci
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> fit = penci.fit(X, y, lam=20)
        >>> penci.sign_recovery(fit, coef={"bmi": 8, "bp": 2}).estimate > 0.9
        True
    """
    refuse_fit_to_copies("sign_recovery", fit)
    setting, size = make_setting(fit, coef, sigma), check_count("size", size, 2)
    require_lasso(setting, "sign_recovery")
    lams, truth = setting.lams, setting.coef[setting.problem.usable]
    basis, singular = row_space(setting.whitened())
    block, active = basis * singular, (truth != 0) | (lams == 0)
    if active.any() and np.linalg.matrix_rank(block[active]) < active.sum():
        raise InputError(
            "the nonzero coefficients' columns are collinear, so no lasso selects them all"
        )
    signs, inverse = (np.sign(truth) * (lams > 0))[active], np.linalg.pinv(block[active].T)
    shift = inverse.T @ (lams[active] * signs)
    rng, hits = np.random.default_rng(check_count("seed", seed, 0)), np.empty(size, dtype=bool)
    for part in slices(size, 2**21 // len(block)):
        noise = setting.score_noise * rng.standard_normal((part.stop - part.start, singular.size))
        error = (noise - shift) @ inverse.T
        scores = (noise - error @ block[active]) @ block[~active].T
        hits[part] = np.all((truth[active] + error) * signs >= 0, axis=1)
        hits[part] &= np.all(np.abs(scores) <= lams[~active], axis=1)
    notes = (
        ()
        if hits.any()
        else (
            Doubt(
                f"No draw recovered the signs, so the probability is below about {3 / size:.1g}."
            ),
        )
    )
    warn(notes)
    event = "The probability that the lasso gives every coefficient its true sign."
    account = event, "It is simulated from Lemma 9 of Zhou (2014).", seed
    return from_log_weights(np.where(hits, 0.0, -np.inf), setting, account, notes)
