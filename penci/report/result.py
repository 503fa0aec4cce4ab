"""What every result can do: describe itself in a terminal, a notebook, a paper and a report."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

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
    table: pd.DataFrame, rank: Any, described: str
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """All of a short table. Of a long one, the rows of lowest `rank`, with a note that says so."""
    if len(table) <= SHOWN_ROWS:
        return table, ()
    order = pd.Series(rank).reset_index(drop=True).sort_values(kind="stable").index[:SHOWN_ROWS]
    note = f"Showing the {SHOWN_ROWS} of {len(table):,} rows {described}; tidy() has them all."
    return table.iloc[order], (note,)
