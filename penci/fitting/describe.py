"""A model in words, for summaries and reports."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from penci._errors import counted, listing
from penci.design.design import Design
from penci.fitting.model import Model
from penci.penalties.penalty import Penalty


def data_sentence(design: Design) -> str:
    family, design, event = design.family, design.base, ""
    if design.classes and family.has_classes_as_layers:
        event = f"; the classes are {listing(map(repr, design.classes))}"
    elif design.classes:
        event = f"; the event is {design.classes[1]!r}"
    kind = family.title
    sentence = (
        f"{kind[0].upper()}{kind[1:]} regression of {design.response} on "
        f"{counted(design.p, 'column')}, with {design.row_words}{event}."
    )
    # Data whose ties have been broken say how, and then the family's rule for them is idle.
    are_broken = any(said.startswith("Tied times") for said in design.setup)
    return " ".join([sentence, *design.setup, *family.setup * (not are_broken)])


def conditioning_sentences(model: Model) -> tuple[str, ...]:
    """What was kept, fixed or taken from a first stage."""
    options, sentences = model.options, []
    stage = model.stage.label if model.stage else ""
    if options.kept.size:
        treatment = "not penalized"
        if options.keep_coef is not None:
            source = (
                f"their values in {stage}" if isinstance(options.keep_coef, str) else "given values"
            )
            treatment = f"fixed at {source}"
        sentences.append(f"Kept, and {treatment}: {listing(model.design.names.of(options.kept))}.")
    if options.box is not None:
        bounded = np.flatnonzero(np.isfinite(options.box).any(axis=0))
        limits = zip(model.design.names.of(bounded), options.box.T[bounded], strict=True)
        sentences.append(
            f"Bounds: {listing(f'{name} in [{a:g}, {b:g}]' for name, (a, b) in limits)}."
        )
    if options.constraints is not None:
        sentences.append(f"Constraints: {listing(options.constraints.labels)}.")
    if model.estimates_weights:
        sentences.append(f"The adaptive weights come from {stage}.")
    return tuple(sentences)


def model_constraint_sentences(model: Model) -> tuple[str, ...]:
    """What becomes of the constraints where the full model is estimated."""
    if (given := model.options.constraints) is None:
        return ()
    sentences = []
    if given.equalities is not None:
        sentences.append(f"The model is taken to satisfy {listing(given.equalities.labels)}.")
    if given.has_inequalities:
        sentences.append("Inequalities apply to the penalized fit only, and are not assumed here.")
    return tuple(sentences)


def method_sentences(model: Model) -> tuple[str, ...]:
    penalty = model.options.penalty
    scale = "scaled to unit variance" if model.options.standardize else "in their own units"
    return (
        data_sentence(model.design),
        f"The fit used the {penalty._label} of {penalty._citation}, on columns {scale}.",
        *conditioning_sentences(model),
    )


def data_facts(design: Design) -> dict[str, Any]:
    return {
        "Rows used": f"{np.unique(design.rows).size:,} of {len(design.index):,}",
        "Columns": f"{design.base.p:,}",
        "Family": design.family.name,
    }


def adjustment_set(model: Model) -> str:
    """The terms of the full model, each of which is adjusted for the others."""
    names = model.design.base.names
    term_of = {column: term for term, columns in names.terms.items() for column in columns}
    used = np.flatnonzero(np.isfinite(model.options.factor.reshape(-1)[: names.p]))[:1000].tolist()
    terms = list(dict.fromkeys(map(term_of.get, used, names.of(used))))
    return (
        listing(terms, 40)
        if names.p <= 1000
        else f"{', '.join(terms[:10])} and all the other columns"
    )


def call_text(function: Callable[..., Any], first: str, given: Mapping[str, Any]) -> str:
    """A call as it could be typed, with its defaults left out, and "..." in place of any data."""
    parts = [first]
    for name, parameter in inspect.signature(function).parameters.items():
        value = given[name]
        is_names = isinstance(value, list | tuple) and all(isinstance(v, str) for v in value[:21])
        is_short = isinstance(value, str | int | float | Penalty | dict | None) or is_names
        text = "penci." * isinstance(value, Penalty) + repr(value) if is_short else "..."
        if parameter.kind is parameter.KEYWORD_ONLY and text != repr(parameter.default):
            parts.append(f"{name}={text if len(text) <= 200 else '...'}")
    return f"penci.{function.__name__}({', '.join(parts)})"
