"""How to find a fit's response, strata, clusters and weights in another table."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from penci._types import WeightType
from penci.design.encoding import Encoder, select_columns

if TYPE_CHECKING:
    from penci.design.formula.evaluation import Memory


@dataclass(frozen=True, eq=False)
class Outline:
    """The roles are "y", "y 1" and so on, "event", "start", "id", and `penci.fit`'s arguments.

    Attributes:
        columns: Each role that was given outside a formula, with its column if that has a name.
        missing: What the fit did with gaps.
        memory: What the roles in a formula learned, such as the median in `y > median(y)`.
    """

    columns: Mapping[str, str | None] = field(default_factory=dict)
    weight_type: WeightType | None = None
    missing: str = "raise"
    memory: "Memory | None" = None

    def roles(self, encoder: Encoder) -> list[str]:
        """All that the fit had."""
        return [*self.columns, *_in_formula(encoder)]

    def finds(self, role: str, encoder: Encoder) -> bool:
        """Whether the fit has a name or an expression for it."""
        return self.columns.get(role) is not None or role in _in_formula(encoder)

    def values(self, role: str, encoder: Any, frame: pd.DataFrame) -> pd.Series:
        """A role that it `finds`, in the rows of `frame`."""
        if (name := self.columns.get(role)) is not None:
            return select_columns(frame, [name])[name]
        from penci.design.formula.roles import Role

        has_new_labels = role in ("cluster", "id")
        memory = None if has_new_labels else self.memory
        found = Role.on(role, _in_formula(encoder)[role], frame, memory, encoder.runs_python)
        return found.values(frame, learning=has_new_labels)


def _in_formula(encoder: Encoder) -> Mapping[str, Any]:
    return getattr(getattr(encoder, "formula", None), "roles", {})
