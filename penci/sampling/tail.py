"""`penci.tail_probability`: very small p-values for the lasso, by importance sampling.

Zhou (2014) inflates the noise by a fixed factor and refits at another lam. The tuned trial is a
mixture of many such distributions, which suit events that can happen in many ways, of shifts of
the noise towards the event, which suit those that cannot, and of tilts, which suit sums over
columns. Pilot draws set the shares.
Every density is normalized, so the estimate is a plain mean of weights, and unbiased.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypedDict, Unpack, overload

import numpy as np
from scipy import linalg
from scipy.special import logsumexp

from penci._errors import (
    Doubt,
    InputError,
    check_choice,
    check_count,
    check_flag,
    check_number,
    warn,
)
from penci._parallel import blas_threads
from penci._types import Array, Data
from penci.fitting.results import Fit, refuse_fit_to_copies
from penci.sampling.density import row_space
from penci.sampling.probability import Probability, from_log_weights
from penci.sampling.pushes import Shifts, Tilt
from penci.sampling.setting import Setting, make_setting, require_lasso
from penci.sampling.trial import Component, Lasso, Sample

Statistic = str | int | Callable[[Array], float]

_FEWEST_EFFECTIVE = 20
# With a random design, the draws for each resample of X.
_DRAWS_EACH = 16
_PILOT_ROUNDS, _PILOT_SHARE = 3, 0.12
#: The share of draws that stays spread over all components, in case the pilots misled.
_DEFENCE = 0.1


@dataclass(frozen=True, eq=False)
class _Event:
    """`statistic >= threshold` for the null lasso at `lam`, in units of sigma / sqrt(n)."""

    lam: float
    threshold: float
    statistic: Callable[[Array], Array]

    def log_density(self, sample: Sample) -> Array:
        null = Component(self.lam)
        return np.where(
            self.statistic(sample.coef) >= self.threshold, null.log_density(sample), -np.inf
        )


def scaled_statistic(
    setting: Setting, columns: Array, statistic: Statistic
) -> tuple[Callable[[Array], Array], str]:
    """The statistic as a function of rows of scaled coefficients, and its name."""
    design = setting.model.design
    unit = setting.problem.matrix.unit[columns] * setting.score_noise
    truth = setting.coef[columns] / setting.score_noise
    if callable(statistic):

        def applied(rows: Array) -> Array:
            coef = np.zeros((len(rows), design.p))
            coef[:, columns] = rows * unit
            values = np.array([statistic(row) for row in coef], dtype=float)
            if values.ndim != 1 or np.isnan(values).any():
                raise InputError("statistic must give one number for each vector of coefficients")
            return values

        return applied, "the statistic"
    if statistic == "l1":
        return lambda rows: np.abs(rows - truth) @ unit, "the sum of absolute coefficients"
    chosen, name = np.ones(columns.size, dtype=bool), "the largest absolute coefficient"
    if statistic != "max":
        chosen, name = (
            np.isin(columns, design.names.find("statistic", statistic)),
            f"the size of {statistic}",
        )
        if not chosen.any():
            raise InputError(
                f"statistic names {statistic!r}, which is not a penalized column; use confint"
            )
    return lambda rows: np.max(np.abs(rows - truth)[:, chosen] * unit[chosen], axis=1), name


def _sizes_alone(lasso: Lasso, event: _Event) -> Array:
    """For each column, the norm of the least fit on it alone that is in the event, or infinity."""
    p, lengths = lasso.factor.size, np.linalg.norm(lasso.columns, axis=1)
    sizes = np.full(p, np.inf)
    for start in range(0, p, 256):
        part = slice(start, min(start + 256, p))
        direction = np.eye(part.stop - start, p, start) / lengths
        low, high = np.zeros(len(direction)), np.full(len(direction), 128.0)

        def reaches(size: Array, direction: Array = direction) -> Array:
            up, down = (
                event.statistic(lasso.truth + k * size[:, None] * direction) for k in (1, -1)
            )
            return np.maximum(up, down) >= event.threshold

        possible = reaches(high)
        for _ in range(14):
            middle = (low + high) / 2
            reached = reaches(middle)
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        sizes[part] = np.where(possible, high, np.inf)
    return sizes


def _pushes(lasso: Lasso, event: _Event) -> list[Shifts | Tilt]:
    """Ways to the event: through any one column, and through many that each give a part."""
    sizes, lengths = _sizes_alone(lasso, event), np.linalg.norm(lasso.columns, axis=1)
    able, entries = np.isfinite(sizes), event.lam * lasso.factor / lengths
    causes = ((sizes + entries) / lengths)[able, None] * lasso.columns[able]
    pushes: list[Shifts | Tilt] = [Shifts.around(k * causes) for k in (1.0, 1.2) if able.any()]
    if able.sum() > 1 and lasso.dimension == sizes.size:
        # The orthonormal axes that are nearest to the columns.
        axes = linalg.polar(lasso.columns / lengths[:, None])[0]
        pushes += [Tilt.reaching(axes, entries, k * sizes) for k in (0.8, 1.0)]
    return pushes


def _nearest_cause(lasso: Lasso, event: _Event, coef: Array) -> Array:
    """The least noise that causes the event with the signs of `coef`, to first order."""
    active, step = np.flatnonzero(coef), 1e-6 * np.abs(coef).max()
    nudged = np.tile(coef, (active.size + 1, 1))
    nudged[np.arange(active.size), active] += step
    values = event.statistic(nudged)
    slope, inverse = (values[:-1] - values[-1]) / step, np.linalg.pinv(lasso.columns[active])
    direction, shrinkage = (
        inverse @ slope,
        inverse @ (event.lam * lasso.factor * np.sign(coef))[active],
    )
    needed = (
        slope @ coef[active] + event.threshold - values[-1] + direction @ (shrinkage - lasso.centre)
    )
    return direction * needed / max(direction @ direction, 1e-300)


def _first_components(
    lasso: Lasso, events: list[_Event], rng: np.random.Generator
) -> tuple[list[Component], Array]:
    entry = float(np.quantile(lasso.entry_lams(rng, 200), 0.75))
    lams = np.array([event.lam for event in events])
    ratios = np.unique(
        np.append(min(np.median(lams), entry) * np.array([1, 0.8, 0.55, 0.3]), lams.max())
    )
    spread = [Component(ratio, scale) for ratio in ratios for scale in (1, 1.5, 2.5, 4, 7, 11)]
    spread += [Component(ratio, scale, 0.5) for ratio in ratios for scale in (2, 3, 5, 8)]
    shifts = [Component(event.lam, push=push) for event in events for push in _pushes(lasso, event)]
    shares = np.append(
        np.full(len(spread), 2 / len(spread)), np.full(len(shifts), 1 / max(len(shifts), 1))
    )
    return spread + shifts, shares / shares.sum()


def _weigh(
    lasso: Lasso, components: list[Component], shares: Array, size: int, rng: np.random.Generator
) -> tuple[Sample, Array]:
    """A sample from the mixture, and each component's part of its log density."""
    # Systematic counts: right on average, and not thrown by the last digits of the shares.
    ends = np.minimum(np.cumsum(shares) * size + rng.random(), size).astype(int)
    sample = lasso.draw(components, np.diff(ends, prepend=0), rng)
    return sample, np.array([c.log_density(sample) for c in components]) + np.log(shares)[:, None]


