"""`penci.missingness`: where a table's gaps are, and what was put in them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from penci._errors import Doubt, InputError, check_choice, counted
from penci._types import Data
from penci.design.encoding import as_frame
from penci.design.imputed import Provenance
from penci.design.names import as_list
from penci.imputation.columns import FEW_VALUES
from penci.imputation.describe import Account
from penci.imputation.scales import SKEWED, skewness
from penci.report import gaps as drawn
from penci.report.page import Page
from penci.report.result import Result, leading_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS = 12


@dataclass(frozen=True, eq=False, repr=False)
class Missingness(Result):
    """A table's gaps, and how they were filled. Made by `penci.missingness`.

    Attributes:
        notes: Everything that `summary()` says beside its table.
    """

    notes: tuple[str, ...]
    _frame: pd.DataFrame
    _imputed: dict[str, pd.Series]
    _copies: int
    _made: Provenance | None
    _account: Account | None

    def tidy(self) -> pd.DataFrame:
        """A row for each column that has gaps, with their number and their share of the rows.

        With copies, it has the mean, the least and the most of the `observed` and of the `imputed`
        numbers. With those of `penci.impute`, it also has the `model` that filled them, the limits
        `low` and `high` of an amount, and the chains' `autocorrelation` from one sweep to the next.
        """
        gaps = self._frame.isna()
        table = pd.DataFrame({"missing": gaps.sum(), "share": gaps.mean()}).rename_axis("column")
        numbers = [name for name in self._imputed if self._frame[name].dtype.kind in "biuf"]
        for side, values in (("observed", self._frame), ("imputed", self._imputed))[
            : 2 * bool(self._copies)
        ]:
            for ending, summary in (("", "mean"), ("_min", "min"), ("_max", "max")):
                found = {name: values[name].astype(float).agg(summary) for name in numbers}
                table[side + ending] = pd.Series(found, dtype=float)
        if self._account is None:
            return table
        columns = ["model", "low", "high", "autocorrelation"]
        table = table.join(pd.DataFrame.from_dict(self._account.columns, "index", columns=columns))
        return table.fillna({"model": "not filled"})

    def plot(
        self,
        kind: Literal["gaps", "values", "chains"] = "gaps",
        columns: str | list[str] | None = None,
        *,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw which columns are missing together, and in how many rows.

        Args:
            kind: "values" shows instead each column's observed values beside the imputed ones.
                "chains" shows the mean of its imputed values at each sweep; the lines should
                mingle, with no trend. They are kept for the twelve columns with the most gaps.
            columns: Those to draw; by default, those with the most gaps.
            ax: Where to draw.
        """
        known = self._plottable[check_choice("kind", kind, ("gaps", "values", "chains"))]
        if not known:
            lacking = {"gaps": "missing values", "values": "imputed copies"}.get(kind, "chains")
            raise InputError(f"there is nothing to plot, for there are no {lacking}")
        names = [check_choice("columns", name, known) for name in as_list(columns)]
        if kind == "gaps":
            return drawn.patterns(self._frame[names or known].isna(), ax)
        if kind == "values":
            title, draw = "Observed and imputed values", self._compare
        else:
            title, draw = "Each chain's mean of the imputed values, in standard units", self._trace
        return drawn.panels(names or known[:_MOST_PANELS], draw, title, ax)

    @property
    def _plottable(self) -> dict[str, list[str]]:
        order = self._frame.isna().sum().sort_values(ascending=False, kind="stable").index
        among = {"gaps": order, "values": self._imputed}
        among["chains"] = self._account.traces if self._account else {}
        return {kind: [name for name in order if name in names] for kind, names in among.items()}

    def _trace(self, name: str, ax: "Axes") -> None:
        assert self._account is not None
        drawn.chains(np.array(self._account.traces[name]), ax)

    def _compare(self, name: str, ax: "Axes") -> None:
        observed, imputed = self._frame[name].dropna(), self._imputed[name]
        if observed.dtype.kind not in "iuf" or observed.nunique() <= FEW_VALUES:
            drawn.categories(observed, imputed, ax)
            return
        seen, new = np.asarray(observed, float), np.asarray(imputed, float)
        drawn.amounts(seen, new, min(seen.min(), new.min()) > 0 and skewness(seen) > 2 * SKEWED, ax)

    def _plots(self) -> list[Any]:
        return [partial(self.plot, kind) for kind, names in self._plottable.items() if names]  # type: ignore[arg-type]

    def _in_words(self, name: str, values: pd.Series | None) -> str:
        """A number's mean and range, or a category's commonest value."""
        if values is None or (values := values.dropna()).empty:
            return ""
        if self._frame[name].dtype.kind not in "iuf":
            shares = values.value_counts(normalize=True)
            return f"{shares.iloc[0]:.0%} {shares.index[0]}"
        summaries = values.astype(float).agg(["mean", "min", "max"])
        return "{} ({} to {})".format(*(f"{float(f'{value:.3g}'):g}" for value in summaries))

    def _page(self) -> Page:
        table, gaps, account = self.tidy(), self._frame.isna(), self._account
        lead = [
            f"{gaps.any(axis=1).sum():,} of {counted(len(gaps), 'row')} have gaps: "
            f"{counted(int(table['missing'].sum()), 'value')} in {counted(len(table), 'column')}."
        ]
        shown, trimmed = leading_rows(table, -table["missing"], "with the most gaps")
        shown = shown.assign(share=shown["share"].map("{:.1%}".format))
        for side, values in (("observed", self._frame), ("imputed", self._imputed)):
            if side in shown:
                shown[side] = [self._in_words(name, values.get(name)) for name in shown.index]
        return Page(
            title="Missing values" + f", and {self._copies} imputed copies" * bool(self._copies),
            lead=(*lead, *(account.lead if account else ())),
            table=shown.filter(["missing", "share", "observed", "imputed", "model"]),
            notes=trimmed + self.notes,
            methods=(*lead, *([self._made.method] if self._made else ())),
            facts=account.facts if account else {},
        )


