"""Estimate a parameter of the loss once, from the full model, to be held along the whole path."""

from dataclasses import replace

import numpy as np

from penci.families.family import Family
from penci.fitting.automatic import noise_fit
from penci.fitting.enough import DISPERSION
from penci.solver.problem import Problem
from penci.solver.unpenalized import fit_unpenalized, has_room

_MOST_ROUNDS, _LASSO_ROUNDS, _SETTLED = 50, 3, 1e-9


def settled_family(problem: Problem) -> Family:
    """By maximum likelihood, as R's `glm.nb` does; or with many columns, by moments at a lasso."""
    columns, y, weights = problem.usable, problem.y, problem.weights
    is_enough = DISPERSION.is_met(problem.effective_size, columns.size + 1)
    if not (is_enough and has_room(problem, columns)):
        for _ in range(_LASSO_ROUNDS):
            fitted = noise_fit(problem)
            spare = max(1 - (fitted.df + 1) / problem.n, 0.1)
            family = problem.family.with_dispersion(y, weights, fitted.eta, spare)
            problem = replace(problem, family=family)
        return problem.family
    last = np.inf
    for _ in range(_MOST_ROUNDS):
        eta = fit_unpenalized(problem, columns).eta
        problem = replace(problem, family=problem.family.with_dispersion(y, weights, eta, 1.0))
        if abs(last - (last := problem.loss.null_variance)) <= _SETTLED * last:
            break
    return problem.family
