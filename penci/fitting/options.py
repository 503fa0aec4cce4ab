"""The options of a fit that do not concern the data, checked once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from penci._errors import InputError, check_count, check_flag, check_number, listing
from penci._parallel import check_jobs
from penci._types import Array, Columns, Data
from penci.design.design import Design
from penci.design.names import Names
from penci.fitting.constraints import read_constraints
from penci.fitting.groups import group_labels
from penci.penalties.penalty import Penalty
from penci.penalties.table import as_penalty
from penci.solver.constraints import Constraints


@dataclass(frozen=True, eq=False)
class Options:
    """The checked options of a fit.

    Attributes:
        factor: The penalty factors, with zeros for the kept columns.
        keep_coef: None, "initial", or the kept columns' values in the user's units.
        initial: The adaptive lasso's initial coefficients, if the user gave them.
        box: The lower and the upper bounds in the user's units, as two rows.
        constraints: In the user's units.
        relax: The share of the shrinkage that is kept, or "cv".
    """

    penalty: Penalty
    factor: Array
    kept: Array
    keep_coef: Array | str | None
    initial: Array | None
    groups: Array | None
    box: Array | None
    constraints: Constraints | None
    relax: float | str
    standardize: bool
    rescale: bool
    tol: float
    max_iter: int
    seed: int
    n_jobs: int | None

    @property
    def equalities(self) -> Constraints | None:
        return None if self.constraints is None else self.constraints.equalities

    @property
    def is_restricted(self) -> bool:
        """Whether there are bounds or constraints."""
        return self.box is not None or self.constraints is not None


def check_options(
    design: Design,
    *,
    penalty: Any = "lasso",
    keep: Columns = (),
    keep_coef: Data = None,
    penalty_factor: Data = None,
    lower: Data = None,
    upper: Data = None,
    constraints: Any = None,
    relax: Any = None,
    standardize: bool = True,
    rescale: bool = True,
    tol: float = 1e-8,
    max_iter: int = 1000,
    seed: int = 0,
    n_jobs: int | None = None,
) -> Options:
    """Validate the options of `penci.fit` that do not concern the data."""
    names = design.names
    penalty, kept, factor = as_penalty(penalty), names.find("keep", keep), np.ones(names.p)
    if penalty_factor is not None:
        factor = names.values("penalty_factor", penalty_factor, default=1.0)
        if (factor < 0).any():
            raise InputError(
                f"penalty_factor is negative for {listing(names.of(np.flatnonzero(factor < 0)))}"
            )
    if np.isinf(factor[kept]).any():
        clash = listing(names.of(kept[np.isinf(factor[kept])]))
        raise InputError(f"{clash} is in keep, but its penalty_factor of inf excludes it")
    factor[kept] = factor[names.intercepts] = 0.0
    has_bounds = lower is not None or upper is not None
    for call, is_asked_for in (
        ("keep_coef", keep_coef is not None),
        ("the adaptive lasso", penalty._weight_power),
        ("a bound", has_bounds),
        ("a constraint", constraints is not None),
    ):
        if is_asked_for:
            design.require_single(call)
    if has_bounds and penalty._is_grouped:
        raise InputError(f"the {penalty._label} takes no bounds; leave out lower and upper")
    constraints = None if constraints is None else read_constraints(constraints, names)
    if constraints is not None and (penalty._is_grouped or not penalty._kernel.convex):
        raise InputError(
            f"the {penalty._label} takes no constraints; they are for penalty="
            '"lasso", "enet", "ridge" and "adaptive"'
        )
    if keep_coef is not None and kept.size == 0:
        raise InputError("keep_coef fixes the coefficients of kept columns; name them in keep")
    if isinstance(keep_coef, str) and keep_coef != "initial":
        raise InputError(f'keep_coef must be None, "initial" or numbers, not {keep_coef!r}')
    if keep_coef is not None and not isinstance(keep_coef, str):
        keep_coef = _finite_values(names, "keep_coef", keep_coef, kept)
    initial = None
    if penalty._initial is not None:
        initial = _finite_values(names, "AdaptiveLasso's initial", penalty._initial, None)
    return Options(
        penalty=penalty,
        factor=factor,
        kept=kept,
        keep_coef=keep_coef,
        initial=initial,
        groups=_groups(design, penalty),
        box=_check_bounds(names, lower, upper) if has_bounds else None,
        constraints=constraints,
        relax=_check_relax(relax),
        standardize=check_flag("standardize", standardize),
        rescale=check_flag("rescale", rescale),
        tol=check_number("tol", tol, at_least=1e-14),
        max_iter=check_count("max_iter", max_iter),
        seed=check_count("seed", seed, 0),
        n_jobs=check_jobs(n_jobs),
    )


def _finite_values(names: Names, argument: str, values: Data, among: Array | None) -> Array:
    found = names.values(argument, values, default=None, among=among)
    if np.isinf(found).any():
        raise InputError(f"{argument} has infinite values")
    return found


def _check_bounds(names: Names, lower: Data, upper: Data) -> Array | None:
    box = np.empty((2, names.p))
    for row, argument, given, sign in zip(
        box, ("lower", "upper"), (lower, upper), (-1, 1), strict=True
    ):
        if given is None:
            row[:] = sign * np.inf
            continue
        is_one = np.isscalar(given)
        row[:] = names.values(argument, np.full(names.p, given) if is_one else given, sign * np.inf)
        if (wrong := np.flatnonzero(sign * row < 0)).size:
            raise InputError(
                f"{argument} is {'above' if sign < 0 else 'below'} zero for "
                f"{listing(names.of(wrong))}; the penalty pulls towards zero, so bounds must "
                "enclose it. To shrink towards another value, put that in the offset"
            )
    return None if np.isinf(box).all() else box


def _check_relax(relax: Any) -> float | str:
    if relax is None or (isinstance(relax, str) and relax == "cv"):
        return relax or 1.0
    if isinstance(relax, str | bool) or not 0 <= check_number("relax", relax) <= 1:
        raise InputError(f'relax must be a share from 0 to 1, or "cv", not {relax!r}')
    return float(relax)


def _groups(design: Design, penalty: Penalty) -> Array | None:
    """Several responses always share their selection. Classes do under a grouped penalty."""
    names = design.base.names
    if penalty._is_grouped:
        labels = group_labels(names, penalty._groups)
    elif design.layers > 1 and design.classes is None and penalty._kernel.selects:
        labels = np.arange(names.p)
    else:
        return None
    return np.append(np.tile(labels, design.layers), np.zeros(design.names.intercepts.size, int))
