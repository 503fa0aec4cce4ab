"""MCP on whole groups of columns."""

from dataclasses import dataclass

from penci.penalties.group_lasso import GroupLasso
from penci.penalties.kernel import PenaltyKernel
from penci.penalties.mcp import MCP


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupMCP(GroupLasso):
    """`penci.MCP` of each group's norm, at `lam * sqrt(size)` (Huang, Breheny and Ma 2012).

    The groups are as in `penci.GroupLasso`, but are made orthonormal by default, as in grpreg.

    Examples:
        >>> import penci
        >>> frame = penci.datasets.trial()
        >>> fit = penci.fit("Surv(months, died) ~ sex + stage", frame, family="cox",
        ...                 penalty=penci.GroupMCP())
        >>> fit.selected
        ['stage[T.II]', 'stage[T.III]']
    """

    gamma: float = 3.0
    orthonormal: bool = True

    _citation = "Huang, Breheny and Ma (2012)"
    _parameter = "gamma"

    def __post_init__(self) -> None:
        super().__post_init__()
        MCP(self.gamma)

    @property
    def _label(self) -> str:
        return f"group {MCP(self.gamma)._label}"

    @property
    def _kernel(self) -> PenaltyKernel:
        return MCP(self.gamma)._kernel
