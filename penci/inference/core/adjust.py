"""P-values adjusted for multiple tests."""

import numpy as np

from penci._errors import Doubt
from penci._types import Array
from penci.inference.core.request import Request

_FAMILY_WISE, _FALSE_DISCOVERY = "the family-wise error", "the false discovery rate"

#: Each one's short name, its source, and what it holds.
ADJUSTMENTS = {
    "holm": ("Holm's method", "Holm's (1979) method", _FAMILY_WISE),
    "bh": ("BH", "the method of Benjamini and Hochberg (1995)", _FALSE_DISCOVERY),
    "by": ("BY", "the method of Benjamini and Yekutieli (2001)", _FALSE_DISCOVERY),
    "max-t": ("max-t", "the distribution of the largest t statistic", _FAMILY_WISE),
}


def chosen_on_y(request: Request) -> tuple[str, ...]:
    """A doubt, if the terms seem to have been taken from the fit's own selection.

    A statement about all of them at once then ignores the columns that they were picked from.
    """
    problem, selected = request.model.problem, request.solution.columns
    asked = np.setdiff1d(request.terms[request.terms >= 0], problem.unpenalized)
    selected = np.setdiff1d(selected, problem.unpenalized)
    candidates = problem.usable.size - problem.unpenalized.size
    is_whole_selection = 0 < asked.size == selected.size < candidates
    is_unlikely_part = asked.size > 1 and selected.size < candidates / 4
    if not (np.isin(asked, selected).all() and (is_whole_selection or is_unlikely_part)):
        return ()
    note = (
        "These terms are among those that the fit selected. If that is why they were chosen, no "
        "error rate holds for them together. Leave out terms, so that every column counts as a "
        'test, or use target="selected" or split_confint.'
    )
    return (Doubt(note),)


def adjust_p_values(p_value: Array, method: str) -> Array:
    """Holm's or a false-discovery adjustment. Missing p-values are not counted as tests."""
    tested, adjusted = np.flatnonzero(~np.isnan(p_value)), p_value.copy()
    if method == "holm":
        order = tested[np.argsort(p_value[tested])]
        steps = np.maximum.accumulate(p_value[order] * np.arange(order.size, 0, -1))
        adjusted[order] = np.minimum(steps, 1.0)
    elif tested.size:
        from scipy.stats import false_discovery_control

        adjusted[tested] = false_discovery_control(p_value[tested], method=method)
    return adjusted
