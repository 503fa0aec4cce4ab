"""What an R fit says about itself, whichever package made it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from penci._interface import Array

TIES = ("breslow", "efron")


@dataclass(frozen=True, eq=False)
class Tuning:
    """How R chose lambda.

    Attributes:
        by: The function that chose.
        choices: Its lambdas by name, the default first.
        shares: For a relaxed fit, R's gamma at each of those.
        curve: The lambdas, with the mean and standard error of the deviance, if that was measured.
    """

    by: str
    choices: dict[str, float]
    shares: dict[str, float] = field(default_factory=dict)
    curve: tuple[Array, Array, Array] | None = None


@dataclass(frozen=True, eq=False)
class Saved:
    """A path that was fitted in R, on R's scale of lambda.

    Attributes:
        names: Those of the columns, which R makes up if there were none.
        options: Those of `penci.fit`'s options that the object settles.
        presumed: Those that it suggests, and that the user's own replace.
        unknown: Those that it used but did not keep, each with the way to supply it.
        evidence: What it kept of the data: "deviance" and "eta" along the path, the
            "null deviance", and "y" or its "time" and "event".
        excluded: The positions of columns that were left out, whatever their penalty factors.
        classes: The response's labels, in R's order.
        scales_y: Whether the ridge term was applied to a standardized response.
        successes_first: Whether the first of two columns of counts holds the events.
        groups_classes: Whether each column is selected for all the classes or for none.
        own_factors: ncvreg's for each column, or grpreg's for each penalized group. Those that are
            constant may have none.
        tie_order: The order in which the rows fail, if tied times were put in one.
        ties: The rule that glmnet most likely used for them. A fit does not record it.
        preparation: The centres and scales that were taken from the columns before the fit.
        hint: What else to pass, should the data not be recognized.
    """

    package: str
    lambdas: Array
    intercept: Array
    coef: Array
    names: list[str]
    n: int
    options: dict[str, Any]
    evidence: dict[str, Array]
    tuning: Tuning | None = None
    presumed: dict[str, Any] = field(default_factory=dict)
    unknown: dict[str, str] = field(default_factory=dict)
    excluded: Array = field(default_factory=lambda: np.empty(0, dtype=int))
    classes: list[str] = field(default_factory=list)
    scales_y: bool = False
    successes_first: bool = False
    groups_classes: bool = False
    own_factors: Array | None = None
    tie_order: Array | None = None
    ties: str | None = None
    preparation: tuple[Array, Array] | None = None
    hint: str = ""
    notes: tuple[str, ...] = ()
