"""The transformed L1 penalty."""

from dataclasses import dataclass

from penci._errors import check_number
from penci.penalties import kernels
from penci.penalties.kernel import PenaltyKernel
from penci.penalties.penalty import Penalty


@dataclass(frozen=True)
class TransformedL1(Penalty):
    """`lam * (a + 1) * |b| / (a + |b|)` (Nikolova 2000). Large `a` is near the lasso.

    Examples:
        >>> import penci
        >>> penci.TransformedL1(a=1).value([0.0, 1.0, 3.0], lam=1.0)
        array([0. , 1. , 1.5])
    """

    a: float = 1.0

    _citation = "Nikolova (2000)"
    _parameter = "a"

    def __post_init__(self) -> None:
        check_number("the transformed L1 penalty's a", self.a, above=0)

    @property
    def _label(self) -> str:
        return f"transformed L1 (a {self.a:g})"

    @property
    def _kernel(self) -> PenaltyKernel:
        return PenaltyKernel(kernels.TL1, float(self.a))
