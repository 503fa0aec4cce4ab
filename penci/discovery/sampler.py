"""Draw sets of variables from a spike-and-slab posterior, by several chains."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from penci._errors import InputError
from penci._memory import require_memory
from penci._parallel import check_cancelled, parallel_map, random_streams
from penci._types import Array
from penci.discovery import chain, noise
from penci.discovery.chain import Position, Prior, Proposal
from penci.discovery.evidence import Data, empty_state
from penci.discovery.task import Task
from penci.families.compiled import Response
from penci.solver.inverse import invert_columns
from penci.solver.unpenalized import regressors

CHAINS = 4
# The most variables that can matter: this many, and one for each three rows.
_MOST_SIGNALS, _ROWS_EACH = 300, 3
# The slab's standard deviation is at least this many standard errors of one coefficient. Smaller
# effects cannot be told from none, so the prior alone would decide on them.
_LEAST_SLAB = 2.5
# It is at most this many times the noise's; or on a link's scale, the second number.
_MOST_SLAB, _MOST_LINK_SLAB = 30.0, 3.0
# Variables that can be swapped by their correlation, and the power of it that they are chosen by.
_LEADERS, _CLOSENESS = 600, 6
# The burn-in has this many rounds, each of so many draws from every chain.
_ROUNDS, _ROUND_DRAWS = 12, 15
# The products of up to this many columns are computed once.
_MOST_HELD = 2000
# Draws between two of the rows' precisions.
_BATCH = 10


@dataclass(frozen=True, eq=False)
class Posterior:
    """The model as the kernels take it. `response` is None for least squares."""

    task: Task
    data: Data
    response: Response | None
    prior: Prior

    def odds(self, chain: "Chain", leaving: Array) -> Array:
        """Roughly, each variable's log odds of joining the chain's set, less `leaving`."""
        at = chain.at
        data, edges, used = self.data, self.prior.edges, at.state.used[0]
        stay = ~np.isin(np.searchsorted(edges, at.state.columns[:used], "right") - 1, leaving)
        columns, slab = at.state.columns[:used][stay], at.slab[0]
        block, loss = data.block[columns], self.task.problem.loss
        if self.response is None:
            precisions = chain.precisions if chain.precisions.size else np.ones(data.y.size)
            pulled, typical = block * precisions, precisions.mean()
            gram = pulled @ block.T + np.eye(columns.size) / (data.size * slab)
            residual = precisions * data.y - np.linalg.solve(gram, pulled @ data.y) @ pulled
            scale = data.size / max(residual @ data.y, 1e-12)
        else:
            eta = data.offset + at.state.coef[:used][stay] @ block
            eta += 0 if stay.all() else loss.null_intercept(eta)
            hessian, residual = loss.hessian(eta), loss.assess(eta)[1]
            pulled, typical, scale = hessian.times(block), hessian.weights.sum(), data.size
            gram = pulled @ block.T + np.eye(columns.size) / (data.size * slab)
            residual = residual - np.linalg.solve(gram, block @ residual) @ pulled
            scale /= max(loss.pearson(eta), 1.0) if data.can_overdisperse else 1.0
        basis = np.linalg.solve(np.linalg.cholesky(gram), pulled)
        products = np.vstack([residual, basis]) @ data.block.T
        left = np.maximum(typical - np.sum(products[1:] ** 2, axis=0), 0.02 * typical)
        left += 1 / (data.size * slab)
        gains = (scale * products[0] ** 2 / left - np.log(data.size * slab * left)) / 2
        sizes = np.diff(self.prior.by_size)
        return np.add.reduceat(gains, edges[:-1]) + sizes[min(at.size[0], sizes.size - 1)]


def make_posterior(task: Task) -> Posterior:
    problem, n = task.problem, task.problem.matrix.n
    remedy = "screen the columns without looking at y, such as by their variance"
    require_memory(n * (task.columns.size + 1000), "The search, which copies X,", remedy)
    fixed, is_exact = regressors(problem, problem.unpenalized), problem.family.is_quadratic
    fixed = invert_columns(fixed, problem.plain_hessian).root.T @ fixed if is_exact else fixed
    always, size = len(fixed), problem.likelihood_scale
    if problem.weighting.kind is None and problem.weighting.counts is None:
        size = problem.effective_n
    block, y = np.empty((always + task.columns.size, n)), np.empty(0)
    block[:always] = fixed
    for part, values in problem.matrix.blocks(task.columns):
        block[always:][part] = values
    if is_exact:
        root = np.sqrt(problem.weights)
        y, size = (problem.y - problem.offset) * root, size - always
        block *= root
        for rows in (*np.array_split(block[always:], len(block) // 4096 + 1), y):
            rows -= rows @ block[:always].T @ block[:always]
        if size < 3 or (length := np.linalg.norm(y)) < 1e-9 * problem.y.std():
            raise InputError("the kept columns leave nothing of y to explain; keep fewer")
        y /= length
    sizes = np.arange(min(task.count, _MOST_SIGNALS, max(problem.n // _ROWS_EACH, 1)) + 1)
    by_size = special.betaln(sizes + 1, task.count - sizes + 1) - np.log(sizes + 1)
    information = size * (1.0 if is_exact else problem.loss.null_variance)
    least = _LEAST_SLAB**2 / information
    most = max((_MOST_SLAB if is_exact else _MOST_LINK_SLAB) ** 2, 4 * least)
    gram = block @ block.T if is_exact and len(block) <= _MOST_HELD else np.empty((0, 0))
    data = Data(
        block,
        y,
        np.empty(0),
        gram,
        problem.offset.copy(),
        float(size),
        always,
        problem.family.is_count,
    )
    prior = Prior(by_size, task.edges + always, least, most)
    return Posterior(task, data, None if is_exact else problem.loss.compiled, prior)


def _cumulative(weights: Array) -> Array:
    sums = np.cumsum(np.insert(weights, 0, 0.0, axis=-1), axis=-1)
    return sums / sums[..., -1:]


def _proposal(task: Task, weights: Array, leaders: int) -> Proposal:
    """Adding by the root of `weights` gives unlikely variables their turn too."""
    weights = np.sqrt(weights / weights.sum() + 0.01 / weights.size)
    chosen, place = np.argsort(-weights, kind="stable")[:leaders], np.full(weights.size, -1)
    place[chosen] = np.arange(chosen.size)
    closeness = task.correlation(chosen) ** _CLOSENESS * (1 - np.eye(chosen.size))
    return Proposal(
        _cumulative(weights), _cumulative(closeness * weights[chosen] + 1e-12), chosen, place
    )


@dataclass(frozen=True, eq=False)
class Chain:
    """One chain's position and random stream, with all that it has drawn.

    Attributes:
        draws: A set of variables in each row, padded with -1.
        effects: For each column, its positive coefficients less its negative ones.
        tails: The kind of error in a Gaussian model, and `precisions` the rows'. See `noise`.
    """

    at: Position
    rng: np.random.Generator
    draws: Array
    effects: Array
    tails: int = noise.NORMAL
    precisions: Array = field(default_factory=lambda: np.empty(0))


def _run(shared: tuple[Posterior, Proposal, int], before: Chain) -> Chain:
    (posterior, proposal, count), at, rng = shared, before.at, before.rng
    tails, precisions, effects = before.tails, before.precisions, before.effects.copy()
    draws = np.full((count, posterior.prior.by_size.size), -1, dtype=np.int32)
    for part in np.array_split(draws, -(-count // _BATCH)):
        check_cancelled()
        data, uniforms = (
            posterior.data._replace(precisions=precisions),
            rng.random((len(part), chain.MOVES + 1, 4)),
        )
        chain.advance(
            data, posterior.response, posterior.prior, proposal, at, uniforms, part, effects
        )
        if posterior.response is None:
            tails, precisions = noise.redraw(data, at.state, at.slab[0], tails, rng)
    return Chain(at, rng, np.vstack([before.draws, draws]), effects, tails, precisions)


@dataclass(frozen=True, eq=False)
class Sampler:
    posterior: Posterior
    proposal: Proposal
    chains: list[Chain]

    def extended(self, count: int) -> "Sampler":
        """With `count` more draws from each chain."""
        shared, jobs = (self.posterior, self.proposal, count), self.posterior.task.model.options
        chains = parallel_map(_run, shared, self.chains, n_jobs=jobs.n_jobs, label="chains")
        return replace(self, chains=chains)


def _start(posterior: Posterior, rng: np.random.Generator) -> Chain:
    data, prior = posterior.data, posterior.prior
    widths = np.sort(np.diff(prior.edges))[::-1][: prior.by_size.size]
    room = data.always + int(widths.sum()) + 2
    slab = np.array([np.exp(rng.uniform(*np.log([prior.least_slab, 4 * prior.least_slab])))])
    state, trial = (empty_state(room, data.always) for _ in range(2))
    if posterior.response and (problem := posterior.task.problem).intercept:
        state.coef[0] = problem.loss.null_intercept(problem.offset)
    at = Position(np.zeros(prior.by_size.size, np.intp), np.zeros(1, np.intp), slab, state, trial)
    return Chain(at, rng, np.empty((0, prior.by_size.size), np.int32), np.zeros(len(data.block)))


def burned_in(posterior: Posterior) -> Sampler:
    """Chains that have left their start, with a proposal that stays fixed from here on."""
    task, weights = posterior.task, np.zeros(posterior.task.count)
    fresh = [_start(posterior, rng) for rng in random_streams(task.model.options.seed, CHAINS)]
    for done in range(_ROUNDS):
        weights *= 0.85  # the early rounds are forgotten
        for each in fresh:
            members = each.at.members[: each.at.size[0]]
            weights += special.expit(posterior.odds(each, members[:0]))
            weights += special.softmax(posterior.odds(each, each.rng.permutation(members)[:1]))
            weights[members] += 0.3
        proposal = _proposal(task, weights, _LEADERS if done == _ROUNDS - 1 else _LEADERS // 6)
        # A large set takes more moves to assemble.
        count = _ROUND_DRAWS + max(each.at.size[0] for each in fresh) // 3
        fresh = [_run((posterior, proposal, count), each) for each in fresh]
    fresh = [replace(each, draws=each.draws[:0], effects=0 * each.effects) for each in fresh]
    return Sampler(posterior, proposal, fresh)
