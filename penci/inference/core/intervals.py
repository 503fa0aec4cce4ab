"""`Intervals`: a table of confidence intervals, with what they cover."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from penci._types import Array
from penci.design.names import INTERCEPT
from penci.report import plots
from penci.report.page import Page
from penci.report.result import Result, leading_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Account:
    """The words around a table of intervals.

    Attributes:
        lead: The first sentence says what the intervals cover.
        ratio: What the exponentiated estimates are called, if they are.
    """

    response: str
    lead: tuple[str, ...]
    methods: tuple[str, ...]
    facts: Mapping[str, Any]
    ratio: str | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Intervals(Result):
    """Confidence intervals and p-values. Made by `penci.confint` and `penci.split_confint`.

    Attributes:
        target: What they cover: "model", "penalized" or "selected".
        method: The method that was used; never "auto".
        level: The confidence level.
        simultaneous: Whether the level holds for all the intervals at once.
        selected: The columns that were selected. For the "randomized" method and for
            `split_confint`, these are the method's own.
        notes: Everything that `summary()` says below its table.
    """

    target: str
    method: str
    level: float
    simultaneous: bool
    selected: list[str]
    notes: tuple[str, ...]
    _table: pd.DataFrame
    _details: Mapping[str, Array]
    _account: Account

    def tidy(self) -> pd.DataFrame:
        """Indexed by term: estimate, std_error, conf_low, conf_high, p_value.

        With `adjust`, p_adjusted follows. For `target="penalized"`, std_error is that of the
        estimate before it is thresholded. Of a ratio, it is that of the logarithm.
        """
        return self._table.copy()

    @property
    def details(self) -> pd.DataFrame:
        """More about each term: the "polyhedral" method's truncation limits, or how often
        `split_confint` selected it."""
        return pd.DataFrame(dict(self._details), self._table.index)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the intervals, without the intercept; of many, those with the smallest p-values."""
        table, trimmed = self._shown()
        if len(table) > 1:
            table = table.drop(index=INTERCEPT, errors="ignore")
        title = self._title + (f": the {len(table)} smallest p-values" if trimmed else "")
        ratio = self._account.ratio
        return plots.forest(table, title, ratio or "coefficient", ax, ratios=bool(ratio))

    @property
    def _title(self) -> str:
        kind = "simultaneous " if self.simultaneous else ""
        return f"{100 * self.level:g}% {kind}intervals for {self._account.response}"

    def _shown(self) -> tuple[pd.DataFrame, tuple[str, ...]]:
        rank = np.where(self._table.index == INTERCEPT, -1.0, self._table["p_value"])
        return leading_rows(self._table, rank, "with the smallest p-values")

    def _page(self) -> Page:
        (table, trimmed), account = self._shown(), self._account
        if trimmed and not self.simultaneous and "p_adjusted" not in table:
            trimmed += (
                "Among so many, some p-values are small by chance; the options adjust and "
                "simultaneous allow for that.",
            )
        notes = (*trimmed, *self.notes)
        return Page(self._title, account.lead, table, notes, account.methods, account.facts)
