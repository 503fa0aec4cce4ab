"""The table of penalties."""

from typing import Any

from penci._errors import InputError, check_choice
from penci._types import PenaltyName
from penci.penalties.adaptive import AdaptiveLasso
from penci.penalties.elastic_net import ElasticNet
from penci.penalties.group_lasso import GroupLasso
from penci.penalties.group_mcp import GroupMCP
from penci.penalties.group_scad import GroupSCAD
from penci.penalties.lasso import Lasso
from penci.penalties.log import Log
from penci.penalties.mcp import MCP
from penci.penalties.penalty import Penalty
from penci.penalties.ridge import Ridge
from penci.penalties.scad import SCAD
from penci.penalties.transformed_l1 import TransformedL1

PENALTIES: dict[PenaltyName, type[Penalty]] = {
    "lasso": Lasso,
    "enet": ElasticNet,
    "ridge": Ridge,
    "adaptive": AdaptiveLasso,
    "mcp": MCP,
    "scad": SCAD,
    "log": Log,
    "tl1": TransformedL1,
    "group": GroupLasso,
    "group-mcp": GroupMCP,
    "group-scad": GroupSCAD,
}


def as_penalty(penalty: Any) -> Penalty:
    """The penalty that a name stands for, or the penalty itself."""
    if not isinstance(penalty, Penalty):
        check_choice("penalty", penalty, PENALTIES)
        return PENALTIES[penalty]()
    for method in ("value", "threshold"):
        if getattr(type(penalty), method) is not getattr(Penalty, method):
            raise InputError(
                f"{type(penalty).__name__} overrides {method}, but the solver is compiled and "
                "would not use it; choose one of penci's penalties, with its parameters"
            )
    return penalty
