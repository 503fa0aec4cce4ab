"""The group lasso, which selects whole groups of columns."""

from dataclasses import dataclass

from penci._errors import check_flag
from penci._types import Data
from penci.penalties.penalty import Penalty


@dataclass(frozen=True, eq=False)
class GroupLasso(Penalty):
    """`lam * sqrt(size) * norm(b_group)` for each group (Yuan and Lin 2006).

    The norm is of the standardized coefficients. `value` and `threshold` describe a group
    of one column.

    Attributes:
        groups: One label per column; or lists of columns, as a list or a dict by group name.
            Unlisted columns stay with their term. By default each categorical term is a group.
        orthonormal: Take the norm of each group's contribution to the fit instead, with its rank
            as its size, as grpreg does. Then the fit does not depend on a reference level.

    Examples:
        >>> import penci
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
        >>> penalty = penci.GroupLasso({"body": ["age", "bmi"]})
        >>> {"age", "bmi"} <= set(penci.fit(X, y, penalty=penalty).selected)
        True
    """

    groups: Data = None
    orthonormal: bool = False

    _citation = "Yuan and Lin (2006)"
    _is_grouped = True

    def __post_init__(self) -> None:
        check_flag("orthonormal", self.orthonormal)

    @property
    def _is_orthonormal(self) -> bool:
        return self.orthonormal

    @property
    def _label(self) -> str:
        return "group lasso"

    @property
    def _groups(self) -> Data:
        return self.groups
