"""`penci.hazards_test`: does a hazard ratio change with time?"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from penci._errors import InputError, check_choice
from penci._types import Array
from penci.design.design import Design
from penci.fitting import describe
from penci.fitting.hazards import Drift, measure_drift
from penci.fitting.results import Fit, check_fit, has_copies
from penci.inference.pooling.copies import over_copies
from penci.inference.pooling.hazards import pool_hazards
from penci.report import curves
from penci.report.page import Page
from penci.report.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ALL = "All together"
_INDEPENDENT = "Like R's, this test ignores the clusters, so its p-values may be too small."
_STRATA = "If a category's hazards are not proportional, it can be given as strata."
_HOW = (
    "Each row tests whether a term's coefficient drifts with time (Grambsch and Therneau 1994), in "
    "the unpenalized fit to the terms shown."
)


@dataclass(frozen=True, eq=False, repr=False)
class HazardsTest(Result):
    """A test of proportional hazards. Made by `penci.hazards_test`.

    Attributes:
        p_value: For all the terms together.
        notes: Everything that `summary()` says below its table.
    """

    p_value: float
    notes: tuple[str, ...]
    _table: pd.DataFrame
    _drift: Drift
    #: For each row of the table, the places of its columns in the drift.
    _places: list[Array]
    _words: Page
    _designs: tuple[Design, ...]

    def tidy(self) -> pd.DataFrame:
        """For each term, and last for all together: statistic, df and p_value."""
        return self._table.copy()

    def plot(self, column: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw a column's log hazard ratio against time; by default, the one that drifts most."""
        drift, names = self._drift, self._designs[0].names.of(self._drift.columns)
        at = int(np.argmax(drift.score**2 / np.maximum(drift.covariance.diagonal(), 1e-300)))
        at = at if column is None else names.index(check_choice("column", column, names))
        labels = f"The effect of {names[at]} over time", "time", "log hazard ratio"
        return curves.binned_means(drift.times, drift.effects[at], labels, ax)

    def _page(self) -> Page:
        return replace(self._words, table=self._table, notes=self.notes)


def hazards_test(fit: Fit) -> HazardsTest:
    """Test whether a Cox model's hazard ratios are constant in time, as R's `cox.zph` does.

    It needs five events for each column. With fewer, only the selected columns are tested. One
    whose coefficient is infinite, such as a level with no events, is left out.

    Examples:
        >>> import penci
        >>> frame = penci.datasets.trial()
        >>> fit = penci.fit("Surv(months, died) ~ treated + age + stage", frame, family="cox")
        >>> penci.hazards_test(fit).tidy()["df"].tolist()
        [1, 1, 2, 4]
    """
    if has_copies(fit):
        return over_copies(hazards_test, locals(), pool_hazards)
    model = check_fit(fit)._model
    if not model.design.family.has_risk_sets:
        raise InputError('hazards_test is for a fit with family="cox"')
    if (drift := measure_drift(model, fit._columns)) is None:
        raise InputError(
            "the test needs five events for each selected column, and at least one such column "
            "with a finite unpenalized coefficient; choose another lam, or fewer columns"
        )
    names, terms = model.design.names, dict[str, list[int]]()
    term_of = {column: term for term, columns in names.terms.items() for column in columns}
    for at, (column, name) in enumerate(zip(drift.columns, names.of(drift.columns), strict=True)):
        terms.setdefault(term_of.get(column, name), []).append(at)
    places = [np.array(at) for at in (*terms.values(), range(drift.columns.size))]
    rows, design = list(map(drift.test, places)), model.design
    table = pd.DataFrame(
        rows, pd.Index([*terms, _ALL], name="term"), ["statistic", "df", "p_value"]
    )
    lead, notes = (
        (_HOW, describe.data_sentence(design)),
        (_STRATA, *[_INDEPENDENT] * design.has_clusters),
    )
    title = f"Test of proportional hazards for {design.response}"
    words = Page(title, lead, table, methods=lead[::-1], facts=describe.data_facts(design))
    return HazardsTest(rows[-1][2], notes, table, drift, places, words, (design,))
