"""`Probability`: a simulated probability, with its Monte Carlo error."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from penci._types import Array
from penci.fitting import describe
from penci.report import plots
from penci.report.page import Page
from penci.report.result import Result
from penci.sampling.setting import Setting

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Probability(Result):
    """Made by `penci.tail_probability` and `penci.sign_recovery`.

    Attributes:
        estimate: The probability.
        log_estimate: Its natural logarithm, which is still finite where `estimate` underflows.
        std_error: The Monte Carlo error of `estimate`.
        effective_size: How many equally weighted draws inside the event would be as precise.
        notes: Doubts about the simulation. `summary()` adds the fit's notes to them.
    """

    estimate: float
    log_estimate: float
    std_error: float
    effective_size: float
    notes: tuple[str, ...]
    _shares: Array
    _setting: Setting
    _account: tuple[str, str, int]

    def tidy(self) -> pd.DataFrame:
        """One row: estimate, std_error, effective_size."""
        row = {name: [getattr(self, name)] for name in ("estimate", "std_error", "effective_size")}
        return pd.DataFrame(row, pd.Index(["probability"], name="quantity"))

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the running estimate over the final one. Late jumps mean collapsed weights."""
        running = np.cumsum(self._shares) / np.arange(1, self._shares.size + 1)
        return plots.lines(
            running[None], (f"Estimate {self.estimate:.3g}", "draws", "running / final"), ax
        )

    def _page(self) -> Page:
        setting, (event, how, seed) = self._setting, self._account
        lead = (
            event,
            describe.data_sentence(setting.model.design),
            setting.fit._sentence,
            f"Errors are normal with sigma = {setting.noise.sigma:.4g}.",
        )
        facts = describe.data_facts(setting.model.design) | {
            "Draws": self._shares.size,
            "Seed": seed,
        }
        return Page(
            "Probability",
            lead,
            self.tidy(),
            (how, *self.notes, *setting.fit.notes),
            (*setting.fit._methods, how),
            facts,
        )


def from_log_weights(
    log_weights: Array, setting: Setting, account: tuple[str, str, int], notes: tuple[str, ...] = ()
) -> Probability:
    """The mean of `exp(log_weights)`, where draws outside the event have minus infinity."""
    peak, size = log_weights.max(), log_weights.size
    if np.isinf(peak):
        return Probability(0.0, -math.inf, 0.0, 0.0, notes, np.zeros(size), setting, account)
    weights = np.exp(log_weights - peak)
    shares, log_estimate = weights / weights.mean(), min(float(peak + np.log(weights.mean())), 0.0)
    estimate = math.exp(log_estimate)
    std_error = estimate * float(shares.std(ddof=1)) / math.sqrt(size)
    return Probability(
        estimate,
        log_estimate,
        std_error,
        size / float(np.mean(shares**2)),
        notes,
        shares,
        setting,
        account,
    )
