"""`penci.sample`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from penci._errors import Doubt, InputError, check_choice, check_count, check_flag, listing, warn
from penci._memory import require_memory
from penci._parallel import blas_threads, check_jobs, parallel_map, random_streams
from penci._types import Array, Data
from penci.fitting.results import Fit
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


def _check_errors(setting: Setting, method: str, errors: str | None, posterior: bool) -> str:
    if not setting.problem.family.linear:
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


def _chains(
    setting: Setting,
    plan: mcmc.Plan,
    streams: list[np.random.Generator],
    size: int,
    n_jobs: int | None,
) -> tuple[Array, Array, Array, dict[str, float]]:
    """Coefficients and scores, each draw's chain, and the acceptance rates."""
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
    return found[0], found[1], np.repeat(np.arange(len(runs)), lengths), rates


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
    method: str = "direct",
    coef: Data = None,
    sigma: float | None = None,
    given_selected: bool = False,
    errors: str | None = None,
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
        chains: The number of Markov chains.
        burn_in: Sweeps to discard from each. By default none if a chain can start from an exact
            draw, and otherwise 500.
        seed: Seeds the draws.
        n_jobs: Workers to use; by default, as many as the fit had.
    """
    check_choice("method", method, _ERRORS)
    setting, size = make_setting(fit, coef, sigma), check_count("size", size)
    problem, model = setting.problem, setting.model
    n_jobs = check_jobs(n_jobs) or model.options.n_jobs
    flags = {
        "given_selected": given_selected,
        "random_design": random_design,
        "posterior": posterior,
    }
    given_selected, random_design, posterior = (check_flag(*flag) for flag in flags.items())
    errors = _check_errors(setting, method, errors, posterior)
    if posterior and (coef is not None or random_design):
        raise InputError(
            "posterior=True draws the coefficients for this X; leave out coef and random_design"
        )
    if random_design and (np.ptp(problem.weights) > 0 or (given_selected and method == "direct")):
        raise InputError('random_design needs equal weights, and with given_selected, method="mh"')
    require_memory(6 * size * model.design.p, f"{size:,} draws", "ask for fewer")
    rng, *streams = random_streams(seed, 1 + min(check_count("chains", chains), size))

    notes, rates, chain = list[str](), dict[str, float](), np.zeros(size, dtype=int)
    with blas_threads(n_jobs):
        if method == "direct":
            source = Source(setting, errors, posterior, n_jobs)
            draw = source.given_selected if given_selected else source.fixed_design
            values, scores, converged = (source.random_design if random_design else draw)(size, rng)
            if failures := np.count_nonzero(~converged):
                notes.append(Doubt(f"The solver did not converge in {failures:,} of the draws."))
        else:
            require_lasso(setting, f'method="{method}"')
            setting = _centered_on_least_squares(setting) if posterior else setting
            burn_in = None if burn_in is None else check_count("burn_in", burn_in, 0)
            length = -(-size // len(streams))
            plan = mcmc.make_plan(
                setting, method, errors, given_selected, random_design, burn_in, length, rng
            )
            values, scores, chain, rates = _chains(setting, plan, streams, size, n_jobs)

    values[:, model.fixed] = model.fixed_values
    truth = (
        "drawn from their posterior" if posterior else "as fitted" if coef is None else "as given"
    )
    what = f"The estimator's distribution if the true coefficients are {truth}"
    what += ", given that it selects the same columns." if given_selected else "."
    noise = (
        f"{errors} errors of sigma = {setting.noise.sigma:.4g}"
        if problem.family.linear
        else f"{errors} responses"
    )
    rows = "random" if random_design else "fixed"
    how = f"From the {_SAMPLERS[method]} sampler of Zhou (2014), with {noise} and {rows} X."
    columns = model.design.names.index
    draws = Draws(
        coef=pd.DataFrame(values * problem.matrix.unit, columns=columns),
        subgradient=pd.DataFrame(_subgradient(setting, values, scores), columns=columns),
        chain=chain,
        method=method,
        sigma=setting.noise.sigma if problem.family.linear else None,
        acceptance_rate=rates,
        notes=(),
        _setting=setting,
        _account=(what, how, seed),
    )
    if method != "direct":
        notes += _mixing_notes(draws)
    warn(notes)
    return replace(draws, notes=(*notes, *fit.notes))
