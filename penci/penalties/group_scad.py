"""SCAD on whole groups of columns."""

from dataclasses import dataclass

from penci.penalties.group_lasso import GroupLasso
from penci.penalties.kernel import PenaltyKernel
from penci.penalties.scad import SCAD


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupSCAD(GroupLasso):
    """`penci.SCAD` of each group's norm, at `lam * sqrt(size)` (Wang, Chen and Li 2007).

    The groups are as in `penci.GroupLasso`, but are made orthonormal by default, as in grpreg.

    Examples:
        >>> import penci
        >>> frame = penci.datasets.trial()
        >>> fit = penci.fit("Surv(months, died) ~ sex + stage", frame, family="cox",
        ...                 penalty=penci.GroupSCAD())
        >>> fit.selected
        ['stage[T.II]', 'stage[T.III]']
    """

    gamma: float = 3.7
    orthonormal: bool = True

    _citation = "Wang, Chen and Li (2007)"
    _parameter = "gamma"

    def __post_init__(self) -> None:
        super().__post_init__()
        SCAD(self.gamma)

    @property
    def _label(self) -> str:
        return f"group {SCAD(self.gamma)._label}"

    @property
    def _kernel(self) -> PenaltyKernel:
        return SCAD(self.gamma)._kernel
