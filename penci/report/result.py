"""What every result can do: describe itself in a terminal, a notebook, a paper and a report."""

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from penci._errors import Doubt
from penci.report import tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Rows that a summary shows before it picks out the most interesting.
SHOWN_ROWS = 30


@dataclass(frozen=True, eq=False)
class Page:
    """A result in words and one table, before any formatting.

    Attributes:
        lead: Sentences above the table. The first says what question is answered.
        notes: Sentences below it; a `Doubt` is shown as a warning.
        methods: Sentences for a paper's methods section, with citations.
        facts: Settings and diagnostics, by name.
    """

    title: str
    lead: tuple[str, ...]
    table: pd.DataFrame
    notes: tuple[str, ...] = ()
    methods: tuple[str, ...] = ()
    facts: Mapping[str, Any] = field(default_factory=dict)

    def text(self) -> str:
        def wrapped(sentence: str) -> str:
            label = "Warning: " if isinstance(sentence, Doubt) else ""
            return textwrap.fill(label + tables.printable(sentence), 100, break_on_hyphens=False)

        top = "\n".join(map(wrapped, (self.title, *self.lead)))
        table = tables.to_text(self.table) if len(self.table) else ""
        return "\n\n".join(filter(None, (top, table, "\n".join(map(wrapped, self.notes)))))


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

        return document(self._page(), self.tidy(), self._plots())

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
