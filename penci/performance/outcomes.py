"""What a model predicts, as a list of single outcomes: an amount, an event, or an order in time."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from penci._errors import InputError
from penci._types import Array
from penci.design.stacked import StackedDesign
from penci.families.family import Family
from penci.families.loss import Loss
from penci.families.table import as_family
from penci.families.times import EVENT, START, STOP
from penci.performance.censoring import Censoring
from penci.performance.sample import Sample

CALIBRATION = ("calibration_slope", "calibration_intercept")
_OF_EVENTS = ("auc", "brier")


@dataclass(frozen=True, eq=False)
class Outcome:
    """One response, one class against the rest, or the status at one time.

    Attributes:
        measures: Those that it gets a row for.
        label: Its "response", "class" or "time", if the model has several outcomes.
    """

    sample: Sample
    family: Family
    y: Array
    measures: tuple[str, ...]
    label: dict[str, Any] = field(default_factory=dict)
    censoring: Censoring | None = None

    @cached_property
    def weights(self) -> Array:
        """They sum to one, with or without censoring."""
        return self.sample.weights * (self.censoring.inverse_chances if self.censoring else 1.0)

    @cached_property
    def loss(self) -> Loss:
        return self.family.bind(self.y, self.weights)

    @property
    def is_event(self) -> bool:
        return self.family.takes_labels

    @cached_property
    def sides(self) -> dict[str, Array]:
        """The kinds of row of which there must be enough, under their names."""
        if self.family.takes_times:
            return {"an event": self.y[:, EVENT] > 0}
        if not self.is_event:
            return {"a count above zero": self.y > 0} if self.family.is_count else {}
        names = ["the event", "no event"]
        if "time" in self.label:
            names = [
                f"{what} time {self.label['time']:g}"
                for what in ("an event by", "follow-up beyond")
            ]
        elif "class" in self.label:
            names = [f"the class {self.label['class']!r}", "another class"]
        return {names[0]: self.y == 1, names[1]: (self.y == 0) & (self.weights > 0)}

    def finished(self, shares: Array) -> Array:
        """Shares of an error at fixed weights, with the noise in any censoring weights added."""
        shares = np.atleast_2d(shares)
        return self.censoring.allowed_for(shares) if self.censoring else shares


def _at_time(sample: Sample, time: float, shown: float) -> Outcome:
    times, is_event = sample.y[:, STOP], sample.y[:, EVENT] > 0
    if time >= times.max():
        raise InputError(
            f"times has {shown:g}, but nobody is followed beyond {times.max():g}; choose an "
            "earlier time, in the data's own unit"
        )
    if time < (first := times[is_event].min()):
        raise InputError(
            f"times has {shown:g}, but the first event is at {first:g}; choose a later time, in "
            "the data's own unit"
        )
    censoring = Censoring.of(times, is_event, sample.weights, time)
    failed, measures = 1.0 * (is_event & (times <= time)), (*_OF_EVENTS, CALIBRATION[1])
    return Outcome(sample, as_family("binomial"), failed, measures, {"time": shown}, censoring)


def outcomes_of(sample: Sample, names: tuple[Any, ...], times: dict[float, float]) -> list[Outcome]:
    """`names` are those of several responses. `times` maps each to its value among the data's."""
    family, y, classes = sample.design.family, sample.y, sample.design.classes
    if family.takes_times:
        if times and (y[:, START] > 0).any():
            raise InputError(
                "a risk at a time is predicted from the start of follow-up, but some rows start "
                "later; leave times out, or give each subject one row that starts at 0"
            )
        order = Outcome(sample, family, y, ("concordance", CALIBRATION[0]))
        return [order, *(_at_time(sample, time, shown) for shown, time in times.items())]
    measures = (*(_OF_EVENTS if family.takes_labels else ("r2", "rmse")), *CALIBRATION)
    if y.ndim == 1:
        return [Outcome(sample, family, y, measures)]
    if classes is None:
        return [
            Outcome(sample, family, y[:, k], measures, {"response": name})
            for k, name in enumerate(names)
        ]
    binary = as_family("binomial")
    return [
        Outcome(sample, binary, y[:, k], CALIBRATION, {"class": name})
        for k, name in enumerate(classes)
    ]


def layer_names(design: Any) -> tuple[Any, ...]:
    return design.layer_names if isinstance(design, StackedDesign) else ()


def require_enough(outcomes: list[Outcome], least: int, need: str) -> None:
    """Refuse outcomes with fewer observations of some kind. `need` says who needs them."""
    for outcome in outcomes:
        for kind, mask in outcome.sides.items():
            if (count := outcome.sample.observations(mask)) < least:
                remedy = "; choose another time" * ("time" in outcome.label)
                raise InputError(
                    f"there are too few events: {need} at least {least} rows with {kind}, and the "
                    f"data have {count}{remedy}"
                )
