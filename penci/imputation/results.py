"""`Imputations`: the completed copies, with an account of how they were made."""

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from penci._errors import InputError, check_choice
from penci._types import Array
from penci.design.names import as_list
from penci.report import gaps as drawn
from penci.report.page import Page
from penci.report.result import Result, leading_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS = 12


class Imputations(Result, list[pd.DataFrame]):
    """A list of completed data frames, which can also describe itself. Made by `penci.impute`.

    Attributes:
        notes: Everything that `summary()` says beside its table.
    """

    def __init__(
        self,
        copies: Iterable[pd.DataFrame],
        page: Page,
        gaps: pd.DataFrame,
        traces: dict[str, Array],
        logged: dict[str, bool],
    ) -> None:
        super().__init__(copies)
        self.notes = page.notes
        self._words, self._gaps, self._traces, self._logged = page, gaps, traces, logged

    def tidy(self) -> pd.DataFrame:
        """A row for each column that had gaps.

        It has their number and share; the `model` that filled them; the limits `low` and `high`
        of an amount; the means of the `observed` and the `imputed` numbers; and the chains'
        `autocorrelation` from one sweep to the next.
        """
        return self._words.table.copy()

    def plot(
        self,
        kind: Literal["values", "gaps", "chains"] = "values",
        columns: str | list[str] | None = None,
        *,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw each column's observed values beside the imputed ones.

        The two differ where the gaps depend on other columns. Look for values that make no sense.

        Args:
            kind: "gaps" shows instead which columns are missing together. "chains" shows the mean
                of a column's imputed values at each sweep; the lines should mingle, with no trend.
            columns: Those to draw; by default, the twelve with the most gaps.
            ax: Where to draw.
        """
        kind = check_choice("kind", kind, ("values", "gaps", "chains"))
        counts = self._gaps.sum().sort_values(ascending=False, kind="stable")
        known = [name for name in counts.index if kind != "chains" or name in self._traces]
        if not known:
            raise InputError("no value was drawn, so there is nothing to plot")
        names = [check_choice("columns", name, known) for name in as_list(columns)]
        if kind == "gaps":
            return drawn.patterns(self._gaps[names or known], ax)
        if kind == "values":
            title = "Observed and imputed values"
            return drawn.panels(names or known[:_MOST_PANELS], self._compare, title, ax)
        title = "The mean of the imputed values in each chain, in standard units"
        return drawn.panels(
            names or known[:_MOST_PANELS],
            lambda name, on: drawn.chains(self._traces[name], on),
            title,
            ax,
        )

    def _compare(self, name: str, ax: "Axes") -> None:
        place, gaps = list(map(str, self[0].columns)).index(name), self._gaps[name].to_numpy()
        observed, imputed = (
            self[0].iloc[~gaps, place],
            pd.concat([c.iloc[gaps, place] for c in self]),
        )
        if name in self._logged:
            drawn.amounts(
                np.asarray(observed, float), np.asarray(imputed, float), self._logged[name], ax
            )
        else:
            drawn.categories(observed, imputed, ax)

    def _plots(self) -> list[Any]:
        kinds = ["gaps", "values"] * (not self._gaps.empty) + ["chains"] * bool(self._traces)
        return [partial(self.plot, kind) for kind in kinds]  # type: ignore[arg-type]

    def _page(self) -> Page:
        words = self._words
        table, trimmed = leading_rows(words.table, -words.table["missing"], "with the most gaps")
        table = table.assign(share=table["share"].map("{:.0%}".format))
        return Page(
            words.title, words.lead, table, trimmed + words.notes, words.methods, words.facts
        )
