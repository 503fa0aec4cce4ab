"""`penci.pool`."""

from collections.abc import Callable, Iterable
from typing import Any, Literal, TypeVar, overload

from penci._errors import InputError, held_warnings, warn
from penci.inference.core.intervals import Intervals
from penci.inference.joint.tests import JointTest
from penci.inference.means.effects import Effects
from penci.inference.means.predictions import Predictions
from penci.inference.pooling.curves import pool_curves
from penci.inference.pooling.effects import pool_effects
from penci.inference.pooling.hazards import pool_hazards
from penci.inference.pooling.intervals import adjusted, pool_intervals
from penci.inference.pooling.predictions import pool_predictions
from penci.inference.pooling.tests import pool_tests
from penci.inference.survival.curves import Survival
from penci.inference.survival.hazards import HazardsTest
from penci.inference.treatment.pooled import pool_treatment_effects
from penci.inference.treatment.results import TreatmentEffect

_Adjustment = Literal["holm", "bh", "by"] | None
_Other = TypeVar("_Other", Effects, JointTest, Predictions, Survival, HazardsTest, TreatmentEffect)

_POOLERS: dict[type, Callable[[list[Any]], Any]] = {
    Intervals: pool_intervals,
    Effects: pool_effects,
    JointTest: pool_tests,
    Predictions: pool_predictions,
    Survival: pool_curves,
    HazardsTest: pool_hazards,
    TreatmentEffect: pool_treatment_effects,
}


@overload
def pool(results: Iterable[Intervals], *, adjust: _Adjustment = None) -> Intervals: ...
@overload
def pool(results: Iterable[_Other]) -> _Other: ...
def pool(results: Iterable[Any], *, adjust: _Adjustment = None) -> Any:
    """One result from those of several imputed data sets.

    Where the data sets got different methods, all are given the most cautious of them. It warns if
    they are too few for the information that is missing. The `details` of pooled intervals give
    each term's degrees of freedom, and its fraction of missing information.

    Args:
        results: One for each data set, all from the same call: `penci.confint` or
            `penci.joint_test` with `target="model"`, `penci.effects`, `penci.predictions` for the
            mean, `penci.survival`, `penci.hazards_test` or `penci.treatment_effect`.
        adjust: Adds the column `p_adjusted` to those of `confint`.

    Examples:
        >>> import penci
        >>> frame = penci.datasets.diabetes()
        >>> frame.loc[::5, "bmi"] = None
        >>> filled = penci.impute(frame)
        >>> pooled = penci.pool(penci.confint(penci.fit("progression ~ .", f)) for f in filled)
        >>> bool(pooled.details.loc["bmi", "missing_information"] > 0.05)
        True
    """
    found = list(results) if isinstance(results, Iterable) else []
    kinds = {type(result) for result in found}
    if len(found) < 2 or len(kinds) > 1 or not kinds <= _POOLERS.keys():
        raise InputError(
            "pool needs the results of one of confint, effects, joint_test, predictions, survival, "
            "hazards_test and treatment_effect, for two or more imputed data sets; for one fit "
            "across them, use penci.fit(formula, copies)"
        )
    if adjust is not None and not isinstance(found[0], Intervals):
        raise InputError("adjust is for the results of confint")
    with held_warnings():
        pooled = _POOLERS[kinds.pop()](found)
    issued = tuple({note for result in found for note in result.notes})
    warn(note for note in pooled.notes if not note.endswith(issued))
    return adjusted(pooled, adjust)
