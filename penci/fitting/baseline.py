"""A Cox fit's own baseline hazard (Breslow 1972), apart from its data."""

from dataclasses import dataclass, replace

import numpy as np

from penci._errors import listing
from penci._types import Array
from penci.design.design import Design
from penci.families.times import STOP, STRATUM


@dataclass(frozen=True, eq=False)
class BaselineHazard:
    """A row's cumulative hazard is that of its stratum, times exp(its linear predictor - centre).

    Attributes:
        centre: The mean linear predictor of the training rows.
        codes: The stratum of each step, in order. Within one, `times` rise.
        log_hazard: The logarithm of the cumulative hazard from each step on.
        ends: When follow-up ends in each stratum.
        strata: Their labels, if the fit has any.
    """

    centre: float
    codes: Array
    times: Array
    log_hazard: Array
    ends: Array
    strata: tuple[object, ...] | None

    @classmethod
    def of(cls, design: Design, eta: Array) -> "BaselineHazard":
        """For a fit with this linear predictor. Those of imputed copies are averaged, as logs."""
        centre = float(design.weights @ eta)
        if not design.copies:
            return cls._of_one(design, eta, centre)
        parts = zip(design.copies, np.split(eta, len(design.copies)), strict=True)
        each = [cls._of_one(copy, own, centre) for copy, own in parts]
        steps = np.unique(np.hstack([[own.codes, own.times] for own in each]), axis=1)
        logs = np.array([own._at(steps[0].astype(np.intp), steps[1]) for own in each])
        mean = logs.mean(axis=0)
        mean = np.where(np.isfinite(mean), mean, np.logaddexp.reduce(logs) - np.log(len(each)))
        return replace(each[0], codes=steps[0].astype(np.intp), times=steps[1], log_hazard=mean)

    @classmethod
    def _of_one(cls, design: Design, eta: Array, centre: float) -> "BaselineHazard":
        strata, times, steps = design.family.bind(design.y, design.weights).baseline_steps(eta)
        by_stratum = np.split(steps, np.flatnonzero(np.diff(strata)) + 1)
        logs = np.log(np.concatenate(list(map(np.cumsum, by_stratum)))) + centre - eta.max()
        ends = np.full(len(design.strata or [None]), -np.inf)
        np.maximum.at(ends, design.y[:, STRATUM].astype(np.intp), design.y[:, STOP])
        return cls(centre, strata.astype(np.intp), times, logs, ends, design.strata)

    def _at(self, codes: Array, times: Array) -> Array:
        grid = np.unique(self.times)
        keys, wanted = (
            strata * (grid.size + 1) + np.searchsorted(grid, when, "right")
            for strata, when in ((self.codes, self.times), (codes, times))
        )
        last = np.searchsorted(keys, wanted, "right") - 1
        return np.where((last >= 0) & (self.codes[last] == codes), self.log_hazard[last], -np.inf)

    def at(self, eta: Array, codes: Array, times: Array) -> Array:
        """The log cumulative hazard of rows in these strata, with a column for each time."""
        return self._at(codes.astype(np.intp)[:, None], times) + (eta - self.centre)[:, None]

    def late_notes(self, codes: Array, times: Array) -> list[str]:
        """On the times that are beyond the follow-up of these strata."""
        notes = []
        for code in np.unique(codes).astype(int):
            where = f" in the stratum {self.strata[code]!r}" if self.strata else ""
            if (late := times[times > self.ends[code]]).size:
                notes.append(
                    f"Follow-up{where} ends at {self.ends[code]:g}, so at "
                    f"{listing(f'{time:g}' for time in late)} the curve only repeats its last "
                    "value."
                )
        return notes
