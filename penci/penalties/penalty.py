"""What every penalty declares."""

from dataclasses import dataclass
from typing import ClassVar

from numpy.typing import ArrayLike

from penci._types import Array, Data
from penci.penalties.kernel import PenaltyKernel


@dataclass(frozen=True)
class Penalty:
    """A penalty P(|b|; lam) on one coefficient. The base of `penci.Lasso`, `penci.MCP` and the
    others."""

    # The members below are how penci uses a penalty. They have an underscore because they are
    # no part of the public interface. The defaults suit a penalty with no first stage or groups.

    #: Author and year, for a methods section.
    _citation: ClassVar[str]
    #: The field that a number after the penalty's name sets, as in `--penalty mcp:2`.
    _parameter: ClassVar[str | None] = None
    #: The rule that `lam="auto"` uses, if lam cannot be set from the noise level.
    _auto_criterion: ClassVar[str | None] = None
    #: Whether it acts on the norms of groups of coefficients.
    _is_grouped: ClassVar[bool] = False

    @property
    def _label(self) -> str:
        """Its name and parameters, as a summary gives them."""
        raise NotImplementedError

    @property
    def _kernel(self) -> PenaltyKernel:
        """Its formulas. By default the lasso's."""
        return PenaltyKernel()

    @property
    def _groups(self) -> Data:
        """The groups as the user gave them. None makes a group of each term."""
        return None

    @property
    def _is_orthonormal(self) -> bool:
        """Whether each group's columns are first made orthonormal."""
        return False

    @property
    def _weight_power(self) -> float:
        """Each column's lam is divided by |its initial estimate| to this power."""
        return 0.0

    @property
    def _initial(self) -> Data:
        """Those estimates, if the user gave them."""
        return None

    @property
    def _needs_first_stage(self) -> bool:
        return self._weight_power > 0 and self._initial is None

    def _lam_min_ratio(self, is_wide: bool) -> float:
        """The last lam of the default grid, as a share of its first."""
        return 1e-2 if is_wide else 1e-3

    def value(self, coef: ArrayLike, lam: ArrayLike) -> Array:
        """P(|coef|; lam), element by element."""
        return self._kernel.value(coef, lam)

    def threshold(self, center: ArrayLike, lam: ArrayLike, curvature: ArrayLike = 1.0) -> Array:
        """The b that minimizes `curvature * (b - center)**2 / 2 + P(|b|; lam)`."""
        return self._kernel.threshold(center, lam, curvature)
