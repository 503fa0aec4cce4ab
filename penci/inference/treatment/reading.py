"""From a fit's data and the name of its treatment to a `Sample`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from penci._errors import Doubt, InputError, listing
from penci._memory import require_memory
from penci._types import Array, Data
from penci.design.design import Design
from penci.design.variables import Variables
from penci.design.vectors import as_series, equals, name_of, sorted_levels
from penci.families.times import START, STRATUM
from penci.fitting.options import Options
from penci.inference.treatment import constants
from penci.inference.treatment.sample import Sample


def word(level: Any) -> str:
    """A level as the user would type it."""
    is_whole = isinstance(level, float) and level.is_integer()
    return str(int(level) if is_whole else level)


def variable(design: Design, argument: str, given: Data) -> tuple[str, pd.Series]:
    """The name and values of a variable of the fit, of another column, or of a vector of labels."""
    if isinstance(given, str | int | np.integer):
        variables = Variables.of(design)
        is_beside = design.frame is not None and given in list(map(str, design.frame.columns))
        if given in variables.frame.columns or not is_beside:
            name = variables.find(argument, given)
            column = variables.frame[name]
            if design.frame is not None and name in design.frame:
                typed = design.frame[name].iloc[design.rows]  # a flag is still True or False there
                is_flag = pd.api.types.is_bool_dtype(typed) and not typed.hasnans
                column = typed.astype(bool) if is_flag else column
            return name, column
    if isinstance(given, list | tuple) and 0 < len(given) < np.unique(design.rows).size:
        raise InputError(
            f"{argument} needs one name, or a label for each row, but it has {len(given)} items"
        )
    design.labels(argument, given)  # refuses gaps, and a wrong length or index
    series = as_series(argument, design.frame[given] if isinstance(given, str) else given)  # type: ignore[index]
    is_whole = len(series) == len(design.index)
    series = series.iloc[
        design.rows if is_whole else np.unique(design.rows, return_inverse=True)[1]
    ]
    return name_of(series) or argument, series


def grouped(values: pd.Series) -> tuple[list[Any], Array]:
    """The levels in order, and each row's position among them."""
    levels = sorted_levels(values)
    return levels, pd.Index(levels, dtype=object).get_indexer(values.astype(object))


def find_level(argument: str, name: str, value: Any, levels: list[Any]) -> int:
    for matches in (lambda level: value == level, lambda level: word(value) == word(level)):
        for position, level in enumerate(levels):
            if np.ndim(value) == 0 and matches(level):
                return position
    raise InputError(
        f"{argument} is {value!r}, but {name} has only {listing(map(repr, levels), 12)}"
    )


def _own_columns(design: Design, name: str) -> list[int]:
    """Those that hold the treatment, alone or in a product."""
    names = design.names
    if names.variables:
        return list(names.variables.get(name, []))
    return list(names.find("treatment", name)) if name in (*names.terms, *names.index) else []


def _coding(design: Design, name: str, arm: Array) -> Array:
    """For each arm, its values of the columns that are functions of the treatment alone."""
    X = design.X[:, _own_columns(design, name)]
    X = X.toarray() if sparse.issparse(X) else np.asarray(X)
    coding = X[np.unique(arm, return_index=True)[1]]
    return np.asarray(coding[:, (coding[arm] == X).all(axis=0)])


def formula_reference(design: Design, name: str, values: pd.Series) -> Any:
    """The arm that the fit's indicators leave out, if that is not the first; otherwise None."""
    levels, arm = grouped(values)
    if len(levels) > constants.MOST_ARMS:
        return None
    coding = _coding(design, name, arm)
    omitted = np.flatnonzero(~coding.any(axis=1))
    is_plain = omitted.size == 1 and omitted[0] > 0 and np.isin(coding, (0, 1)).all()
    return levels[omitted[0]] if is_plain else None


def grouping_doubts(design: Design, name: str, sample: Sample) -> list[str]:
    coding = _coding(design, name, sample.arm)
    note = (
        f"The formula puts values of {name} into groups, but here each value is an arm. To compare "
        "the groups, make them a column of the data."
    )
    return [Doubt(note)] * (coding.size > 0 and len(np.unique(coding, axis=0)) < len(coding))


def _arms(name: str, values: pd.Series, reference: Any) -> tuple[tuple[Any, ...], Array]:
    levels = sorted_levels(values)
    if len(levels) < 2:
        raise InputError(f"{name} is {levels[0]!r} in every row, so there are no arms to compare")
    if len(levels) > constants.MOST_ARMS:
        raise InputError(
            f"{name} has {len(levels):,} different values, so it is not a set of arms; make a "
            f"column with {constants.MOST_ARMS} groups or fewer, or use penci.effects for a dose"
        )
    if reference is not None:
        levels.insert(0, levels.pop(find_level("reference", name, reference, levels)))
    return tuple(levels), np.argmax([equals(values, level) for level in levels], axis=0)


