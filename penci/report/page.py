"""A result in words and one table."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from penci._errors import Doubt
from penci.report import tables


@dataclass(frozen=True, eq=False)
class Page:
    """A result in words and one table, before any formatting.

    Attributes:
        lead: Sentences above the table. The first says what question is answered.
        notes: Sentences below it; but a `Doubt` is shown above it, as a warning.
        methods: Sentences for a paper's methods section, with citations.
        facts: Settings and diagnostics, by name.
    """

    title: str
    lead: tuple[str, ...]
    table: pd.DataFrame
    notes: tuple[str, ...] = ()
    methods: tuple[str, ...] = ()
    facts: Mapping[str, Any] = field(default_factory=dict)

    @property
    def warnings(self) -> list[str]:
        return [note for note in self.notes if isinstance(note, Doubt)]

    @property
    def remarks(self) -> list[str]:
        return [note for note in self.notes if not isinstance(note, Doubt)]

    def text(self) -> str:
        def wrapped(sentence: str) -> str:
            label = "Warning: " if isinstance(sentence, Doubt) else ""
            return textwrap.fill(label + tables.printable(sentence), 100, break_on_hyphens=False)

        top = "\n".join(map(wrapped, (self.title, *self.lead)))
        table = tables.to_text(self.table) if len(self.table) else ""
        above, below = ("\n".join(map(wrapped, part)) for part in (self.warnings, self.remarks))
        return "\n\n".join(filter(None, (top, above, table, below)))