def _tune(
    lasso: Lasso, events: list[_Event], size: int, rng: np.random.Generator
) -> tuple[list[Component], Array]:
    """Give each component the share of the events' probability that it accounts for."""
    components, shares = _first_components(lasso, events, rng)
    centred = sum(component.push is None for component in components)
    for remaining in reversed(range(_PILOT_ROUNDS)):
        sample, parts = _weigh(lasso, components, shares, size, rng)
        trial, importance, added = logsumexp(parts, axis=0), np.zeros(size), []
        for event in events:
            log_weights = event.log_density(sample) - trial
            # The heaviest draws in the event; if there are few, the nearest to it come next.
            best = np.lexsort((-event.statistic(sample.coef), -log_weights))[:30]
            causes = [_nearest_cause(lasso, event, b) for b in sample.coef[best] if b.any()]
            added += [Component(event.lam, push=Shifts.around(np.array(causes)))] if causes else []
            if (best := best[np.isfinite(log_weights[best])]).size:
                # The tenth largest weight is a cap, so that no one draw decides the shares.
                weights = np.exp(np.minimum(log_weights - log_weights[best[:10][-1]], 0.0))
                importance += weights / weights.sum()
                inside = np.flatnonzero(weights > 1e-3)
                typical = components[int(np.argmax(np.exp(parts - trial)[:centred] @ weights))]
                added.append(
                    typical.fitted_to(sample.take(inside), weights[inside] / weights.sum())
                )
        if importance.any():
            shares = np.exp(parts - trial) @ importance / importance.sum()
        if remaining and added:  # a new component gets a round in which to earn its share
            shares = np.append(0.6 * shares, np.full(len(added), 0.4 / len(added)))
            components = components + added
        shares = (1 - _DEFENCE) * shares + _DEFENCE / shares.size
    return components, shares / shares.sum()


