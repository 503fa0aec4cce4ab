"""The ridge penalty, which shrinks every coefficient and selects none."""

from dataclasses import dataclass

from penci.penalties import kernels
from penci.penalties.kernel import PenaltyKernel
from penci.penalties.penalty import Penalty


@dataclass(frozen=True)
class Ridge(Penalty):
    """`lam * b**2 / 2` (Hoerl and Kennard 1970). Its automatic lam is cross-validated.

    Examples:
        >>> import penci
        >>> penci.Ridge().threshold([0.5, 2.0], lam=1.0)
        array([0.25, 1.  ])
    """

    _citation = "Hoerl and Kennard (1970)"
    _auto_criterion = "cv"

    @property
    def _label(self) -> str:
        return "ridge penalty"

    @property
    def _kernel(self) -> PenaltyKernel:
        return PenaltyKernel(kernels.L1, 0.0)

    def _lam_min_ratio(self, is_wide: bool) -> float:
        # Its path starts a thousand times higher than the lasso's.
        return 1e-3 * super()._lam_min_ratio(is_wide)
