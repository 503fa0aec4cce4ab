"""Pool the results of `penci.treatment_effect`."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from penci._merging import merged_notes
from penci.inference.core.influence import InfluenceEstimate
from penci.inference.pooling import agreement, rubin
from penci.inference.pooling.d1 import D1
from penci.inference.pooling.words import imputation_words
from penci.inference.treatment import comparisons
from penci.inference.treatment.diagnostics import Sensitivity
from penci.inference.treatment.results import TreatmentEffect


def _normals(parts: list[InfluenceEstimate]) -> list[rubin.Normal]:
    return [rubin.Normal(part.estimate, part.std_error, part.df) for part in parts]


def _pooled(parts: list[InfluenceEstimate]) -> InfluenceEstimate:
    """With the covariance that simultaneous intervals need."""
    each, between = rubin.rubin(_normals(parts)), rubin.between_root([p.estimate for p in parts])
    root = np.hstack([rubin.within_root([part.root for part in parts]), between])
    state = np.max([part.state for part in parts], axis=0)
    return InfluenceEstimate(each.estimate, root, each.df, state)


def _subgroup_p_value(found: list[TreatmentEffect]) -> float | None:
    if (question := found[0]._question).by is None:
        return None
    gaps = [comparisons.subgroup_gaps(result._adjusted, question) for result in found]
    within = replace(
        _pooled(gaps),
        root=rubin.within_root([own.root for own in gaps]),
        df=rubin.complete_df(_normals(gaps)),
    )
    if (wald := comparisons.subgroup_test(within)) is None:
        return np.nan
    test = D1.of([own.estimate for own in gaps], wald.whitening)
    statistic = test.statistic * wald.scale * wald.rank
    return float(special.fdtrc(test.rank, test.denominator_df(wald.df), statistic))


def _mean_table(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables).groupby(level=list(range(tables[0].index.nlevels)), sort=False).mean()


def pool_treatment_effects(found: list[TreatmentEffect]) -> TreatmentEffect:
    designs = agreement.require_unpooled(result._designs for result in found)
    agreement.require_one_response(designs)
    agreement.require_same("arms, subgroups or options", (result._question for result in found))
    first, adjusted = found[0], [result._adjusted for result in found]
    words = imputation_words(designs, rubin.rubin(_normals(adjusted)).share)
    notes = *words.notes, *merged_notes([result._words.notes for result in found])
    sensitivity, overlap = first._sensitivity, first._overlap
    if each := [result._sensitivity for result in found if result._sensitivity]:
        scale = np.mean([own.scale for own in each], axis=0)
        sensitivity = Sensitivity(_pooled([own.differences for own in each]), scale)
    if overlap is not None:
        stacked = {
            name: np.hstack([getattr(result._overlap, name) for result in found])
            for name in vars(overlap)
        }
        overlap = replace(overlap, **stacked)
    return replace(
        first,
        subgroup_p_value=_subgroup_p_value(found),
        _adjusted=_pooled(adjusted),
        _unadjusted=_pooled([result._unadjusted for result in found]),
        _sensitivity=sensitivity,
        _overlap=overlap,
        _arms=_mean_table([result._arms for result in found]),
        _balance=_mean_table([result._balance for result in found]),
        _designs=tuple(designs),
        _words=replace(words.page([result._words for result in found]), notes=notes),
    )
