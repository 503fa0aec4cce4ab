"""Make a fit again on some of its rows, from the raw columns to the tuned lam."""

import numbers
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from penci._errors import held_warnings
from penci._types import Array
from penci.design.design import Design
from penci.design.stacked import StackedDesign, stack
from penci.fitting.model import Model
from penci.fitting.results import Fit, make_fit, refuse_fit_to_copies
from penci.fitting.tuning.cross_validation import CV
from penci.fitting.tuning.rules import Rule, choose, default_path, given_path

if TYPE_CHECKING:
    from penci.design.formula.relearning import Relearner


def rule_for_parts(fit: Fit, rows: Array | slice = slice(None)) -> Rule:
    """The rule for lam. Folds that the user gave get a label for each of these, the user's rows."""
    rule, design = fit._choice.rule, fit._model.design.single_copy
    if not isinstance(rule, CV) or isinstance(rule.folds, numbers.Integral):
        return rule
    labels = np.zeros(len(design.index), dtype=np.intp)
    labels[design.rows] = design.labels("folds", rule.folds)
    return replace(rule, folds=labels[rows])


def tuned(model: Model, rule: Rule, grid: dict[str, Any] | None) -> Fit:
    """The fit that `rule` chooses, on the user's `grid` if there is one. It does not warn."""
    path = None
    if grid is not None and grid["lams"] is not None:
        path = given_path(model, grid["lams"])
    elif grid is not None:
        path = default_path(model, grid["n_lams"], grid["lam_min_ratio"])
    return make_fit(model, choose(model, rule, path), quiet=True)


@dataclass(frozen=True, eq=False)
class Refitter:
    """Knots, means, scales, dispersion, first stages, lam and the selection are all found afresh.

    Only the levels of categories stay, so that every row can be predicted. A level that the
    chosen rows lack gets no coefficient. To keep the columns as they are, use `Model.on_rows`.

    Attributes:
        source: The penalized fit, which `is_unpenalized` refits without its penalty.
        design: Its data, with any dispersion that was estimated forgotten again.
    """

    source: Fit
    is_unpenalized: bool
    design: Design
    rule: Rule
    relearner: "Relearner | None"

    @classmethod
    def of(cls, fit: Fit) -> "Refitter":
        refuse_fit_to_copies("refitting on other rows", fit, "impute those rows afresh")
        recipe, design, relearner = fit._model.recipe, fit._model.design, None
        assert recipe is not None
        design.check_unchanged()
        if recipe.formula is not None:
            from penci.design.formula.relearning import Relearner

            relearner = Relearner.of(design.encoder)  # type: ignore[arg-type]
        if fit.dispersion is not None and recipe.options.get("dispersion") is None:
            design = replace(design, family=replace(design.family, dispersion=None))  # type: ignore[type-var]
        source = fit._penalized
        return cls(source, source is not fit, design, rule_for_parts(source), relearner)

    def _relearned(self, share: Array) -> Design:
        design, base = self.design, self.design.base
        if self.relearner is None:
            return design
        places = np.unique(base.rows, return_inverse=True)[1]
        X, shift = self.relearner.on(np.unique(places[share > 0]))
        base = replace(base, X=X[places], offset=base.offset + shift[places], fingerprint=None)
        return stack(base, design.layer_names) if isinstance(design, StackedDesign) else base

    def __call__(self, share: Array) -> tuple[Fit, Design]:
        """The fit to this share of each row; and all of the rows, in its columns."""
        design, model = self._relearned(share), self.source._model
        assert model.recipe is not None
        with held_warnings():
            fit = tuned(model.rebuilt(design.take(share)), self.rule, model.recipe.grid)
            fit = fit.refit() if self.is_unpenalized else fit
        return fit, design.base
