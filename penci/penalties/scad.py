"""The smoothly clipped absolute deviation penalty."""

from dataclasses import dataclass

from penci._errors import check_number
from penci.penalties import kernels
from penci.penalties.kernel import PenaltyKernel
from penci.penalties.penalty import Penalty


@dataclass(frozen=True)
class SCAD(Penalty):
    """Slope `lam` up to `lam`, then falling to zero at `gamma * lam` (Fan and Li 2001).

    Examples:
        >>> import penci
        >>> penci.SCAD().threshold([0.5, 2.0, 4.0], lam=1.0)  # 4 is not shrunk
        array([0., 1., 4.])
    """

    gamma: float = 3.7

    _citation = "Fan and Li (2001)"
    _parameter = "gamma"

    def __post_init__(self) -> None:
        check_number("SCAD's gamma", self.gamma, above=2)

    @property
    def _label(self) -> str:
        return f"SCAD (gamma {self.gamma:g})"

    @property
    def _kernel(self) -> PenaltyKernel:
        return PenaltyKernel(kernels.SCAD, float(self.gamma))
