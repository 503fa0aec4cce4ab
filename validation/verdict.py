"""Whether a figure meets its target, or its pin; and whether it could have failed to."""

import math
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Literal

from validation.figures import Figure

Outcome = Literal["passed", "known gap", "failed", "skipped"]

#: With few runs, a figure may be this many errors beyond its bounds. There are about a thousand.
SHORT_ALLOWANCE = 3.5


@cache
def known_gaps() -> dict[str, float]:
    """The worst that each figure which misses its target is allowed to be."""
    lines = Path(__file__).with_name("known_gaps.txt").read_text(encoding="utf-8").splitlines()
    rows = (line.split(" | ") for line in lines if not line.startswith("#"))
    return {name: float(pin) for _, pin, name in rows}


@dataclass(frozen=True)
class Verdict:
    """A figure and its target. `allowance` is in Monte Carlo errors."""

    name: str
    figure: Figure
    low: float = -math.inf
    high: float = math.inf
    allowance: float = 0.0

    @property
    def limits(self) -> tuple[float, float]:
        """The target, stretched to any pin."""
        pin = known_gaps().get(self.name)
        return (self.low, self.high) if pin is None else (min(self.low, pin), max(self.high, pin))

    def _allowing(self, low: float, high: float) -> tuple[float, float]:
        if not self.allowance:
            return low, high
        low, high = (
            self.figure.by_chance(low, -self.allowance),
            self.figure.by_chance(high, self.allowance),
        )
        return low - 1e-9, high + 1e-9  # a count on the limit must not fail by rounding

    @property
    def can_fail(self) -> bool:
        """Whether the full study has an outcome that is beyond the limits."""
        (low, high), figure = self.limits, self.figure
        return figure.least < low or high < (figure.most_in_full or figure.most)

    @property
    def outcome(self) -> Outcome:
        """A check that cannot fail is itself a failure; or with too few runs for it, is skipped."""
        figure, (low, high) = self.figure, self._allowing(*self.limits)
        if not (self.can_fail and low <= figure.value <= high):
            return "failed"
        if low <= figure.least and figure.most <= high:
            return "skipped"
        low, high = self._allowing(self.low, self.high)
        return "passed" if low <= figure.value <= high else "known gap"

    def __str__(self) -> str:
        fault = "outside" if self.can_fail else "and could never fail"
        return f"{self.name} is {self.figure}, {fault} [{self.low:.4g}, {self.high:.4g}]"
