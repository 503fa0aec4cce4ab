"""P-values adjusted for multiple tests."""

import numpy as np

from penci._types import Array

ADJUSTMENTS = {
    "holm": "Holm's (1979) method, which holds the family-wise error",
    "bh": "the method of Benjamini and Hochberg (1995), which holds the false discovery rate",
    "by": "the method of Benjamini and Yekutieli (2001), which holds the false discovery rate",
    "max-t": "the distribution of the largest t statistic, which holds the family-wise error",
}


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
