"""`Ranking`: every column in order of promise, and the short list."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from penci._errors import counted
from penci._types import Array
from penci.design.design import Design
from penci.fitting import describe
from penci.report import plots
from penci.report.page import Page
from penci.report.result import SHOWN_ROWS, Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Ranking(Result):
    """Columns from most to least promising. Made by `penci.screen`.

    Attributes:
        method: The screening method.
        size: How many columns are selected, the kept ones included.
        notes: Everything that `summary()` says below its table.
    """

    method: str
    size: int
    notes: tuple[str, ...]
    _design: Design
    _kept: int
    _order: Array
    _scores: Array | None
    _model: Array | None
    _account: tuple[str, str, int | None]

    @property
    def order(self) -> list[str]:
        """Every column's name: the kept ones first, then the best first."""
        return self._design.names.of(self._order)

    @property
    def selected(self) -> list[str]:
        """The first `size` names."""
        return self._design.names.of(self._order[: self.size])

    @property
    def model(self) -> list[str] | None:
        """The columns of the method's own best model, if it fits one."""
        return None if self._model is None else self._design.names.of(self._model)

    @property
    def scores(self) -> pd.Series | None:
        """Each column's score, in column order, if the method has them. Kept columns have NaN."""
        if self._scores is None:
            return None
        return pd.Series(self._scores, self._design.names.index, name="score", copy=True)

    def tidy(self) -> pd.DataFrame:
        """In order, indexed by term: rank, selected, and score if the method has one."""
        return self._table(self._order.size)

    def _table(self, rows: int) -> pd.DataFrame:
        order = self._order[:rows]
        rank = np.arange(1, order.size + 1)
        index = pd.Index(self._design.names.of(order), name="term")
        table = pd.DataFrame({"rank": rank, "selected": rank <= self.size}, index)
        return table if self._scores is None else table.assign(score=self._scores[order])

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the leading scores, with the selected columns in colour."""
        table = self._table(self._kept + SHOWN_ROWS).iloc[self._kept :]
        title = f"Screening by {self.method}: {self.size:,} of {self._design.p:,} selected"
        selected = table["selected"].to_numpy()
        if self._scores is None:
            return plots.ranks(table["rank"], title, ax, selected)
        return plots.bars(table["score"], title, self._account[1], ax, selected)

    def _page(self) -> Page:
        design, (description, score, seed) = self._design, self._account
        how = f"Columns were ranked by {description}."
        notes = [
            *(
                [f"Showing the first {SHOWN_ROWS} columns; tidy() has them all."]
                * (design.p > SHOWN_ROWS)
            ),
            *([f"The score is the {score}."] * (self._scores is not None)),
            *(["Kept columns come first, and have no score."] * (self._kept > 0)),
            "Screening has used y, so ordinary intervals for these columns on the same rows would "
            "be too short: use split_confint. For variables that matter, with an error rate, use "
            "penci.discover.",
        ]
        return Page(
            title=f"Screening for {design.response}",
            lead=(
                f"{self.size:,} of {counted(design.p, 'column')} selected.",
                describe.data_sentence(design),
                how,
            ),
            table=self._table(SHOWN_ROWS),
            notes=(*notes, *self.notes),
            methods=(describe.data_sentence(design), how),
            facts=describe.data_facts(design) | ({} if seed is None else {"Seed": seed}),
        )


def make_ranking(
    design: Design,
    method: str,
    kept: Array,
    order: Array,
    size: int,
    scores: Array | None,
    notes: Sequence[str] = (),
    *,
    model: Array | None = None,
    description: str | None = None,
    score_name: str = "score",
    seed: int | None = None,
) -> Ranking:
    """A ranking from positions. `order` holds every column, the kept ones first."""
    account = description or method, score_name, seed
    return Ranking(
        method, size, (*notes, *design.notes), design, len(kept), order, scores, model, account
    )
