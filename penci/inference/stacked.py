"""Intervals for a model with several linear predictors, from the methods for one."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from penci._errors import InputError, check_choice
from penci.design.stacked import StackedDesign
from penci.inference.core.influence import InfluenceEstimate
from penci.inference.core.method import Method
from penci.inference.core.request import Request
from penci.penalties.lasso import Lasso

_COMPARED = "Each class is compared with"


def on_means(notes: Iterable[str]) -> list[str]:
    """The notes for a result in probabilities, which has no reference class."""
    return [note for note in notes if not note.startswith(_COMPARED)]


def against_reference(request: Request, design: StackedDesign) -> Request:
    """Fix one class's coefficients at zero, so that the others' are differences from them."""
    name = design.layer_names[0] if request.reference is None else str(request.reference)
    layer = design.layer_names.index(check_choice("reference", name, design.layer_names))
    options = request.model.options
    factor = np.where(design.layer_of(np.arange(design.p)) == layer, np.inf, options.factor)
    kept = options.kept[np.isfinite(factor[options.kept])]
    terms = request.terms[design.layer_of(request.terms) != layer]
    if terms.size == 0:
        raise InputError(f"{name!r} is the reference class, so its terms are zero; see reference=")
    note = f"{_COMPARED} {name!r}: a coefficient is a difference in log odds."
    model = request.model.rebuilt(penalty=Lasso(), factor=factor, kept=kept, groups=None)
    return replace(request, model=model, terms=terms, notes=(*request.notes, note))


def penalized_terms(request: Request) -> Request:
    """Leave out the terms that no penalty ties down, of which only differences mean anything."""
    is_free = request.model.options.factor[request.terms] == 0
    if is_free.all():
        raise InputError('only differences between classes are identified here; use target="model"')
    note = 'Intercepts and kept terms have no row; target="model" gives their differences.'
    return replace(request, terms=request.terms[~is_free], notes=(*request.notes, note))


def one_response(request: Request, layer: int) -> Request:
    """The part of the request that concerns one of several responses."""
    design, options, p = request.design, request.model.options, request.design.base.p
    assert isinstance(design, StackedDesign)
    terms = request.terms[design.layer_of(request.terms) == layer]
    terms = np.where(np.isin(terms, design.names.intercepts), -1, terms % max(p, 1))
    factor, kept = options.factor[:p], options.kept[options.kept < p]
    model = request.model.rebuilt(
        design.single(layer), penalty=Lasso(), factor=factor, kept=kept, groups=None
    )
    return replace(request, model=model, terms=terms, combinations=None)


def _each_response(method: Method, request: Request) -> InfluenceEstimate:
    design, parts, places = request.design, [], []
    assert isinstance(design, StackedDesign)
    layers = design.layer_of(request.terms)
    for layer in np.unique(layers):
        part = one_response(request, layer)
        order = np.argsort(part.terms >= 0, kind="stable")  # methods take the intercept first
        parts.append(method.estimates(replace(part, terms=part.terms[order]), "confint"))
        places.append(np.flatnonzero(layers == layer)[order])
    estimate, root, df, state = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("estimate", "root", "df", "state")
    )
    notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
    marks = [part.fragility for part in parts if part.fragility is not None]
    fragility = np.concatenate(marks) if marks else None
    joined = InfluenceEstimate(estimate, root, df, state, notes, fragility=fragility)
    joined = joined.take(np.argsort(np.concatenate(places)))
    return joined if request.combinations is None else joined.combined(request.combinations.values)


def for_each_response(method: Method) -> Method:
    """Each response has its own noise, so the method is run on each, row for row."""
    return replace(method, influence=partial(_each_response, method), sensitivity=None)
