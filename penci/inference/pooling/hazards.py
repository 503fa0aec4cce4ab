"""Pool the results of `penci.hazards_test`, by the test D1 on the scores for a drift."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from penci._errors import InputError
from penci._types import Array
from penci.fitting.hazards import Drift
from penci.inference.pooling import agreement
from penci.inference.pooling.d1 import D1
from penci.inference.pooling.words import imputation_words
from penci.solver.inverse import invert

if TYPE_CHECKING:
    from penci.inference.survival.hazards import HazardsTest

_RULE = "the test D1 of Li, Raghunathan and Rubin (1991), applied to the scores"
_CAUTION = (
    "Values that were imputed under proportional hazards hide some of any drift. The plot shows "
    "the mean over the data sets, and its bars leave out the uncertainty of imputation."
)


def _test(drifts: list[Drift], at: Array) -> D1:
    covariance = np.mean([drift.covariance[np.ix_(at, at)] for drift in drifts], axis=0)
    return D1.of([drift.score[at] for drift in drifts], invert(covariance, 1e-9).root.T)


def pool_hazards(found: list["HazardsTest"]) -> "HazardsTest":
    designs = agreement.require_unpooled(result._designs for result in found)
    agreement.require_one_model(designs)
    agreement.require_same_terms(design.names.index for design in designs)
    first, drifts = found[0], [result._drift for result in found]
    for part, what in (("columns", "the columns that can be tested"), ("times", "their events")):
        if not all(np.array_equal(getattr(d, part), getattr(first._drift, part)) for d in drifts):
            raise InputError(
                f"hazards_test cannot be pooled, as the data sets differ in {what}; test a fit to "
                "each of them"
            )
    tests = [_test(drifts, at) for at in first._places]
    rank, df = np.array([t.rank for t in tests]), [t.denominator_df(np.inf) for t in tests]
    ratio = np.array([test.statistic for test in tests])
    p_value = special.fdtrc(np.maximum(rank, 1), np.minimum(df, 1e9), ratio)
    columns = {"statistic": rank * ratio, "df": rank, "p_value": p_value}
    words = imputation_words(designs, np.array([test.share for test in tests]), rule=_RULE)
    means = {
        part: np.mean([getattr(drift, part) for drift in drifts], axis=0)
        for part in ("score", "covariance", "effects")
    }
    return replace(
        first,
        p_value=float(p_value[-1]),
        notes=(*words.notes, _CAUTION, *first.notes),
        _table=pd.DataFrame(columns, first._table.index),
        _drift=replace(first._drift, **means),
        _words=words.page([result._words for result in found]),
        _designs=tuple(designs),
    )
