"""SIS (Saldana and Feng 2018) in penci's conventions."""

from typing import Any

import numpy as np

from penci import InputError, Ranking
from penci._interface import (
    EVENT,
    START,
    STOP,
    Array,
    Data,
    Doubt,
    build_design,
    check_choice,
    check_count,
    counted,
    make_ranking,
    suggestion,
    warn,
)
from r_bridge import session
from r_bridge.data import native
from r_bridge.packages import common

_VARIANTS: dict[str, dict[str, Any]] = {
    "vanilla": {},
    "aggressive": {"varISIS": "aggr"},
    "conservative": {"varISIS": "cons"},
    "permutation": {"perm": True},
}
_PENALTIES = {"scad": "SCAD", "mcp": "MCP", "lasso": "lasso"}
_LACKS = ("keep", "weights", "offset", "strata")
_FAMILIES = ("gaussian", "binomial", "poisson", "cox")

_SCREEN = """function(arguments) {
  if ("parallel" %in% names(formals(SIS::SIS))) arguments$parallel <- FALSE
  if (arguments$family == "cox") arguments$y <- survival::Surv(arguments$y[, 1], arguments$y[, 2])
  found <- do.call(SIS::SIS, arguments)
  ranked <- unlist(rev(found[["ix_list"]]))
  lapply(list(recruited = found$ix0, final = found$ix, ranked = ranked), function(x) x - 1)
}"""


def sis(
    X: Data,
    y: Data = None,
    *,
    method: str = "sis",
    family: str = "gaussian",
    size: int | None = None,
    variant: str = "vanilla",
    penalty: str = "scad",
    tune: str = "bic",
    missing: str = "raise",
    seed: int = 0,
    **options: Any,
) -> Ranking:
    """Screen columns with R's SIS package (Fan and Lv 2008; Fan, Samworth and Wu 2009).

    `order` is SIS's ranking at its last step. Versions before 1.0 give only the columns that they
    recruit, and the others then follow as they stand in X.

    Args:
        X: As in `penci.fit`, or an R object.
        y: Likewise.
        method: "sis" selects the leading columns. "isis" iterates, and selects its final model.
        family: "gaussian", "binomial", "poisson" or "cox", for which SIS first ranks by the
            correlation with time, whether or not it is censored.
        size: How many columns to recruit; by default SIS chooses. "isis" may select fewer.
        variant: For "isis": "vanilla", "aggressive", "conservative" or "permutation".
        penalty: For the fits within "isis": "scad", "mcp" or "lasso".
        tune: Their rule for lam: "bic", "ebic", "aic" or "cv".
        missing: "raise" or "drop".
        seed: Seeds R's sample splits, permutations and folds.
        **options: Refused, with the reason: SIS has no `keep`, `weights` or `offset`.

    Examples:
        >>> import r_bridge
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> sorted(r_bridge.sis(X, y, size=3).selected)
        ['bmi', 'bp', 's5']
    """
    for name in options:
        common.refuse("SIS", {name: name in _LACKS}, "use penci.screen")
        known = list(sis.__kwdefaults__ or ())
        raise InputError(f"{name} is not an option here; {suggestion(name, known)}")
    iterate = check_choice("method", method, ("sis", "isis")) == "isis"
    arguments = _VARIANTS[check_choice("variant", variant, _VARIANTS)] | {
        "iter": iterate,
        "penalty": _PENALTIES[check_choice("penalty", penalty, _PENALTIES)],
        "tune": check_choice("tune", tune, ("bic", "ebic", "aic", "cv")),
        # SIS 0.8 refuses a seed of R's integer type.
        "seed": float(check_count("seed", seed, 0) % np.iinfo(np.int32).max),
    }
    if not iterate and (variant, penalty, tune) != ("vanilla", "scad", "bic"):
        raise InputError('variant, penalty and tune affect only the iteration; pass method="isis"')
    design = build_design(native(X), native(y), family=family, missing=missing)
    warn(design.notes)
    common.refuse(
        "SIS",
        {f"{design.family.title} regression": family not in _FAMILIES or design.layers > 1},
        "use penci.screen",
    )
    y = design.y
    if design.family.takes_times:
        common.refuse(
            "SIS", {"start-stop rows": np.isfinite(y[:, START]).any()}, "use penci.screen"
        )
        y = y[:, [STOP, EVENT]]
    # SIS would divide a constant column by zero.
    varying = np.flatnonzero(design.moments.deviation > 0)
    if size is not None:
        arguments["nsis"] = min(check_count("size", size), varying.size)

    first = selected = varying
    notes: list[str] = []
    version = session.require("SIS")
    if varying.size > 1:
        data = {"x": common.dense(design.X[:, varying], "SIS").astype(float), "y": y}
        found = session.run(_SCREEN, data | {"family": family} | arguments, needs="SIS")
        found = {name: varying[positions.astype(int)] for name, positions in found.items()}
        selected = found["final" if iterate else "recruited"]
        first = _distinct(selected, found["recruited"], found["ranked"])
        if first.size < varying.size or version.startswith("0."):
            notes.append(_order_note(version, first.size))
    if selected.size == 0:
        notes.append(Doubt('SIS selected no column; try method="sis", or another tune.'))
    warn(notes)
    order = _distinct(first, varying, np.arange(design.p))
    how = f"{variant} iterative " if iterate else ""
    return make_ranking(
        design,
        method,
        varying[:0],
        order,
        selected.size,
        None,
        notes,
        model=selected if iterate else None,
        seed=seed if iterate else None,
        description=f"{how}sure independence screening, in R's SIS {version}",
    )


def _distinct(*parts: Array) -> Array:
    """The positions in `parts`, each at its first appearance."""
    return np.array(list(dict.fromkeys(np.concatenate(parts))), dtype=np.intp)


def _order_note(version: str, recruited: int) -> str:
    note = f"SIS recruited {counted(recruited, 'column')}; the rest follow unranked, as in X."
    unranked = " This version of SIS does not rank its recruits either."
    return note + unranked * version.startswith("0.")
