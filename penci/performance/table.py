"""The rows of a validation's table: each measure of each outcome, with its interval."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from penci._types import Array
from penci.inference.core.influence import t_quantile
from penci.inference.pooling.rubin import Normal
from penci.performance.evidence import Evidence, NewData, PairsOfFolds, Round
from penci.performance.measures import MEASURES, Estimate, Measure
from penci.performance.outcomes import Outcome

# Two routes to one model differ by the solver's tolerance, and always in the same direction.
_SOLVER_NOISE = 1e-7


@dataclass(frozen=True, eq=False)
class Row:
    """One measure of one outcome; or of a multinomial response, its sum or mean over the classes.

    Attributes:
        parts: The weight of each outcome, by its position.
    """

    name: str
    label: dict[str, Any]
    parts: dict[int, float]

    @property
    def measure(self) -> Measure:
        return MEASURES[self.name]

    def of(self, each: Round, models: dict[int, float]) -> Estimate:
        """That of one model; or with the weights 1 and -1, the difference between two."""
        terms = [
            (
                sign * weight,
                self.measure.estimate(
                    each.outcomes[k], getattr(each.scores[model], self.measure.reads)[k]
                ),
            )
            for model, sign in models.items()
            for k, weight in self.parts.items()
        ]
        weights, found = zip(*terms, strict=True)
        return Estimate(*(np.tensordot(weights, part, 1) for part in zip(*found, strict=True)))


def rows_of(outcomes: list[Outcome]) -> Iterator[Row]:
    if "class" in outcomes[0].label:
        yield Row("auc", {}, dict.fromkeys(range(len(outcomes)), 1 / len(outcomes)))
        yield Row("brier", {}, dict.fromkeys(range(len(outcomes)), 1.0))
    for k, outcome in enumerate(outcomes):
        yield from (Row(name, outcome.label, {k: 1.0}) for name in outcome.measures)


def _at_a_limit(row: Row, evidence: Evidence, value: float, level: float) -> tuple[float, float]:
    """Where every pair is in order there is no spread to measure.

    But m pairs that share no row would all be in order with a chance of only AUC to the power m.
    """
    outcomes = [evidence.outcomes[k] for k in row.parts]
    pairs = min(each.sample.count(mask) for each in outcomes for mask in each.sides.values())
    reach = ((1 - level) / 2) ** (1 / pairs)
    return (reach, 1.0) if value > 0.5 else (0.0, 1 - reach)


def _ends(row: Row, evidence: Evidence, found: Normal, level: float) -> tuple[float, float]:
    """On the measure's own scale, which allows for skewness.

    Refits have fewer rows than the fit and so do a little worse, which skews a cross-validated
    error the other way. So there the interval also covers the symmetric one.
    """
    measure, value = row.measure, found.estimate
    margin, size = t_quantile(1 - level, found.df) * found.std_error, sum(row.parts.values())
    plain = np.array([value - margin, value + margin])[:, 0]
    if measure.reads == "rank" and min(value[0], 1 - value[0]) < 1e-12:
        return _at_a_limit(row, evidence, value[0], level)
    is_refitted, most = isinstance(evidence, PairsOfFolds), min(round(size), 2)
    if measure.scale is not None and margin[0] > 0:
        (to, back, slope), share = measure.scale, value / most
        skewed = most * back(to(share) + np.array([-1, 1]) * margin / most * slope(share))
        plain = (
            np.array([min(plain[0], skewed[0]), max(plain[1], skewed[1])])
            if is_refitted
            else skewed
        )
    low, high = np.clip(plain, measure.limits[0], measure.limits[1] * most)
    return low, high


def _framed(rows: list[Row], values: list[dict[str, Any]]) -> pd.DataFrame:
    index = pd.Index([row.name for row in rows], name="measure")
    labels = pd.DataFrame([row.label for row in rows], index, dtype=object)
    labels = labels.astype(float) if "time" in labels else labels
    return pd.concat([labels, pd.DataFrame(values, index)], axis=1)


def _measured(row: Row, evidence: Evidence, models: dict[int, float], least: float) -> Normal:
    found = evidence.estimate(lambda each: row.of(each, models))
    if max(abs(found.estimate[0]), found.std_error[0]) < least:
        return Normal(np.zeros(1), np.zeros(1), found.df)
    return found


def _estimate(
    row: Row, evidence: Evidence, apparent: Round | None, models: dict[int, float], least: float = 0
) -> Normal:
    """What is within `least` of zero, error and all, is zero.

    The refits may all be constant, or all equal to the other model's, where the fit itself is not.
    Its error on the training rows then stands in for theirs.
    """
    found = _measured(row, evidence, models, least)
    if found.std_error[0] == 0 and isinstance(evidence, PairsOfFolds) and apparent is not None:
        own = _measured(row, NewData([apparent]), models, least)
        return Normal(found.estimate, own.std_error, found.df)
    return found


def _numbers(found: Normal, ends: Any, apparent: float) -> dict[str, float]:
    values = [found.estimate[0], found.std_error[0], *ends, apparent]
    names = ["estimate", "std_error", "conf_low", "conf_high", "apparent"]
    return dict(zip(names, map(float, values), strict=True))


def _apparent(row: Row, apparent: Round | None, models: dict[int, float]) -> float:
    return np.nan if apparent is None else float(row.of(apparent, models).values[0])


def of_model(evidence: Evidence, apparent: Round | None, model: int, level: float) -> pd.DataFrame:
    rows, values = list(rows_of(evidence.outcomes)), []
    for row in rows:
        found = _estimate(row, evidence, apparent, {model: 1.0})
        ends = _ends(row, evidence, found, level)
        values.append(_numbers(found, ends, _apparent(row, apparent, {model: 1.0})))
    return _framed(rows, values)


def of_difference(
    evidence: Evidence, apparent: Round | None, tables: list[pd.DataFrame], level: float
) -> pd.DataFrame:
    """The first model less the second, in each measure of which more or less is better."""
    rows, values, signs = [], [], {0: 1.0, 1: -1.0}
    for place, row in enumerate(rows_of(evidence.outcomes)):
        if row.measure.sign:
            own, other = (table["estimate"].iloc[place] for table in tables)
            least = _SOLVER_NOISE * (own if row.name == "rmse" else 1.0)
            found = _estimate(row, evidence, apparent, signs, least)
            margin: Array = t_quantile(1 - level, found.df) * found.std_error
            ends = found.estimate + np.array([-1, 1]) * margin
            numbers = _numbers(found, ends, _apparent(row, apparent, signs))
            rows.append(row)
            values.append(numbers | {"fit": own, "against": other})
    return _framed(rows, values)
