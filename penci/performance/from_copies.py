"""Make a fit to imputed copies again, with the imputation itself repeated."""

from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from penci._types import Array
from penci.fitting import api
from penci.fitting.refit import rule_for_parts, tuned
from penci.fitting.results import Fit
from penci.performance.held_rows import HeldRows
from penci.performance.procedures import OfTable, with_known_response


def _imputed_again(fit: Fit, frame: pd.DataFrame, imputing: dict[str, Any], rows: Array) -> Fit:
    from penci.imputation.api import impute

    source = fit._penalized
    recipe = source._model.recipe
    assert recipe is not None
    options, rule = recipe.options_on(rows), rule_for_parts(source, rows)
    by_row = {role: options[role] for role in imputing["by_row"] if role in options}
    copies = impute(frame.iloc[rows], **imputing["options"] | by_row, n_jobs=1)
    again = tuned(api.prepare(recipe.formula, copies, **options), rule, recipe.grid)
    return again if source is fit else again.refit()


def of_copies(fit: Fit, seed: int) -> OfTable:
    """Each refit imputes its own rows afresh, so no held-out response reaches it."""
    from penci.imputation.origin import unfilled

    recipe, design = fit._model.recipe, fit._model.design
    assert recipe is not None
    frame, origin = unfilled([copy.frame for copy in design.copies if copy.frame is not None])
    notes, options = list[str](), {"m": len(design.copies), "seed": seed}
    if origin is not None:
        imputing: dict[str, Any] = {"options": options | origin.options, "by_row": origin.by_row}
    else:
        notes.append(
            "These copies are not as penci.impute left them. So the gaps were taken to be where "
            "they differ, and each refit filled those by penci.impute, with the fit's formula."
        )
        frame, stated = _for_model(fit, frame)
        imputing = {"options": options | stated, "by_row": ["cluster"]}
    offsets = {role: recipe.options.get(role) for role in ("offset", "exposure")}
    words = "the imputation, any knots and first stage, the choice of lam, and the selection"
    known = with_known_response(fit, design.single_copy, frame)
    analysis, rows = partial(_imputed_again, fit, frame, imputing), HeldRows(frame, offsets, seed)
    return OfTable.on(fit, known, analysis, rows, (words, tuple(notes)))


def _for_model(fit: Fit, frame: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The columns that the fit reads, and its model as `penci.impute` takes it, if it can."""
    from penci.design.formula.names import columns_read

    recipe, encoder = fit._model.recipe, fit._model.design.base.encoder
    assert recipe is not None
    formula = encoder.formula  # type: ignore[attr-defined]
    nodes = [*formula.right.mentioned, *formula.offsets, *chain(*formula.roles.values())]
    named = [value for value in recipe.options_on(np.arange(0)).values() if isinstance(value, str)]
    frame = frame.loc[:, frame.columns.isin([*columns_read(nodes, frame.columns), *named])]
    has_several = fit._model.design.layers > 1 and fit.classes is None
    if has_several or recipe.options.get("trials") is not None:
        return frame, {}
    return frame, {"formula": recipe.formula, "family": fit.family}
