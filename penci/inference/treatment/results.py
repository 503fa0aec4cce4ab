"""`TreatmentEffect`: comparisons of arms, with their diagnostics."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np
import pandas as pd

from penci._errors import InputError, check_choice
from penci._types import Array
from penci.design.design import Design
from penci.inference.core.influence import InfluenceEstimate
from penci.inference.treatment import comparisons, constants, words
from penci.inference.treatment.analysis import Question
from penci.inference.treatment.diagnostics import Sensitivity
from penci.inference.treatment.reading import word
from penci.report import forest, treatment
from penci.report.page import Page
from penci.report.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KINDS = ("effect", "overlap", "balance", "sensitivity")
_Diagnostic = TypeVar("_Diagnostic")


def _observational(diagnostic: _Diagnostic | None) -> _Diagnostic:
    if diagnostic is None:
        raise InputError(
            "a randomized treatment has no confounders, and its arms overlap by design"
        )
    return diagnostic


@dataclass(frozen=True, eq=False)
class Overlap:
    """Each row's chance of each arm, its own arm and its weight."""

    chances: Array
    arm: Array
    mass: Array


@dataclass(frozen=True, eq=False, repr=False)
class TreatmentEffect(Result):
    """A treatment's average effect, and each arm's mean. Made by `penci.treatment_effect`.

    Attributes:
        subgroup_p_value: With `by`, that of the test that every subgroup has the same effect.
    """

    subgroup_p_value: float | None
    _question: Question
    _adjusted: InfluenceEstimate
    _unadjusted: InfluenceEstimate
    _sensitivity: Sensitivity | None
    _overlap: Overlap | None
    _arms: pd.DataFrame
    _balance: pd.DataFrame
    _designs: tuple[Design, ...]
    #: Without the table, and without the notes that follow from it.
    _words: Page

    @property
    def treatment(self) -> str:
        """The variable that holds the arms."""
        return self._question.treatment

    @property
    def reference(self) -> Any:
        """The arm that the others are compared with."""
        return self._question.arms[0]

    @property
    def level(self) -> float:
        """The confidence level."""
        return self._question.level

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Everything that `summary()` says below its table."""
        sensitivity = None if self._sensitivity is None else self.sensitivity
        tables = self._table, self.unadjusted, self._arms, sensitivity
        return *self._words.notes, *words.findings(self._question, *tables, self.subgroup_p_value)

    def _as_table(self, found: InfluenceEstimate) -> pd.DataFrame:
        family = self._designs[0].family
        is_positive = family.is_nonnegative or self._question.measure != "mean"
        return comparisons.as_table(found, self._question, is_positive)

    @cached_property
    def _table(self) -> pd.DataFrame:
        return self._as_table(self._adjusted)

    def tidy(self) -> pd.DataFrame:
        """The comparisons, and then each arm's mean: estimate, std_error, conf_low, conf_high,
        p_value. Any time and subgroup come first in the index.

        Of a ratio, std_error is that of the logarithm. A mean tests nothing, so it has no p-value.
        """
        return self._table.copy()

    @property
    def unadjusted(self) -> pd.DataFrame:
        """`tidy()` as it would be with no covariates."""
        return self._as_table(self._unadjusted)

    @property
    def arms(self) -> pd.DataFrame:
        """Each arm's rows; and its effective_rows, the equal ones that are worth as much."""
        return self._arms.copy()

    @property
    def balance(self) -> pd.DataFrame:
        """Each covariate's difference between the arms, in standard deviations: before adjustment,
        when weighted by the inverse chances alone, and after the whole adjustment."""
        return self._balance.copy()

    @property
    def sensitivity(self) -> pd.DataFrame:
        """How strong an unmeasured confounder would have to be, to explain each comparison away.

        Its robustness is the share of the remaining variance that it must explain, both of the
        response and of the treatment. A ratio of risks or rates also has the E-value of VanderWeele
        and Ding (2017). Each is given for the estimate, and for the nearer end of the interval.
        """
        rows = comparisons.compared(self._question)
        return _observational(self._sensitivity).table(self._question, self._table.iloc[rows])

    def plot(
        self,
        kind: Literal["effect", "overlap", "balance", "sensitivity"] = "effect",
        *,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the comparisons, or a diagnostic.

        Args:
            kind: "overlap" shows the chances of treatment in each arm. "balance" shows the
                covariates that differ most. "sensitivity" shows how far an unmeasured confounder
                could move each difference.
            ax: Where to draw.
        """
        question, names = self._question, self._question.arm_names()
        if check_choice("kind", kind, _KINDS) == "overlap":
            rows = _observational(self._overlap)
            limits = constants.SCARCE * np.bincount(rows.arm, rows.mass) / rows.mass.sum()
            return treatment.overlap(rows.chances, rows.arm, rows.mass, names, limits, ax)
        if kind == "balance":
            if self._balance.empty:
                raise InputError("there are no covariates to balance")
            stages = ["before", "after"] if question.randomized else list(self._balance)
            shown = self._balance[stages]
            if question.by is not None:
                named = {group: f"{question.by} = {word(group)}" for group in question.groups}
                shown = shown.rename(index=named, level=0)
            return treatment.balance(shown, ax)
        table = self._table.iloc[comparisons.compared(question)]
        table = table.set_axis(words.comparison_labels(question))
        if kind == "effect":
            is_ratio, measure = question.scale != "difference", words.comparison(question)
            return forest.forest(table, self._words.title, measure, ax, is_ratio)
        found = _observational(self._sensitivity)
        measure = words.comparison(replace(question, scale="difference"))
        columns = {"estimate": found.differences.estimate, "margin": found.margin(question)}
        columns |= {"scale": found.scale, "robustness": self.sensitivity["robustness"].to_numpy()}
        bounds = pd.DataFrame(columns, table.index)
        return treatment.sensitivity(bounds, measure, ax)

    def _plots(self) -> list[Any]:
        can_draw = (
            True,
            self._overlap is not None,
            not self._balance.empty,
            self._sensitivity is not None,
        )
        return [partial(self.plot, kind) for kind, can in zip(_KINDS, can_draw, strict=True) if can]  # type: ignore[arg-type]

    def _page(self) -> Page:
        return replace(self._words, table=self._table, notes=self.notes)
