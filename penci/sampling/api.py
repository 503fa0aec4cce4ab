"""`penci.sample`."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from penci._errors import Doubt, InputError, check_choice, check_count, check_flag, listing, warn
from penci._memory import require_memory
from penci._parallel import blas_threads, check_jobs, parallel_map, random_streams
from penci._types import Array, Data
from penci.fitting.results import Fit, refuse_fit_to_copies
from penci.sampling import mcmc
from penci.sampling.draws import Draws
from penci.sampling.responses import Source
from penci.sampling.setting import Setting, make_setting, require_lasso
from penci.solver.unpenalized import fit_unpenalized

#: The errors that each sampler can draw.
_ERRORS = {
    "direct": ("normal", "t", "residual", "wild"),
    "mh": ("normal", "t", "elliptical"),
    "gibbs": ("normal",),
}
_SAMPLERS = {"direct": "direct", "mh": "Metropolis-Hastings", "gibbs": "Gibbs"}
_MOVES = ("coefficient", "subgradient", "model", "design")


@dataclass(frozen=True)
class _Scheme:
    """The checked options that say what is drawn. `truth` describes the true coefficients."""

    method: str
    errors: str
    given_selected: bool
    random_design: bool
    posterior: bool
    truth: str


@dataclass(frozen=True, eq=False)
class _Raw:
    """Coefficients and scores on the solver's scale, and each draw's chain."""

    values: Array
    scores: Array
    chain: Array
    acceptance_rate: dict[str, float]
    notes: tuple[str, ...] = ()


def _check_scheme(setting: Setting, scheme: _Scheme, coef: Data) -> None:
    if scheme.posterior and (coef is not None or scheme.random_design):
        raise InputError(
            "posterior=True draws the coefficients for this X; leave out coef and random_design"
        )
    rejects = scheme.given_selected and scheme.method == "direct"
    if scheme.random_design and (np.ptp(setting.problem.weights) > 0 or rejects):
        raise InputError('random_design needs equal weights, and with given_selected, method="mh"')


def _check_errors(setting: Setting, method: str, errors: str | None, posterior: bool) -> str:
    if not setting.problem.family.is_quadratic:
        if errors is not None:
            raise InputError(
                f"errors is for Gaussian responses; a {setting.fit.family} one has its own"
            )
        return setting.fit.family
    if errors is None:
        errors = "t" if posterior and np.isfinite(setting.noise.df) else "normal"
    check_choice("errors", errors, dict.fromkeys(e for kinds in _ERRORS.values() for e in kinds))
    if errors not in _ERRORS[method]:
        able = next(name for name, kinds in _ERRORS.items() if errors in kinds)
        raise InputError(
            f'method="{method}" cannot draw {errors} errors; use method="{able}" or errors="normal"'
        )
    if errors == "t" and np.isinf(setting.noise.df):
        raise InputError('errors="t" stands for the uncertainty in sigma; leave sigma out')
    return errors


def _direct(
    setting: Setting, scheme: _Scheme, size: int, rng: np.random.Generator, n_jobs: int | None
) -> _Raw:
    source = Source(setting, scheme.errors, scheme.posterior, n_jobs)
    draw = source.given_selected if scheme.given_selected else source.fixed_design
    values, scores, converged = (source.random_design if scheme.random_design else draw)(size, rng)
    failures = np.count_nonzero(~converged)
    notes = (Doubt(f"The solver did not converge in {failures:,} of the draws."),)
    return _Raw(values, scores, np.zeros(size, dtype=int), {}, notes if failures else ())


def _chains(
    setting: Setting,
    plan: mcmc.Plan,
    streams: list[np.random.Generator],
    size: int,
    n_jobs: int | None,
) -> _Raw:
    runs = parallel_map(mcmc.run_chain, plan, streams, n_jobs=n_jobs, label="chains")
    lengths = [part.size for part in np.array_split(np.arange(size), len(runs))]
    found = np.zeros((2, size, setting.problem.matrix.p))
    for k, values in enumerate(found):
        drawn = np.concatenate([run[k][:length] for run, length in zip(runs, lengths, strict=True)])
        values[:, setting.problem.usable] = setting.score_noise * drawn
    tally = np.sum([run[2] for run in runs], axis=0)
    rates = {
        move: float(taken / made) for move, (made, taken) in zip(_MOVES, tally, strict=True) if made
    }
    return _Raw(found[0], found[1], np.repeat(np.arange(len(runs)), lengths), rates)


def _centered_on_least_squares(setting: Setting) -> Setting:
    problem, center = setting.problem, np.zeros(setting.model.design.p)
    fitted = fit_unpenalized(problem, problem.usable)
    center[problem.usable] = fitted.coef[int(problem.intercept) :]
    return replace(setting, coef=center)


def _subgradient(setting: Setting, values: Array, scores: Array) -> Array:
    """Each score over its column's lam."""
    problem, lams = setting.problem, np.full(setting.model.design.p, np.inf)
    lams[problem.usable] = setting.lams * problem.penalty.slope_at_zero
    subgradient = scores / np.where(lams > 0, lams, np.inf)
    if not problem.penalty.is_lasso or problem.groups is not None:
        return subgradient
    # The lasso's bounds are known exactly, so the solver's rounding error can be removed.
    signed = (values != 0) & np.isfinite(lams) & (lams > 0)
    return np.where(signed, np.sign(values), np.clip(subgradient, -1, 1))


