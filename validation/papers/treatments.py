"""Two much-studied treatments, beside their published effects. causaldata has the data."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

import penci
from validation.speed import peers
from validation.study import Study

#: The model of Hernán and Robins (2020), chapters 12 and 13.
_SMOKING = (
    "wt82_71 ~ qsmk + sex + race + factor(education) + factor(exercise) + factor(active)"
    " + poly(age, 2) + poly(smokeintensity, 2) + poly(smokeyrs, 2) + poly(wt71, 2)"
)
_TRAINING = (
    "re78 ~ treat + poly(age, 2) + educ + black + hisp + marr + nodegree + re74 + re75"
    " + I(re74 == 0) + I(re75 == 0)"
)
#: By their weighting; and the experiment's difference in means (Dehejia and Wahba 1999).
_QUITTING, _EXPERIMENT = 3.4, 1794


def _rows(study: Study, data: Any) -> Iterator[list[Any]]:
    smokers, trial, survey = (
        getattr(data, name).load_pandas().data
        for name in ("nhefs_complete", "nsw_mixtape", "cps_mixtape")
    )
    observed = pd.concat([trial[trial["treat"] == 1], survey], ignore_index=True)
    smoking, with_survey = penci.fit(_SMOKING, smokers), penci.fit(_TRAINING, observed)
    found: dict[str, Any] = {
        "NHEFS": penci.treatment_effect(smoking, "qsmk"),
        "the experiment": penci.treatment_effect(
            penci.fit(_TRAINING, trial), "treat", randomized=True
        ),
        "survey controls, treated": penci.treatment_effect(with_survey, "treat", among="treated"),
        "survey controls, all": penci.treatment_effect(with_survey, "treat"),
        "survey controls, by effects": penci.effects(with_survey, "treat"),
    }
    for name, result in found.items():
        estimate, error, low, high = result.tidy().iloc[0, :4]
        published = _QUITTING if name == "NHEFS" else _EXPERIMENT
        if any(note.startswith("Poor overlap") for note in result.notes):
            verdict = "warned of poor overlap"
        else:
            verdict = study.check(name, abs(estimate - published) / error, high=1)
        yield [name, f"{estimate:.4g} ({low:.4g}, {high:.4g})", published, verdict]


def run(study: Study) -> None:
    if study.section("NHEFS, and LaLonde's data"):
        try:
            data = peers.imported("causaldata")
        except peers.Absent:
            study.skip("the package causaldata is absent")
            return
        study.table(["data", "penci", "published", "gap, in standard errors"], _rows(study, data))
