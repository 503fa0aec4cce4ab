"""The minimax concave penalty."""

from dataclasses import dataclass

from penci._errors import check_number
from penci.penalties import kernels
from penci.penalties.kernel import PenaltyKernel
from penci.penalties.penalty import Penalty


@dataclass(frozen=True)
class MCP(Penalty):
    """The minimax concave penalty, with slope `max(lam - |b| / gamma, 0)` (Zhang 2010).

    Examples:
        >>> import penci
        >>> penci.MCP(gamma=3).threshold([0.5, 2.0, 4.0], lam=1.0)  # 4 is not shrunk
        array([0. , 1.5, 4. ])
    """

    gamma: float = 3.0

    _citation = "Zhang (2010)"
    _parameter = "gamma"

    def __post_init__(self) -> None:
        check_number("MCP's gamma", self.gamma, above=1)

    @property
    def _label(self) -> str:
        return f"MCP (gamma {self.gamma:g})"

    @property
    def _kernel(self) -> PenaltyKernel:
        return PenaltyKernel(kernels.MCP, float(self.gamma))