def _account(scheme: _Scheme, sigma: float | None) -> tuple[str, str]:
    """What was drawn, and how."""
    what = f"The estimator's distribution if the true coefficients are {scheme.truth}"
    if scheme.posterior:
        what = "The posterior, under a flat prior, of the penalized fit to the true means"
    what += ", given that it selects the same columns." if scheme.given_selected else "."
    if scheme.posterior and sigma is None:
        return what, (
            "Each draw is the decision of Zhou (2020) for one draw of the true coefficients, from "
            "importance resampling and Hamiltonian moves."
        )
    noise = "responses" if sigma is None else f"errors of sigma = {sigma:.4g}"
    return what, (
        f"From the {_SAMPLERS[scheme.method]} sampler of Zhou (2014), with {scheme.errors} "
        f"{noise} and {'random' if scheme.random_design else 'fixed'} X."
    )


def _in_user_units(setting: Setting, scheme: _Scheme, raw: _Raw, seed: int) -> Draws:
    problem, model, values = setting.problem, setting.model, raw.values
    values[:, model.fixed] = model.fixed_values
    sigma = setting.noise.sigma if problem.family.is_quadratic else None
    what, how = _account(scheme, sigma)
    columns = model.design.names.index
    return Draws(
        coef=pd.DataFrame(values * problem.matrix.unit, columns=columns),
        subgradient=pd.DataFrame(_subgradient(setting, values, raw.scores), columns=columns),
        chain=raw.chain,
        method=scheme.method,
        sigma=sigma,
        acceptance_rate=raw.acceptance_rate,
        notes=(),
        _setting=setting,
        _account=(what, how, seed),
    )


def _mixing_notes(draws: Draws) -> tuple[str, ...]:
    # A coefficient that is hardly ever nonzero has a noisy R-hat, and nothing to disagree on.
    stuck = (draws.r_hat > 1.1) & (draws.selection_probability > 0.05)
    if not stuck.any():
        return ()
    return (Doubt(f"The chains disagree on {listing(stuck.index[stuck])}; draw more."),)


def sample(
    fit: Fit,
    size: int = 1000,
    *,
    method: Literal["direct", "mh", "gibbs"] = "direct",
    coef: Data = None,
    sigma: float | None = None,
    given_selected: bool = False,
    errors: Literal["normal", "t", "residual", "wild", "elliptical"] | None = None,
    random_design: bool = False,
    posterior: bool = False,
    chains: int = 4,
    burn_in: int | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
) -> Draws:
    """Draw from the sampling distribution of a fit and its subgradient (Zhou 2014).

    lam, the penalty factors and any first stage stay as they are in `fit`.

    Args:
        fit: The result of `penci.fit`.
        size: The number of draws, over all chains.
        method: "direct" refits simulated responses, for any penalty and family. "mh" and
            "gibbs" are Markov chains for the Gaussian lasso with more rows than columns.
        coef: The true coefficients, in column order or by name; by default the fit's.
        sigma: The errors' standard deviation; by default estimated from the full model.
        given_selected: Condition on selecting the columns that the fit did. "direct" does so by
            rejection, which is practical only with few columns.
        errors: "normal" (the default); "t", which allows for sigma's being estimated; with
            "direct", "residual" or "wild" resampling; with "mh", "elliptical", which is
            estimated from the residuals.
        random_design: Resample the rows of X too.
        posterior: Draw the true coefficients from their flat-prior posterior, and give the
            penalized decision that is best for each (Zhou 2014, section 7.3; Zhou 2020, 4.3).
            That is the fit to the means that they give. Unless the response is Gaussian, the
            unpenalized fit must exist.
        chains: The number of Markov chains.
        burn_in: Sweeps to discard from each. By default none if a chain can start from an exact
            draw, and otherwise 500.
        seed: Seeds the draws.
        n_jobs: Workers to use; by default, as many as the fit had.

    Examples:
        >>> import penci
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> draws = penci.sample(penci.fit(X, y, lam=10), size=200)
        >>> float(draws.selection_probability["bmi"])
        1.0
    """
    check_choice("method", method, _ERRORS)
    refuse_fit_to_copies("sample", fit)
    setting, size = make_setting(fit, coef, sigma), check_count("size", size)
    n_jobs = check_jobs(n_jobs) or setting.model.options.n_jobs
    posterior = check_flag("posterior", posterior)
    scheme = _Scheme(
        method=method,
        errors=_check_errors(setting, method, errors, posterior),
        given_selected=check_flag("given_selected", given_selected),
        random_design=check_flag("random_design", random_design),
        posterior=posterior,
        truth="as fitted" if coef is None else "as given",
    )
    _check_scheme(setting, scheme, coef)
    require_memory(6 * size * setting.model.design.p, f"{size:,} draws", "ask for fewer")
    rng, *streams = random_streams(seed, 1 + min(check_count("chains", chains), size))
    with blas_threads(n_jobs):
        if method == "direct":
            raw = _direct(setting, scheme, size, rng, n_jobs)
            if burn_in is not None or chains != 4:
                note = "Direct draws are independent, so chains and burn_in were not used."
                raw = replace(raw, notes=(*raw.notes, note))
        else:
            require_lasso(setting, f'method="{method}"')
            setting = _centered_on_least_squares(setting) if posterior else setting
            burn_in = None if burn_in is None else check_count("burn_in", burn_in, 0)
            length = -(-size // len(streams))
            plan = mcmc.make_plan(
                setting, method, scheme.errors, given_selected, random_design, burn_in, length, rng
            )
            raw = _chains(setting, plan, streams, size, n_jobs)
    draws = _in_user_units(setting, scheme, raw, seed)
    notes = raw.notes + (_mixing_notes(draws) if method != "direct" else ())
    warn(notes)
    return replace(draws, notes=(*notes, *fit.notes))