def _checked(frame: pd.DataFrame, copies: Any) -> list[pd.DataFrame]:
    found = [as_frame(copy) for copy in copies] if isinstance(copies, Sequence) else [None]
    for copy in found:
        if copy is None:
            raise InputError("copies must be a list of data frames, as penci.impute gives")
        if not (copy.index.equals(frame.index) and frame.columns.isin(copy.columns).all()):
            raise InputError("the copies must have the rows and the columns of the frame")
    return [copy for copy in found if copy is not None]


def missingness(frame: Data, copies: Sequence[Data] = ()) -> Missingness:
    """Describe a table's missing values, and compare those imputed with those observed.

    The two differ where the gaps depend on other columns. Look for values that make no sense.

    Args:
        frame: The table with its gaps.
        copies: Completed copies of it, from `penci.impute` or any other program.

    Examples:
        >>> import penci
        >>> frame = penci.datasets.trial()[["died", "age", "stage"]]
        >>> frame.loc[::4, "stage"] = None
        >>> penci.missingness(frame).tidy()["share"].to_dict()
        {'stage': 0.25}
    """
    if (named := as_frame(frame)) is None:
        raise InputError("missingness needs a pandas or polars data frame")
    found, gappy = _checked(named, copies), named.loc[:, named.isna().any()].copy()
    if found and gappy.shape[1] == 0 and (made := Provenance.of(named)) and made.columns:
        raise InputError("the frame is an imputed copy; pass the table that has the gaps")
    imputed = {
        name: pd.concat(copy[name][column.isna().to_numpy()] for copy in found).dropna()
        for name, column in (gappy.items() if found else ())
    }
    made, account = (Provenance.of(found[0]), Account.of(found[0])) if found else (None, None)
    notes = (*map(Doubt, made.doubts), *account.notes) if made and account else ()
    imputed = {name: new for name, new in imputed.items() if new.size and gappy[name].count()}
    return Missingness(notes, gappy, imputed, len(found), made, account)
