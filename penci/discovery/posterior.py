"""Groups by their posterior probability of holding a variable that matters."""

import numpy as np

from penci._errors import Doubt, InputError, listing
from penci._types import Array
from penci.discovery import groups
from penci.discovery.sampler import CHAINS, Sampler, burned_in, make_posterior
from penci.discovery.task import Findings, Task

# Each chain starts with a number of draws within these limits. Outside least squares a draw takes
# ten times as long, so the upper one is lower.
_FIRST_DRAWS, _FIRST_SLOW_DRAWS = (250, 8000), 1000
# Its draws are doubled until the chains have mixed, and the Monte Carlo error of a typical group's
# probability is below the first number; or up to the second, but at most four times.
_PRECISE, _MOST_DRAWS = 0.025, 16_000
# With an error above this, the chains have not mixed.
_UNMIXED = 0.05
# Only this share of the rate is spent, since the groups that look best are a little flattered by
# Monte Carlo error and by the prior.
_SPENT = 0.85
# The variables that groups are made of are the most probable, up to this many.
_MOST_VARIABLES = 1000


def _tally(task: Task, sampler: Sampler) -> tuple[Array, Array, Array]:
    """Each variable's probability; the leading variables; and which draws hold each of them."""
    draws = np.vstack([each.draws for each in sampler.chains])
    rows, slots = np.nonzero(draws >= 0)
    probability = np.bincount(draws[rows, slots], minlength=task.count) / len(draws)
    leading = np.argsort(-probability, kind="stable")[:_MOST_VARIABLES]
    leading = leading[probability[leading] >= min(0.002, probability.max())]
    place, present = np.full(task.count, -1), np.zeros((leading.size + 1, len(draws)), dtype=bool)
    place[leading] = np.arange(leading.size)
    present[place[draws[rows, slots]], rows] = True
    return probability, leading, present[:-1]


def _errors(present: Array, chosen: list[tuple[int, ...]]) -> Array:
    """Monte Carlo errors, from how the halves of the chains disagree: of each group's
    probability, and last half that of the most uncertain variable, which may have been missed."""
    hits = np.vstack([*(present[list(group)].any(axis=0) for group in chosen), present])
    errors = hits.reshape(len(hits), 2 * CHAINS, -1).mean(axis=2).std(axis=1, ddof=1)
    errors /= np.sqrt(2 * CHAINS)
    return np.append(errors[: len(chosen)], errors[len(chosen) :].max() / 2)


def by_posterior(task: Task, *, fdr: float, max_size: int = 20) -> Findings:
    if task.problem.loss.compiled is None:
        raise InputError(
            'method="posterior" is for Gaussian, logistic, Poisson and Cox models; use '
            'method="hierarchical"'
        )
    sampler, count = burned_in(make_posterior(task)), 0
    # Many variables make for many rival sets, which a short run can miss without a sign.
    least = int(np.clip(task.count**2 // 1000, *_FIRST_DRAWS))
    least = least if task.problem.family.is_quadratic else min(least, _FIRST_SLOW_DRAWS)
    while True:
        sampler, count = sampler.extended(count or least), 2 * count or least
        probability, leading, present = _tally(task, sampler)
        found = groups.candidates(present, task.correlation(leading), max_size)
        earned = groups.beyond_chance(found, probability)
        chosen = groups.choose(earned, _SPENT * fdr)
        error = (errors := _errors(present, chosen)).max()
        if (errors.mean() <= _PRECISE and error <= _UNMIXED) or count >= min(
            _MOST_DRAWS, 16 * least
        ):
            break
    notes = [
        "The guarantee is Bayesian: it is an average over a prior in which few variables matter. "
        "With many tiny effects, or a hidden cause of both X and y, mere stand-ins are reported "
        "more often than that."
    ]
    if error > _UNMIXED:
        note = (
            f"The chains have not mixed: their probabilities are uncertain by {error:.2f}, so "
            "another seed may give other groups."
        )
        notes.append(Doubt(note))
    if not chosen and earned:
        nearest = max(earned, key=lambda group: earned[group] / len(group) ** 0.1)
        notes.append(
            f"The nearest miss is {listing(task.names[leading[list(nearest)]])}, with probability "
            f"{found[nearest]:.2f}."
        )
    effects, edges = sum(each.effects for each in sampler.chains), sampler.posterior.prior.edges
    return Findings(
        groups=[leading[list(group)] for group in chosen],
        evidence=np.array([found[group] for group in chosen]),
        scores=probability,
        signs=np.sign(np.asarray(effects)[edges[:-1]]),
        claim="Each group is claimed to hold at least one variable that matters, given all the "
        f"others. At most {100 * fdr:g}% of these claims are expected to be wrong.",
        how="Groups were chosen from the posterior of a spike-and-slab model, as in Spector and "
        "Janson (2025).",
        notes=tuple(notes),
        facts={
            "Chains": CHAINS,
            "Draws from each": count,
            "Largest Monte Carlo error": error,
            "Expected number of variables that matter": probability.sum(),
        },
    )