def published_trial(lasso: Lasso, rng: np.random.Generator) -> Component:
    """Five times the variance, and the lam at which three fits in four select (Routine 6)."""
    return Component(float(np.quantile(lasso.entry_lams(rng, 100), 0.25)), np.sqrt(5))


def null_lasso(setting: Setting, rows: Array | None = None) -> tuple[Lasso, Array]:
    """The lasso on the penalized columns, with the others projected out, and those columns.

    With `rows`, it is for that resample of X, in axes that move little from one to the next.
    """
    block, penalized = setting.whitened(), setting.lams > 0
    if rows is not None:
        block = (
            block[:, rows] - block[:, rows].mean(axis=1, keepdims=True) * setting.problem.intercept
        )
    free = linalg.orth(block[~penalized].T) if not penalized.all() else block[:0].T
    basis, singular = row_space(block[penalized] - block[penalized] @ free @ free.T)
    columns, axes = setting.problem.usable[penalized], basis * singular
    if rows is not None and singular.size < columns.size:
        raise InputError("random_design needs resamples of X whose columns are independent")
    factor, truth = setting.problem.factor[columns], setting.coef[columns] / setting.score_noise
    return Lasso(
        axes if rows is None else axes @ basis.T, factor, setting.model.options.n_jobs, truth
    ), columns


def _log_weights(
    lassos: Iterable[Lasso],
    events: list[_Event],
    trial: tuple[list[Component], Array],
    size: int,
    rng: np.random.Generator,
) -> Array:
    """Those of `size` draws for each design, as (event, design, draw)."""
    found = []
    for lasso in lassos:
        sample, parts = _weigh(lasso, *trial, size, rng)
        found.append([event.log_density(sample) - logsumexp(parts, axis=0) for event in events])
    return np.swapaxes(found, 0, 1)


class _TailOptions(TypedDict, total=False):
    coef: Data
    random_design: bool
    sigma: float | None
    size: int
    threshold: float | None
    trial: Literal["tuned", "zhou2014"]
    seed: int


