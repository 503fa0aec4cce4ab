"""Selection on a randomized response, which leaves part of the data for inference."""

from dataclasses import replace

import numpy as np

from penci._errors import InputError, listing
from penci.fitting.resampling import deal_rows, require_clusters
from penci.fitting.tuning.rules import choose
from penci.inference.core.bounds import Bounds
from penci.inference.core.errors import effective_df
from penci.inference.core.influence import InfluenceEstimate
from penci.inference.core.method import Method
from penci.inference.core.request import FEWEST_CLUSTERS, Request
from penci.inference.model import exact, firth
from penci.inference.selected.refit import refit_selected, row_noise

# The added noise's variance as a share of the errors'. At one half, selection keeps two thirds
# of the information, and the intervals are √3 times as long as if nothing had been selected.
_ADDED_VARIANCE = 0.5


def _by_added_noise(request: Request, rng: np.random.Generator) -> Bounds:
    """Select on y + noise, and estimate on the part of y that is independent of that.

    With w normal, y + γσw and y - σw/γ are independent (Rasines and Young 2023), so any
    penalty and tuning rule may be run on the first and least squares on the second.
    """
    design, noise = request.design, row_noise(request)
    added = np.sqrt(noise.variances) * rng.standard_normal(design.n)
    gamma = np.sqrt(_ADDED_VARIANCE)
    noisy = request.model.rebuilt(replace(design, y=design.y + gamma * added))
    selected = noisy.complete(choose(noisy, request.fit._choice.rule).solution).columns
    selection = refit_selected(request, replace(noisy.full, y=design.y - added / gamma), selected)
    loadings = selection.loadings(design.weights)
    root = loadings * np.sqrt((1 + 1 / gamma**2) * noise.variances)
    df = effective_df(loadings, request, noise.df) if request.robust else noise.df
    afresh = "The selection was made afresh with added noise, so it may differ from the fit's."
    notes = (*selection.notes, noise.note, afresh)
    influence = InfluenceEstimate.of(selection.estimate, root, df)
    terms = selection.terms
    return replace(
        influence.bounds(terms, **request.confidence), notes=notes, selected=terms[terms >= 0]
    )


def _by_splitting(request: Request, rng: np.random.Generator) -> Bounds:
    """Select on two thirds of the rows, and estimate on the rest, which shares out the
    information as the added noise does."""
    design = request.design
    require_clusters(design, 3 * FEWEST_CLUSTERS, 'method="randomized"')
    is_spared = deal_rows(design, 3, rng) == 0
    kinds = request.model.full.loss.informative_rows()
    if not all((kind & rows).any() for kind in kinds for rows in (is_spared, ~is_spared)):
        raise InputError(f"the {design.family.informative_words} are too few to split the rows")
    chooser, spared = request.model.on_rows(~is_spared), request.model.on_rows(is_spared)
    selected = chooser.in_user_units(choose(chooser, request.fit._choice.rule).solution)[1]
    columns = np.union1d(selected, chooser.full.unpenalized)
    terms = request.terms[(request.terms < 0) | np.isin(request.terms, columns)]
    part = replace(request, model=spared.unpenalized(columns, box=None), terms=terms)
    if spared.full.dimension <= columns.size + 2:
        raise InputError(f"a third of the rows cannot estimate {columns.size} columns; raise lam")
    method = firth.least_biased(design.family) if design.family.has_firth else exact.METHOD
    bounds = method.bounds(part) if terms.size else Bounds(terms, *np.empty((5, 0)))
    parts = "clusters" if design.has_clusters else "rows"
    note = (
        f"Columns were selected afresh on two thirds of the {parts}, and estimated on the rest. "
        f"Only they have a row: {listing(request.names(columns), 12) or 'none'}."
    )
    return replace(bounds, notes=(note, *bounds.notes), selected=columns)


def randomized_bounds(request: Request) -> Bounds:
    # A stream of its own: data simulated with default_rng(seed) must not meet its own noise.
    rng = np.random.default_rng([request.seed, 0x72616E64])
    has_plain_noise = request.design.family.is_quadratic and not request.design.has_clusters
    return (_by_added_noise if has_plain_noise else _by_splitting)(request, rng)


METHOD = Method(
    target="selected",
    name="randomized",
    title="randomized selection, after Rasines and Young (2023)",
    description="selection on a randomized response, or on a random part of the rows ("
    "Rasines and Young 2023)",
    special=randomized_bounds,
    bounds_on_coefficients=True,
    instead='target="model" or split_confint',
)
