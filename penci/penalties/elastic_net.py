"""The elastic net: a mixture of the lasso and ridge penalties."""

from dataclasses import dataclass

from penci._errors import InputError, check_number
from penci.penalties import kernels
from penci.penalties.kernel import PenaltyKernel
from penci.penalties.penalty import Penalty


@dataclass(frozen=True)
class ElasticNet(Penalty):
    """`lam * (l1_ratio * |b| + (1 - l1_ratio) * b**2 / 2)` (Zou and Hastie 2005).

    Examples:
        >>> import penci
        >>> penci.ElasticNet(l1_ratio=0.5).threshold([0.5, 2.0, 5.0], lam=1.0)
        array([0., 1., 3.])
    """

    l1_ratio: float = 0.5

    _citation = "Zou and Hastie (2005)"
    _parameter = "l1_ratio"

    def __post_init__(self) -> None:
        if check_number("l1_ratio", self.l1_ratio, above=0) > 1:
            raise InputError(f"l1_ratio must be at most 1, not {self.l1_ratio:g}")

    @property
    def _label(self) -> str:
        return f"elastic net (l1_ratio {self.l1_ratio:g})"

    @property
    def _kernel(self) -> PenaltyKernel:
        return PenaltyKernel(kernels.L1, float(self.l1_ratio))