def _is_new(columns: Array, known: Array) -> Array:
    """Whether each column varies, and is no copy of a known one or of an earlier one."""
    both = np.hstack([known, columns])
    both = both - both.mean(axis=0)
    both /= np.maximum(np.linalg.norm(both, axis=0), 1e-300)
    alike = np.abs(both.T @ both[:, known.shape[1] :]) > 1 - 1e-10
    return np.asarray(
        (np.ptp(columns, axis=0) > 0) & ~np.triu(alike, 1 - known.shape[1]).any(axis=0)
    )


def floats_needed(design: Design) -> int:
    """For the dense copies of X that are made."""
    return 4 * design.n * design.p


def _covariates(
    design: Design, options: Options, name: str, arms: tuple[Any, ...], arm: Array
) -> tuple[Array, Array, Array]:
    """Their values, their names, and whether each is kept.

    A product of the treatment and something else gives the covariate that it would be in each arm.
    """
    require_memory(floats_needed(design), "This treatment effect", "use fewer columns")
    X = design.X.toarray() if sparse.issparse(design.X) else np.asarray(design.X, dtype=float)
    names, factor = design.names.index.to_numpy(object), options.factor[: design.p]
    own = _own_columns(design, name)
    others = np.setdiff1d(np.flatnonzero(np.isfinite(factor)), own)
    firsts = np.unique(arm, return_index=True)[1]
    products = [j for j in own if np.isfinite(factor[j]) and (X[:, j] != X[firsts[arm], j]).any()]
    if not products:
        return X[:, others], names[others], factor[others] == 0
    variables = Variables.of(design)
    kind = (lambda level: level) if variables.frame[name].dtype.kind in "Ob" else float
    more = np.hstack([variables.at({name: kind(level)})[0][:, products] for level in arms])
    is_new = _is_new(more, X[:, others])
    used = np.append(others, np.tile(products, len(arms))[is_new])
    return np.hstack([X[:, others], more[:, is_new]]), names[used], factor[used] == 0


def _with_known(sample: Sample, columns: Array, names: list[str]) -> Sample:
    return replace(
        sample,
        X=np.hstack([sample.X, columns]),
        names=np.append(sample.names, np.array(names, dtype=object)),
        kept=np.append(sample.kept, np.ones(len(names), dtype=bool)),
    )


def _strata_within_arms(strata: Array, arm: Array) -> bool:
    return np.unique([strata, arm], axis=1).shape[1] == np.unique(strata).size


def require_strata_across_arms(design: Design, name: str, sample: Sample) -> None:
    """Of a Cox model, unless they are just the arms."""
    strata = design.y[:, STRATUM] if design.family.takes_times else np.zeros(sample.n)
    if np.unique(strata).size > len(sample.arms) and _strata_within_arms(strata, sample.arm):
        raise InputError(
            f"each of the fit's strata has only one value of {name}, so they cannot be adjusted "
            f"for; take {name} out of the strata, since each arm gets its own baseline anyway"
        )


def _without_baselines(sample: Sample, design: Design) -> Sample:
    """A Cox model's strata become covariates, if they cut across the arms."""
    y, strata = sample.y.copy(), sample.y[:, STRATUM].astype(int)
    y[:, STRATUM] = 0
    sample, present = replace(sample, y=y), np.unique(strata)
    if _strata_within_arms(strata, sample.arm):
        return sample
    others = present[present != np.bincount(strata, sample.weights).argmax()]
    names = [f"stratum {(design.strata or ())[k]}" for k in others]
    return _with_known(sample, strata[:, None] == others, names)


def require_one_row_each(design: Design) -> None:
    family, y = design.family, design.y
    if family.takes_times and (family.subjects(y) is not None or (y[:, START] > 0).any()):
        raise InputError(
            "a treatment effect needs one row for each subject, followed from the time of "
            "treatment; these data have late entry, or several rows for a subject"
        )


def read_sample(
    design: Design, options: Options, name: str, values: pd.Series, reference: Any = None
) -> Sample:
    """`name` and `values` are the treatment's. The covariates are not yet standardized."""
    (arms, arm), family = _arms(name, values, reference), design.family
    weights = design.weights
    if design.weighting.kind == "precision":  # a precise row stands for no more people than another
        weights = np.ones(design.n) if design.weighting.counts is None else design.weighting.counts
    sample = Sample(
        *_covariates(design, options, name, arms, arm),
        arm=arm,
        arms=arms,
        y=design.y,
        family=family,
        exposure=np.exp(design.offset) if family.has_log_link else np.ones(design.n),
        weights=weights / weights.sum(),
        clusters=design.groups,
        strata=None,
        rows=np.arange(design.n),
    )
    if not family.has_log_link and design.offset.ndim == 1 and np.ptp(design.offset) > 0:
        sample = _with_known(sample, design.offset[:, None], ["the offset"])
    return _without_baselines(sample, design) if family.takes_times else sample
