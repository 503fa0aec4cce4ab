"""The adaptive lasso: a lasso whose weights come from an initial estimate."""

from dataclasses import dataclass

from penci._errors import check_number
from penci._types import Data
from penci.penalties.penalty import Penalty


@dataclass(frozen=True, eq=False)
class AdaptiveLasso(Penalty):
    """`lam * |b| / |initial|**power` (Zou 2006). A zero in `initial` excludes its column.

    Attributes:
        power: The exponent of the weights.
        initial: Coefficients in the user's units, in column order or by name. By default, the
            first stage: maximum likelihood where it exists, and otherwise the lasso.

    Examples:
        >>> import penci
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
        >>> fit = penci.fit(X, y, penalty=penci.AdaptiveLasso(), keep="age")
        >>> "age" in fit.selected
        True
    """

    power: float = 1.0
    initial: Data = None

    _citation = "Zou (2006)"
    _parameter = "power"
    # Adaptive weights have no common scale that could be set against the noise.
    _auto_criterion = "ebic"

    def __post_init__(self) -> None:
        check_number("power", self.power, above=0)

    @property
    def _label(self) -> str:
        return f"adaptive lasso (power {self.power:g})"

    @property
    def _weight_power(self) -> float:
        return self.power

    @property
    def _initial(self) -> Data:
        return self.initial

    def _lam_min_ratio(self, is_wide: bool) -> float:
        # The weights spread the lams at which columns enter over a wider range.
        return super()._lam_min_ratio(is_wide) ** 1.5
