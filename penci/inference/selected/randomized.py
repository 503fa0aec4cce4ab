"""Selection on a randomized response, which leaves part of the data for inference."""

from dataclasses import replace

import numpy as np

from penci.fitting.model import build_model
from penci.fitting.tuning.rules import choose
from penci.inference.core.influence import InfluenceEstimate, effective_df
from penci.inference.core.method import NORMAL_ERRORS, Method
from penci.inference.core.request import Bounds, Request
from penci.inference.selected.refit import refit_selected, row_noise

# The added noise's variance as a share of the errors'. At one half, selection keeps two thirds
# of the information, and the intervals are √3 times as long as if nothing had been selected.
_ADDED_VARIANCE = 0.5


def randomized_bounds(request: Request) -> Bounds:
    """Select on y + noise, and estimate on the part of y that is independent of that.

    With w normal, y + γσw and y - σw/γ are independent (Rasines and Young 2023), so any
    penalty and tuning rule may be run on the first and least squares on the second.
    """
    design, noise = request.design, row_noise(request)
    # A stream of its own: data simulated with default_rng(seed) must not meet its own noise.
    rng = np.random.default_rng([request.seed, 0x72616E64])
    added = np.sqrt(noise.variances) * rng.standard_normal(design.n)
    gamma = np.sqrt(_ADDED_VARIANCE)
    noisy = build_model(replace(design, y=design.y + gamma * added), request.model.options)
    selected = noisy.complete(choose(noisy, request.fit._choice.rule).solution).columns
    selection = refit_selected(request, replace(noisy.full, y=design.y - added / gamma), selected)
    loadings, count = selection.loadings(design.weights), selection.terms.size
    root = loadings * np.sqrt((1 + 1 / gamma**2) * noise.variances)
    df = effective_df(loadings, request, noise.df) if request.robust else np.full(count, noise.df)
    afresh = "The selection was made afresh with added noise, so it may differ from the fit's."
    notes = (*selection.notes, noise.note, afresh)
    linear = InfluenceEstimate(selection.estimate, root, df, np.zeros(count, int), notes)
    terms = selection.terms
    return replace(linear.bounds(request, terms), selected=terms[terms >= 0])


METHOD = Method(
    target="selected",
    name="randomized",
    title="selection on a randomized response",
    description="selection on a randomized response (Rasines and Young 2023)",
    special=randomized_bounds,
    families=NORMAL_ERRORS,
    clusters=False,
    instead='target="model" or split_confint',
)
