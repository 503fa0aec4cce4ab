"""The logarithmic penalty."""

from dataclasses import dataclass

from penci._errors import check_number
from penci.penalties import kernels
from penci.penalties.kernel import PenaltyKernel
from penci.penalties.penalty import Penalty


@dataclass(frozen=True)
class Log(Penalty):
    """`lam * log(1 + a * |b|) / log(1 + a)` (Friedman 2012). Small `a` is near the lasso.

    Examples:
        >>> import penci
        >>> penci.Log(a=1).value([0.0, 1.0, 3.0], lam=1.0)
        array([0., 1., 2.])
    """

    a: float = 1.0

    _citation = "Friedman (2012)"
    _parameter = "a"

    def __post_init__(self) -> None:
        check_number("the log penalty's a", self.a, above=0)

    @property
    def _label(self) -> str:
        return f"log penalty (a {self.a:g})"

    @property
    def _kernel(self) -> PenaltyKernel:
        return PenaltyKernel(kernels.LOG, float(self.a))
