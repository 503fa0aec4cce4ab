"""Make a fit again on other rows, from the raw columns to the tuned lam."""

import numbers
from dataclasses import replace

import numpy as np

from penci._types import Array
from penci.design.design import Design
from penci.fitting import api
from penci.fitting.recipe import first_places
from penci.fitting.results import Fit, refuse_fit_to_copies
from penci.fitting.tuning.cross_validation import CV
from penci.fitting.tuning.rules import Rule


def _rule_on(rule: Rule, design: Design, places: Array) -> Rule:
    """Folds that the user gave go with their rows. A row that is left out may be in any."""
    if not isinstance(rule, CV) or isinstance(rule.folds, numbers.Integral):
        return rule
    return replace(rule, folds=design.labels("folds", rule.folds)[places])


def refit(fit: Fit, rows: Array) -> Fit:
    """What the call that made `fit` gives on these positions among the user's rows.

    They may repeat. Nothing is carried over: knots, levels, scales, first stages and lam are all
    found afresh, so the columns may differ. To keep them, use `Model.on_rows`.
    """
    refuse_fit_to_copies("refitting on other rows", fit, "impute those rows afresh")
    recipe, design = fit._model.recipe, fit._model.design.base
    assert recipe is not None
    design.check_unchanged()
    rows, places = np.asarray(rows), first_places(design)
    if design.frame is None:  # an array's unusable rows are not held, and would be left out again
        rows = rows[places[rows] >= 0]
    X, y, options = recipe.arguments(design, rows)
    rule = fit._choice.rule if recipe.selected_by is None else recipe.selected_by
    rule = _rule_on(rule, design, places[rows])
    if recipe.grid is None:
        again = api.fit(X, y, lam=rule, **options)
    else:
        again = api.path(X, y, **recipe.grid, **options).select(rule)
    return again if recipe.selected_by is None else again.refit()