@overload
def tail_probability(
    fit: Fit, statistic: Statistic = ..., **options: Unpack[_TailOptions]
) -> Probability: ...
@overload
def tail_probability(
    fit: Sequence[Fit], statistic: Statistic = ..., **options: Unpack[_TailOptions]
) -> list[Probability]: ...
def tail_probability(  # type: ignore[misc]
    fit: Fit | Sequence[Fit],
    statistic: Statistic = "l1",
    *,
    coef: Data = None,
    random_design: bool = False,
    sigma: float | None = None,
    size: int = 5000,
    threshold: float | None = None,
    trial: Literal["tuned", "zhou2014"] = "tuned",
    seed: int = 0,
) -> Probability | list[Probability]:
    """The chance of a statistic as large as the fit's, under a null hypothesis.

    Args:
        fit: A Gaussian lasso fit; or a list of fits of different responses to one X, which
            then share one sample and get a list of results.
        statistic: "l1" or "max" of the absolute penalized coefficients, in the user's units; a
            column, for its absolute coefficient; or a function of the array of coefficients,
            in which the unpenalized ones are zero.
        coef: The true coefficients under the null; by default zeros. A named statistic is then
            of the differences from them.
        random_design: Resample the rows of X as well (Zhou 2014, section 7.1). The columns keep
            the scales that they have in the fit.
        sigma: The errors' standard deviation. Far in the tail the answer is very sensitive to
            it, so the default, an estimate, comes with a warning.
        size: The number of lasso fits, tuning included.
        threshold: A value to use in place of the fit's own statistic.
        trial: "tuned", or "zhou2014" for the published trial distribution.
        seed: Seeds the draws.

    Examples:
        >>> import penci
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> fit = penci.fit(X, y, lam=20)
        >>> penci.tail_probability(fit, "bmi", sigma=54, size=1000).estimate < 1e-20
        True
    """
    fits = list(fit) if isinstance(fit, Sequence) and len(fit) else [fit]
    for one in fits:
        refuse_fit_to_copies("tail_probability", one)
    settings = [make_setting(one, 0 if coef is None else coef, sigma) for one in fits]  # type: ignore[arg-type]
    size, rng = check_count("size", size, 100), np.random.default_rng(check_count("seed", seed, 0))
    check_choice("trial", trial, ("tuned", "zhou2014"))
    events, accounts, first = [], [], settings[0].problem
    for setting in settings:
        setting.coef[setting.model.fixed] = 0.0
        require_lasso(setting, "tail_probability")
        same = np.array_equal(setting.problem.factor, first.factor) and setting.problem.n == first.n
        if setting is not settings[0] and not (
            same and np.allclose(setting.whitened(), settings[0].whitened())
        ):
            raise InputError(
                "fits that share a sample must have the same X, weights and penalty factors"
            )
    if coef is not None and len({setting.score_noise for setting in settings}) > 1:
        raise InputError("fits that share a sample under a nonzero null need one sigma; pass it")
    if check_flag("random_design", random_design) and np.ptp(first.weights) > 0:
        raise InputError("random_design needs equal weights")
    lasso, columns = null_lasso(settings[0], np.arange(first.n) if random_design else None)
    null = "no penalized column matters" if coef is None else "the coefficients are those given"
    measured = ", measured from the null," * (coef is not None and not callable(statistic))
    null += " and X is random" * random_design
    for setting in settings:
        function, name = scaled_statistic(setting, columns, statistic)
        own = (
            setting.fit._choice.solution.dense(first.matrix.p)[None, columns] / setting.score_noise
        )
        bar = float(function(own)[0]) if threshold is None else check_number("threshold", threshold)
        events.append(_Event(setting.fit.lam / setting.score_noise, bar, function))
        accounts.append(f"The probability that {name}{measured} is at least {bar:.4g}, if {null}.")

    with blas_threads(lasso.n_jobs):
        if trial == "tuned":
            pilot = int(_PILOT_SHARE * size)
            (components, shares), size = (
                _tune(lasso, events, pilot, rng),
                size - _PILOT_ROUNDS * pilot,
            )
        else:
            components, shares = [published_trial(lasso, rng)], np.ones(1)
        if random_design:  # each design's draws make one independent estimate
            resamples = rng.integers(first.n, size=(size // _DRAWS_EACH, first.n))
            lassos = (null_lasso(settings[0], rows)[0] for rows in resamples)
            found = _log_weights(lassos, events, (components, shares), _DRAWS_EACH, rng)
            found = logsumexp(found, axis=2) - np.log(_DRAWS_EACH)
        else:
            found = _log_weights([lasso], events, (components, shares), size, rng)[:, 0]

    results = []
    for setting, event, account, log_weights in zip(settings, events, accounts, found, strict=True):
        if not callable(statistic) and event.threshold <= 0:
            log_weights = np.zeros(log_weights.size)
        how = "It is estimated by importance sampling of the augmented estimator (Zhou 2014)."
        result = from_log_weights(log_weights, setting, (account, how, seed))
        results.append(replace(result, notes=_doubts(setting, result)))
    warn(dict.fromkeys(note for result in results for note in result.notes))
    return results if isinstance(fit, Sequence) else results[0]


def _doubts(setting: Setting, result: Probability) -> tuple[str, ...]:
    doubts = {
        f"The weights have collapsed onto about {result.effective_size:.0f} draws, so neither the "
        "estimate nor its error can be trusted; raise size.": result.effective_size
        < _FEWEST_EFFECTIVE,
        "sigma was estimated but is treated as known, so a small probability is too small; "
        "pass sigma.": np.isfinite(setting.noise.df),
        "lam or the weights were chosen on y but are treated as fixed; give lam as a number.": (
            not isinstance(setting.fit._choice.rule, float) or setting.model.stage is not None
        ),
    }
    return tuple(Doubt(note) for note, applies in doubts.items() if applies)
