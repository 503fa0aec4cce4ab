"""What every model for a response declares."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from penci._errors import InputError
from penci._types import Array
from penci.families.loss import Loss

if TYPE_CHECKING:
    import pandas as pd


class Family(ABC):
    """A model for the response, given a linear predictor eta.

    Code outside this folder never asks which family it has. It asks for one of these traits, or
    works through the `Loss`.

    Attributes:
        name: What the user types.
        title: The word before "regression" in a summary.
        ratio: What exp(coefficient) is called, where it means something.
        mean_words: What `mean` gives.
        informative_words: What a summary calls the rows that limit what can be estimated.
        separation: What a warning calls a likelihood that has no maximum.
        settings: Its fields that are options of `penci.fit`.
        takes_times: Whether the response is a time to an event, and may be censored. Its columns
            are then those of `times`.
        has_risk_sets: Whether the loss is Cox's partial likelihood, which leaves the baseline
            hazard free and compares each event with those still at risk.
        has_intercept: False if adding a constant to eta changes nothing.
        has_row_formulas: Whether the loss is a sum over the rows of the solver's problem.
        has_classes_as_layers: Whether each class has a linear predictor of its own, of which only
            the differences matter.
        layers: How many rows of the solver's problem make one observation.
        largest_variance: What a grouped penalty's concavity is measured against, as in grpreg.
        takes_labels: Whether the response is a set of classes, and not numbers.
        takes_precisions: Whether a row can be more precise than another.
        is_nonnegative: Whether a numeric response may not be below zero.
        is_count: Whether it counts events, so that twice the exposure tells twice as much.
        has_log_link: Whether eta is the logarithm of the mean, so that an exposure can scale it.
        has_dispersion: Whether the noise has a scale of its own, which must be estimated.
        is_quadratic: Whether the loss is a sum of squares. Then one Hessian serves every step
            of the solver, and the exact theory of normal errors applies.
        can_separate: Whether the likelihood can keep rising as coefficients go to infinity.
        has_firth: Whether Jeffreys' prior removes the leading bias of maximum likelihood.
        is_collapsible: Whether leaving out a column that is independent of the others leaves
            their coefficients as they were. In a logistic model it shrinks them all.
        rows_per_column: How many rows hold as much information as one Gaussian row. Iterative
            screening divides the size of its model by this (Fan, Samworth and Wu 2009).
        typical_effect: The prior standard deviation of a standardized coefficient that matters,
            for screening by marginal likelihood.
        kernel: The family's code in `kernels`, if it offers the solver that fast path.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    ratio: ClassVar[str | None] = None
    mean_words: ClassVar[str] = "mean"
    informative_words: ClassVar[str] = "rows"
    separation: ClassVar[str] = "Separation"
    settings: ClassVar[tuple[str, ...]] = ()
    takes_times: ClassVar[bool] = False
    has_risk_sets: ClassVar[bool] = False
    has_intercept: ClassVar[bool] = True
    has_row_formulas: ClassVar[bool] = True
    has_classes_as_layers: ClassVar[bool] = False
    largest_variance: ClassVar[float] = 1.0
    takes_labels: ClassVar[bool] = False
    takes_precisions: ClassVar[bool] = True
    is_nonnegative: ClassVar[bool] = False
    is_count: ClassVar[bool] = False
    has_log_link: ClassVar[bool] = False
    has_dispersion: ClassVar[bool] = False
    is_quadratic: ClassVar[bool] = False
    can_separate: ClassVar[bool] = False
    has_firth: ClassVar[bool] = False
    is_collapsible: ClassVar[bool] = True
    rows_per_column: ClassVar[int] = 1
    typical_effect: ClassVar[float] = 0.5
    kernel: ClassVar[int | None] = None
    layers: int = 1

    @abstractmethod
    def bind(self, y: Array, weights: Array) -> Loss:
        """The loss of this response, under row weights that sum to one."""

    @abstractmethod
    def mean(self, eta: Array) -> Array:
        """What `predict` gives by default: the inverse of the link."""

    def check_values(self, y: Array, rows: "pd.Index") -> None:  # noqa: B027
        """Refuse finite numbers that the model cannot produce. `rows` labels them."""

    def check_classes(self, classes: Sequence[Any]) -> None:  # noqa: B027
        """Refuse a set of labels that the model cannot describe."""

    def for_dispersion(self, y: Array, weights: Array, eta: Array, spare: float) -> "Family":
        """A family with the same means whose variance suits a fit's residuals, if this one's
        does not. `spare` is the share of the degrees of freedom that the fit leaves."""
        return self

    @property
    def awaits_dispersion(self) -> bool:
        """Whether the loss has a parameter that `with_dispersion` must first estimate."""
        return False

    def with_dispersion(self, y: Array, weights: Array, eta: Array, spare: float) -> "Family":
        """The family with that parameter estimated at a fit. See `for_dispersion`."""
        return self

    @property
    def setup(self) -> tuple[str, ...]:
        """Sentences on its settings, for a summary."""
        return ()

    def stacked(self, y: Array) -> tuple["Family", Array]:
        """The family and the one vector that stand for a y of several columns."""
        raise InputError(
            f'y has {y.shape[1]} columns, but only family="gaussian" takes several responses'
        )

    def fold_strata(self, y: Array) -> Array | None:
        """Labels for kinds of row that every random fold needs its share of."""
        return None

    def subjects(self, y: Array) -> Array | None:
        """Codes from zero for rows that belong together, unless each row stands alone."""
        return None

    def has_known_variance(self, y: Array) -> bool:
        """Whether the model alone fixes the variance of these data, as it does for counts."""
        return not self.has_dispersion and bool(np.all(np.abs(y - np.rint(y)) <= 1e-9))
