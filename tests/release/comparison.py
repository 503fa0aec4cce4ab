"""Whether a case's numbers are those that were recorded."""

import numpy as np

#: As a share of the largest number in the same column of the result.
TOLERANCE = 1e-9
#: These stop their own searches sooner, or work in single precision, so another BLAS moves them
#: by more.
ROUGH, ROUGH_TOLERANCE = ("tail/", "mean_set/", "constrained-map", "penalized/uniform"), 1e-6


def least_scale_of(part):
    """Subgradients have size 1. An intercept of zero may be recorded as its rounding error."""
    return 1.0 if part.startswith("subgradient") else 1e-6 if part == "estimate" else 0.0


def agrees(found, recorded, least_scale=0.0, tolerance=TOLERANCE):
    if isinstance(recorded, str) or type(found) is not type(recorded):
        return found == recorded
    if isinstance(recorded, dict):
        return all(
            agrees(found[key], part, least_scale, tolerance) for key, part in recorded.items()
        )
    scale = np.abs(recorded)[np.isfinite(recorded)].max(initial=least_scale)
    return len(found) == len(recorded) and np.allclose(
        found, recorded, rtol=0, atol=tolerance * scale, equal_nan=True
    )


def changes(name, found, recorded):
    """Each recorded part that differs now. A part that has been added is no change."""
    tolerance = ROUGH_TOLERANCE if name.startswith(ROUGH) else TOLERANCE
    found, recorded = dict(found), dict(recorded)
    # Rounding decides which of equal searches is reported, and so the order of its columns.
    if name.startswith("screen/subset") and recorded["model"]:
        for result in (found, recorded):
            result["model"] = " ".join(sorted(result["model"].split()))
    return [
        f"{part}:\n  recorded {before}\n  now      {found.get(part)}"
        for part, before in recorded.items()
        if not agrees(found.get(part), before, least_scale_of(part), tolerance)
    ]
