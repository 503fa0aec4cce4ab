"""The options that other calls pass on to `penci.fit`, typed so that an editor completes them."""

from typing import TYPE_CHECKING, Literal, TypedDict

from penci._types import Columns, Data, Missing, PenaltyName, Ties, WeightType
from penci.families.table import FamilyName

if TYPE_CHECKING:
    from penci.penalties.penalty import Penalty


class DataOptions(TypedDict, total=False):
    """What the rows and the response mean. See `penci.fit`."""

    family: FamilyName
    weights: Data
    weight_type: WeightType | None
    offset: Data
    exposure: Data
    trials: Data
    strata: Data
    cluster: Data
    ties: Ties | None
    dispersion: float | None
    intercept: bool
    missing: Missing


class ModelOptions(TypedDict, total=False):
    """What is penalized, and how the problem is solved. See `penci.fit`."""

    penalty: "PenaltyName | Penalty"
    keep: Columns
    keep_coef: "Literal['initial'] | Data"
    penalty_factor: Data
    lower: Data
    upper: Data
    constraints: Data
    relax: float | Literal["cv"] | None
    standardize: bool
    rescale: bool
    tol: float
    max_iter: int
    seed: int
    n_jobs: int | None


class FitOptions(DataOptions, ModelOptions, total=False):
    """Every option of `penci.fit` but `lam`."""


class ScreenOptions(DataOptions, total=False):
    """The options that screening shares with `penci.fit`."""

    keep: Columns
    seed: int
    n_jobs: int | None
