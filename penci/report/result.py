"""What every result can do: describe itself in a terminal, a notebook, a paper and a report."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from penci.report import tables
from penci.report.page import Page

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Rows that a summary shows before it picks out the most interesting.
SHOWN_ROWS = 30


class Summary(str):
    """Text that shows as itself at a prompt, and as a table in a notebook."""

    page: Page

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        from penci.report.html import fragment

        return fragment(self.page)


class Result(ABC):
    """The methods that all of penci's results share."""

    @abstractmethod
    def tidy(self) -> pd.DataFrame:
        """The whole result as a new data frame."""

    @abstractmethod
    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the result on `ax`, or in a new figure."""

    @abstractmethod
    def _page(self) -> Page: ...

    def summary(self) -> str:
        """A readable account: what the result means, its main rows, and any warnings."""
        page = self._page()
        summary = Summary(page.text())
        summary.page = page
        return summary

    def to_markdown(self) -> str:
        """`tidy()` as a Markdown table."""
        return tables.to_markdown(self.tidy())

    def to_latex(self) -> str:
        """`tidy()` as a LaTeX `tabular`, which needs no packages."""
        return tables.to_latex(self.tidy())

    def to_html(self) -> str:
        """A self-contained report: the table, plots, diagnostics, methods and versions."""
        from penci.report.html import document

        return document(self._page(), self._marked(), self._plots())

    def _marked(self) -> pd.DataFrame:
        """`tidy()`, with any marks that a reader of the whole table needs."""
        return self.tidy()

    def _plots(self) -> list[Any]:
        """The report's plots, as functions that take `ax`."""
        return [self.plot]

    def __repr__(self) -> str:
        return self._page().text()

    def _repr_html_(self) -> str:
        from penci.report.html import fragment

        return fragment(self._page())


def leading_rows(
    table: pd.DataFrame, rank: Any, described: str, kept: Collection[str] = ()
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """All of a short table. Of a long one, those `kept` and then the rows of lowest `rank`, with a
    note that says so."""
    is_kept = table.index.isin(list(kept)) if len(kept) else np.zeros(len(table), dtype=bool)
    count = max(SHOWN_ROWS, int(is_kept.sum()) + SHOWN_ROWS // 3)
    if len(table) <= count:
        return table, ()
    rank = pd.Series(np.where(is_kept, -np.inf, np.maximum(rank, -1e308)))
    shown = f"the {count} of {len(table):,} rows {described}"
    if is_kept.any():
        shown = f"{count} of {len(table):,} rows: the kept terms, and then those {described}"
    order = rank.sort_values(kind="stable").index[:count]
    return table.iloc[order], (f"Showing {shown}; tidy() has them all.",)
