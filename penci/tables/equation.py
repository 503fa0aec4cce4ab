"""For `penci.table`: a fitted model in full, so that a reader can compute its predictions."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from penci._errors import InputError, counted, listing, suggestion
from penci._types import Array, Data
from penci.design.names import INTERCEPT
from penci.design.times import matched, wanted_times
from penci.fitting.baseline import BaselineHazard
from penci.fitting.predictor import Predictor
from penci.fitting.results import Fit
from penci.fitting.saved import SavedFit, require_baseline
from penci.report.journal import Row, Table
from penci.report.tables import printable
from penci.tables.block import Key
from penci.tables.naming import bare, labelled, level_names

# Longer equations are left to the table, and the baselines of more strata to `penci.survival`.
_MOST_TERMS, _MOST_STRATA = 40, 12
_CONSTANT = "Centring constant"
_AS_IN_R = " Its columns are those of R's function, with the outer two as Boundary.knots."
_BASES = {
    "ns": _AS_IN_R,
    "bs": _AS_IN_R,
    "rcs": (
        " Its first column is x itself. With the knots k[1] to k[m], and c(k) = max(x - k, 0)^3, "
        "that of k[j] is (c(k[j]) - r c(k[m-1]) + (r - 1) c(k[m])) / (k[m] - k[1])^2, where "
        "r = (k[m] - k[j]) / (k[m] - k[m-1])."
    ),
}
_FOR_PREDICTION = (
    "These coefficients are for prediction. They were selected and shrunk, so they are no "
    "estimates of effects."
)


def _figures(value: float, count: int = 6) -> str:
    return f"{value + 0.0:.{count}g}"


def _lines(predictor: Predictor, coef: pd.DataFrame) -> Iterator[tuple[Key, str | None]]:
    """The selected terms, each with its column. A category that has one shows all its levels."""
    names, references = predictor.encoder.names, predictor.encoder.references
    variable_of = {name: term for term in references for name in names.of(names.terms[term])}
    for term in dict.fromkeys(variable_of.get(name, name) for name in coef.index[coef.any(axis=1)]):
        if term not in references:
            yield (term, None), term
            continue
        yield from (((term, level), None) for level in ("", str(references[term])))
        for name in names.of(names.terms[term]):
            yield (term, name.removeprefix(f"{term}[T.")[:-1]), name


def _round_times(end: float) -> Array:
    """Three to seven of them, evenly spaced within the follow-up."""
    unit = 10.0 ** math.floor(math.log10(max(end, 1e-300) / 3))
    step = next(unit * size for size in (5, 2, 1) if end / (unit * size) >= 3 or size == 1)
    return step * np.arange(1, end // step + 1)


def _baseline_rows(baseline: BaselineHazard, times: Data, digits: int | None) -> Iterator[Row]:
    asked = _round_times(baseline.ends.max()) if times is None else wanted_times(times)
    if asked.max(initial=0) > baseline.ends.max():
        raise InputError(
            f"times has {asked.max():g}, but follow-up ends at {baseline.ends.max():g}; choose an "
            "earlier time, in the data's own unit"
        )
    if baseline.ends.size > _MOST_STRATA:
        return
    codes = np.arange(baseline.ends.size)
    logs = baseline.at(np.full(codes.size, baseline.centre), codes, matched(asked, baseline.times))
    for code, surviving in enumerate(np.exp(-np.exp(logs))):
        where = f", stratum {baseline.strata[code]}" if baseline.strata else ""
        yield Row([f"Baseline survival S0(t){where}", ""])
        for time, value in zip(asked, surviving, strict=True):
            shown = f"{value:.{4 if digits is None else digits}f}"
            yield Row([f"t = {time:g}", shown if time <= baseline.ends[code] else "NA"], True)


def _equation(name: str, constant: float, coef: pd.Series, offsets: list[str]) -> str:
    coef = coef[coef != 0]
    if coef.size > _MOST_TERMS:
        terms = [" + the sum of each coefficient times its column"]
    else:
        terms = [f" {'-+'[b > 0]} {_figures(abs(b))} × {term}" for term, b in coef.items()]
    return f"{name} = {_figures(constant)}{''.join(terms)}{''.join(f' + {o}' for o in offsets)}."


def _offsets(predictor: Predictor) -> list[str]:
    formula, sources = getattr(predictor.encoder, "formula", None), predictor.offset_sources
    found = [node.text.removeprefix("offset") for node in formula.offsets] if formula else []
    found += [sources["offset"] or "the offset"] if "offset" in sources else []
    return found + (
        [f"log({sources['exposure'] or 'the exposure'})"] if "exposure" in sources else []
    )


def _prediction(fit: Fit | SavedFit) -> str:
    family, classes = fit._predictor.family, fit.classes
    if family.takes_times:
        return (
            "The chance of surviving past time t is S0(t)^exp(LP). S0 is Breslow's (1972) "
            "estimate, for a row with the mean linear predictor of the training data."
        )
    if family.has_classes_as_layers:
        return "A class's probability is exp(its LP), over the sum of that for all the classes."
    if classes is not None:
        return f"The probability that {fit._response} is {classes[1]!r} is 1 / (1 + exp(-LP))."
    return f"The predicted mean of {fit._response} is {'exp(LP)' if family.has_log_link else 'LP'}."


def _learned(encoder: Any, terms: list[str]) -> Iterator[str]:
    """The knots, means and so on, without which the columns cannot be computed."""
    if not hasattr(encoder, "memory"):
        return
    used = " ".join([*terms, *(node.text for node in encoder.formula.offsets)]).replace(" ", "")
    for text, state in encoder.memory.states.items():
        parts = [
            f"{name} "
            f"{', '.join(map(_figures, dict.fromkeys(values) if name == 'knots' else values))}"
            for name, values in state.items()
            if name != "levels" and not name.isdigit() and values
        ]
        if parts and text.replace(" ", "") in used:
            yield f"{text} has the {'; and the '.join(parts)}." + _BASES.get(
                text.partition("(")[0], ""
            )
    for text, value in encoder.memory.summaries.items():
        data = np.ravel(getattr(value, "data", value))
        if text.replace(" ", "") in used and data.dtype.kind == "f":
            yield f"{text} is {listing(map(_figures, data), 20)}."


def _check_labels(labels: Mapping[str, str], predictor: Predictor) -> None:
    names, references = predictor.encoder.names, predictor.encoder.references
    known = [INTERCEPT, *names.index, *references, *map(bare, references)]
    for term, first in references.items():
        levels = [name.removeprefix(f"{term}[T.")[:-1] for name in names.of(names.terms[term])]
        known += [name for level in (str(first), *levels) for name in level_names(term, level)]
    for name in labels.keys() - set(known):
        raise InputError(f"labels names {name!r}, which has no such row; {suggestion(name, known)}")


def model_table(
    fit: Fit | SavedFit,
    labels: Mapping[str, str],
    exponentiate: bool | None,
    digits: int | None,
    times: Data,
) -> Table:
    predictor, family = fit._predictor, fit._predictor.family
    _check_labels(labels, predictor)
    if times is not None and not family.has_risk_sets:
        raise InputError('times is for family="cox"')
    if exponentiate and family.ratio is None:
        raise InputError("exponentiate gives odds or rate ratios; a Gaussian model has neither")
    coef = pd.DataFrame(fit.coef)
    has_ratios = family.ratio is not None and exponentiate is not False and coef.shape[1] == 1
    baseline = require_baseline(fit) if family.has_risk_sets else None
    constants = np.atleast_1d(fit.intercept if baseline is None else -baseline.centre)

    def cells(values: Array, is_term: bool = True) -> list[str]:
        shown = [_figures(b, 4) if digits is None else f"{b + 0.0:.{digits}f}" for b in values]
        with np.errstate(over="ignore"):
            return shown + [f"{np.exp(values[0]):#.4g}" * is_term] * has_ratios

    first = labels.get(INTERCEPT, INTERCEPT if baseline is None else _CONSTANT)
    rows = [Row([first, *cells(constants, is_term=False)])]
    for key, term in _lines(predictor, coef):
        blank = ["0 (reference)" * bool(key[1])] * coef.shape[1] + [""] * has_ratios
        found = blank if term is None else cells(coef.loc[term].to_numpy())
        rows.append(Row([labelled(key, labels), *found], bool(key[1])))
    if baseline is not None:
        rows += [
            Row([*row.cells, *[""] * has_ratios], row.is_indented)
            for row in _baseline_rows(baseline, times, digits)
        ]

    names = ["LP"] if coef.shape[1] == 1 else [f"LP for {name}" for name in coef]
    page, selected = fit._page(), fit.selected
    left_out = len(coef) - len(selected)
    notes = [
        *(
            _equation(name, constant, column, _offsets(predictor))
            for name, constant, (_, column) in zip(names, constants, coef.items(), strict=True)
        ),
        _prediction(fit),
        *["A name such as x[T.a] is 1 where x is a, and 0 elsewhere."]
        * any("[T." in name for name in selected),
        *_learned(predictor.encoder, selected),
        *[f"With more than {_MOST_STRATA} strata, the baselines are not shown."]
        * (baseline is not None and baseline.ends.size > _MOST_STRATA),
        " ".join(page.lead[:-1]),
        f"Not shown: {counted(left_out, 'column')} with no coefficient." * bool(left_out),
        _FOR_PREDICTION * (fit.lam > 0),
        *page.warnings,
    ]
    header = ["Coefficient"] if coef.shape[1] == 1 else list(map(printable, coef))
    return Table(
        tuple(printable(note.strip()) for note in notes if note),
        ["Variable", *header, *[str(family.ratio).capitalize()] * has_ratios],
        [],
        [Row(list(map(printable, row.cells)), row.is_indented) for row in rows],
    )
