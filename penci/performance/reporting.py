"""From the evidence to a `Validation`."""

from dataclasses import replace

import pandas as pd

from penci._errors import Doubt
from penci.fitting.results import Fit
from penci.performance import table, words
from penci.performance.evidence import NewData, PairsOfFolds
from penci.performance.judging import AnyFit, Judged, fit_doubts
from penci.performance.results import Validation
from penci.report.page import Page


def reported(judged: Judged, level: float) -> Validation:
    each = [_of_model(judged, model, level) for model in range(len(judged.fits))]
    if len(each) == 1:
        return each[0]
    found = table.of_difference(
        judged.evidence, judged.apparent, [one._table for one in each], level
    )
    page = _page(judged, 0, level, is_compared=True)
    difference = "Each estimate is the fit's value (fit) less the other model's (against)."
    said = dict.fromkeys([*judged.notes, *_left_out(judged.fits[0]), *each[0]._page().warnings])
    return replace(
        each[0],
        refits=sum(one.refits for one in each),
        notes=(
            *words.meanings(found, judged.evidence.outcomes),
            *words.censoring(judged.evidence.outcomes),
            *said,
        ),
        each=tuple(each),
        _table=found,
        _words=replace(
            page,
            title=f"How much better the fit predicts {judged.fits[0]._response} than another model",
            lead=(*page.lead, judged.other, difference, words.verdict(found)),
            methods=(*page.methods, judged.other),
        ),
        _models=(0, 1),
    )


def _page(judged: Judged, model: int, level: float, is_compared: bool = False) -> Page:
    fit, evidence = judged.fits[model], judged.evidence
    own, design = (
        fit._page() if isinstance(fit, Fit) else fit._words,
        evidence.outcomes[0].sample.design,
    )
    is_new = isinstance(evidence, NewData)
    covers = words.coverage(level, is_new, is_compared, design.has_clusters)
    new = [" ".join([f"The new data have {design.row_words}.", *design.setup])] * is_new
    return Page(
        title=f"How well the {'other model' if model else 'fit'} predicts {fit._response}",
        lead=(*own.lead[:-1], *new, judged.method, covers),
        table=pd.DataFrame(),
        methods=(*own.methods, *new, judged.method, *words.censoring(evidence.outcomes), covers),
        facts={**own.facts, **judged.facts},
    )


def _left_out(fit: AnyFit) -> list[str]:
    notes = fit.notes if isinstance(fit, Fit) else fit._words.notes
    return [
        note.replace("Left out", "The fit left out")
        for note in notes
        if note.startswith("Left out") and not isinstance(note, Doubt)
    ]


def _of_model(judged: Judged, model: int, level: float) -> Validation:
    evidence, outcomes = judged.evidence, judged.evidence.outcomes
    found = table.of_model(evidence, judged.apparent, model, level)
    stability = judged.stability[model] if judged.stability else None
    notes = [
        *words.meanings(found, outcomes),
        *words.censoring(outcomes),
        *words.levels(evidence, model),
        *["For the AUC, the Brier score and the plots of risk, pass times=."]
        * (len(outcomes) == 1 and outcomes[0].family.takes_times),
        *words.doubts(evidence),
        *words.gaps(found, judged.apparent, model, isinstance(evidence, PairsOfFolds)),
        *judged.notes,
        *_left_out(judged.fits[model]),
        *fit_doubts(judged.fits[model]),
    ]
    return Validation(
        level=level,
        refits=0 if stability is None else len(stability.refits),
        notes=tuple(dict.fromkeys(notes)),
        each=(),
        _table=found,
        _words=_page(judged, model, level),
        _evidence=evidence,
        _models=(model,),
        _stability=stability,
    )
