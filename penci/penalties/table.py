"""The penalties that users choose from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from penci._errors import InputError, check_choice, check_number
from penci._types import Array, Data
from penci.penalties import kernels
from penci.penalties.kernel import PenaltyKernel


@dataclass(frozen=True)
class Penalty:
    """A penalty P(|b|; lam) on one coefficient. The base of the classes below."""

    @property
    def _kernel(self) -> PenaltyKernel:
        return PenaltyKernel()

    @property
    def _label(self) -> str:
        return "lasso"

    def value(self, coef: ArrayLike, lam: ArrayLike) -> Array:
        """P(|coef|; lam), element by element."""
        return self._kernel.value(coef, lam)

    def threshold(self, center: ArrayLike, lam: ArrayLike, curvature: ArrayLike = 1.0) -> Array:
        """The b that minimizes `curvature * (b - center)**2 / 2 + P(|b|; lam)`."""
        return self._kernel.threshold(center, lam, curvature)


@dataclass(frozen=True)
class Lasso(Penalty):
    """`lam * |b|` (Tibshirani 1996)."""


@dataclass(frozen=True)
class ElasticNet(Penalty):
    """`lam * (l1_ratio * |b| + (1 - l1_ratio) * b**2 / 2)` (Zou and Hastie 2005)."""

    l1_ratio: float = 0.5

    def __post_init__(self) -> None:
        if check_number("l1_ratio", self.l1_ratio, above=0) > 1:
            raise InputError(f"l1_ratio must be at most 1, not {self.l1_ratio:g}")

    @property
    def _kernel(self) -> PenaltyKernel:
        return PenaltyKernel(kernels.L1, float(self.l1_ratio))

    @property
    def _label(self) -> str:
        return f"elastic net (l1_ratio {self.l1_ratio:g})"


@dataclass(frozen=True, eq=False)
class AdaptiveLasso(Penalty):
    """`lam * |b| / |initial|**power` (Zou 2006). A zero in `initial` excludes its column.

    Attributes:
        power: The exponent of the weights.
        initial: Coefficients in the user's units, in column order or by name. By default, the
            first stage: maximum likelihood where it exists, and otherwise the lasso.
    """

    power: float = 1.0
    initial: Data = None

    def __post_init__(self) -> None:
        check_number("power", self.power, above=0)

    @property
    def _label(self) -> str:
        return f"adaptive lasso (power {self.power:g})"


@dataclass(frozen=True)
class MCP(Penalty):
    """The minimax concave penalty, with slope `max(lam - |b| / gamma, 0)` (Zhang 2010)."""

    gamma: float = 3.0

    def __post_init__(self) -> None:
        check_number("MCP's gamma", self.gamma, above=1)

    @property
    def _kernel(self) -> PenaltyKernel:
        return PenaltyKernel(kernels.MCP, float(self.gamma))

    @property
    def _label(self) -> str:
        return f"MCP (gamma {self.gamma:g})"


@dataclass(frozen=True)
class SCAD(Penalty):
    """Slope `lam` up to `lam`, then falling to zero at `gamma * lam` (Fan and Li 2001)."""

    gamma: float = 3.7

    def __post_init__(self) -> None:
        check_number("SCAD's gamma", self.gamma, above=2)

    @property
    def _kernel(self) -> PenaltyKernel:
        return PenaltyKernel(kernels.SCAD, float(self.gamma))

    @property
    def _label(self) -> str:
        return f"SCAD (gamma {self.gamma:g})"


@dataclass(frozen=True)
class Log(Penalty):
    """`lam * log(1 + a * |b|) / log(1 + a)` (Friedman 2012). Small `a` is near the lasso."""

    a: float = 1.0

    def __post_init__(self) -> None:
        check_number("the log penalty's a", self.a, above=0)

    @property
    def _kernel(self) -> PenaltyKernel:
        return PenaltyKernel(kernels.LOG, float(self.a))

    @property
    def _label(self) -> str:
        return f"log penalty (a {self.a:g})"


@dataclass(frozen=True)
class TransformedL1(Penalty):
    """`lam * (a + 1) * |b| / (a + |b|)` (Nikolova 2000). Large `a` is near the lasso."""

    a: float = 1.0

    def __post_init__(self) -> None:
        check_number("the transformed L1 penalty's a", self.a, above=0)

    @property
    def _kernel(self) -> PenaltyKernel:
        return PenaltyKernel(kernels.TL1, float(self.a))

    @property
    def _label(self) -> str:
        return f"transformed L1 (a {self.a:g})"


@dataclass(frozen=True, eq=False)
class GroupLasso(Penalty):
    """`lam * sqrt(size) * norm(b_group)` for each group (Yuan and Lin 2006).

    The norm is of the standardized coefficients. `value` and `threshold` describe a group
    of one column.

    Attributes:
        groups: One label per column; or lists of columns, as a list or a dict by group name.
            Unlisted columns stay with their term. By default each categorical term is a group.
    """

    groups: Data = None

    @property
    def _label(self) -> str:
        return "group lasso"


PENALTIES: dict[str, Callable[[], Penalty]] = {
    "lasso": Lasso,
    "enet": ElasticNet,
    "adaptive": AdaptiveLasso,
    "mcp": MCP,
    "scad": SCAD,
    "log": Log,
    "tl1": TransformedL1,
    "group": GroupLasso,
}


def as_penalty(penalty: Any) -> Penalty:
    """The penalty that a name stands for, or the penalty itself."""
    if isinstance(penalty, Penalty):
        return penalty
    return PENALTIES[check_choice("penalty", penalty, PENALTIES)]()
