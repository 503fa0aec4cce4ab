"""`--missing impute`: a command's model, as the arguments of `penci.impute`."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from penci.design.formula.formula import Formula
from penci.design.formula.names import columns_read
from penci.design.formula.syntax import parse_formula
from penci.design.survival import Surv
from penci.families.table import as_family
from penci.imputation.analysis import quoted
from penci.imputation.api import impute

_TERMS = {"offset": "offset({})", "exposure": "offset(log({}))", "strata": "strata({})"}


def _as_formula(X: pd.DataFrame | str, y: Any) -> tuple[str, pd.DataFrame]:
    """The model, and the columns that it reads."""
    if isinstance(X, str):
        formula = Formula.on(X, y.columns, (), True)
        nodes = [node for role in formula.roles.values() for node in role]
        read = set(columns_read([*nodes, *formula.variables, *formula.offsets], y.columns))
        return X, y[[name for name in y if name in read or name in formula.dot]]
    if isinstance(y, Surv):
        parts = {role: part for role, part in vars(y).items() if part is not None}
        given = ", ".join(f"{role}={quoted(part.name)}" for role, part in parts.items())
        return f"Surv({given}) ~ .", pd.concat([X, *parts.values()], axis=1)
    left = quoted(y.name) if y.ndim == 1 else f"cbind({', '.join(map(quoted, y))})"
    return f"{left} ~ .", pd.concat([X, y], axis=1)


@dataclass(frozen=True, eq=False)
class Gappy:
    """A command's data and model.

    Attributes:
        roles: The names of the columns that flags gave as weights, offset and so on.
        added: Those of them that the formula does not read.
    """

    formula: str
    frame: pd.DataFrame
    roles: dict[str, str]
    added: list[str]
    shared: dict[str, Any]

    @classmethod
    def of(cls, X: pd.DataFrame | str, y: Any, shared: dict[str, Any]) -> "Gappy":
        formula, frame = _as_formula(X, y)
        named = {role: values for role, values in shared.items() if isinstance(values, pd.Series)}
        added = {values.name: values for values in named.values() if values.name not in frame}
        roles = {role: values.name for role, values in named.items()}
        return cls(formula, pd.concat([frame, *added.values()], axis=1), roles, list(added), shared)

    def _model(self) -> dict[str, Any]:
        """Trials, offsets and strata go into the formula."""
        left, right = (side.text for side in parse_formula(self.formula))
        family, roles = as_family(self.shared["family"]), self.roles
        model = {role: roles[role] for role in ("cluster", "weights") if role in roles}
        if left.startswith("cbind(") and not family.takes_labels:
            return {"cluster": model.get("cluster")}  # several responses predict one another
        if "trials" in roles:
            left = f"cbind({left}, {quoted(roles['trials'])} - {left})"
        right += "".join(f" - {quoted(name)}" for name in self.added if name not in model.values())
        for role in (role for role in _TERMS if role in roles):
            right += f" + {_TERMS[role].format(quoted(roles[role]))}"
        settings = {"family": family.name, "weight_type": self.shared["weight_type"]}
        return model | settings | {"formula": f"{left} ~ {right}"}

    def copies(self, **options: Any) -> list[pd.DataFrame]:
        running = {name: self.shared[name] for name in ("seed", "n_jobs")}
        return impute(self.frame, **self._model(), **running, **options)
