"""A command's model, as the arguments of `penci.impute`."""

from typing import Any

import pandas as pd

from penci.design.formula.formula import Formula
from penci.design.formula.names import columns_read
from penci.design.formula.syntax import parse_formula
from penci.design.survival import Surv
from penci.families.table import as_family
from penci.imputation.analysis import quoted

_TERMS = {"offset": "offset({})", "exposure": "offset(log({}))", "strata": "strata({})"}


def _stated(X: pd.DataFrame | str, y: Any) -> tuple[pd.DataFrame, str, str]:
    """The columns of the model, and the two sides of its formula."""
    if isinstance(X, str):
        formula, (left, right) = Formula.on(X, y.columns, (), True), parse_formula(X, False)
        nodes = [node for role in formula.roles.values() for node in role]
        read = set(columns_read([*nodes, *formula.variables, *formula.offsets], y.columns))
        return y[[name for name in y if name in read or name in formula.dot]], left.text, right.text
    if isinstance(y, Surv):
        parts = {role: part for role, part in vars(y).items() if part is not None}
        given = ", ".join(f"{role}={quoted(part.name)}" for role, part in parts.items())
        return pd.concat([X, *parts.values()], axis=1), f"Surv({given})", "."
    return pd.concat([X, y], axis=1), quoted(y.name) if y.ndim == 1 else "", "."


def imputation_model(
    X: pd.DataFrame | str, y: Any, shared: dict[str, Any]
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The frame to impute, and the model. `shared` holds the columns that flags have named."""
    (frame, left, right), family = _stated(X, y), as_family(shared["family"])
    named = {role: values for role, values in shared.items() if isinstance(values, pd.Series)}
    added = {values.name: values for values in named.values() if values.name not in frame}
    frame = pd.concat([frame, *added.values()], axis=1)
    model = {role: named[role].name for role in ("cluster", "weights") if role in named}
    if not left or (left.startswith("cbind(") and not family.takes_labels):
        return frame, {"cluster": model.get("cluster")}  # several responses predict one another
    if "trials" in named:
        left = f"cbind({left}, {quoted(named['trials'].name)} - {left})"
    right += "".join(f" - {quoted(name)}" for name in added if name not in model.values())
    right += "".join(
        f" + {form.format(quoted(named[k].name))}" for k, form in _TERMS.items() if k in named
    )
    return frame, model | {
        "formula": f"{left} ~ {right}",
        "family": family.name,
        "weight_type": shared["weight_type"],
    }
