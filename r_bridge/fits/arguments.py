"""The arguments of `penci.fit` that stand for an R fit: the user's, with R's own."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from penci import AdaptiveLasso, GroupLasso, InputError, Lasso, Surv
from penci._interface import Array, Data, as_penalty, kernel_of, label_of
from r_bridge.fits.saved import Saved
from r_bridge.packages.common import refuse
from r_bridge.packages.glmnet import PENALTIES


def _formula(penalty: Any) -> tuple[Any, ...]:
    """What makes two penalties the same, as the lasso and `ElasticNet(1)` are."""
    kernel = kernel_of(penalty)
    return kernel.kind, kernel.parameter, isinstance(penalty, GroupLasso)


def _check_penalty(saved: Saved, penalty: Any) -> None:
    if saved.package == "glmnet":
        is_grouped = isinstance(penalty, GroupLasso) and not saved.groups_classes
        lacks = {label_of(penalty): type(penalty) not in PENALTIES or is_grouped}
        refuse("glmnet", lacks, "pass the lasso or the elastic net, with penalty_factor=")
    own = saved.options.get("penalty") or saved.presumed.get("penalty")
    if own is None or (saved.groups_classes and isinstance(penalty, GroupLasso)):
        return
    is_own = _formula(penalty) == _formula(own)
    if not (type(penalty) is type(own) if saved.package == "grpreg" else is_own):
        raise InputError(
            f"R's fit has the {label_of(own)}, not the {label_of(penalty)}; leave penalty out"
        )


def split_adaptive(given: dict[str, Any]) -> tuple[dict[str, Any], AdaptiveLasso | None]:
    """The options with any adaptive lasso as R saw it, a lasso with factors; and that penalty."""
    penalty = None if given.get("penalty") is None else as_penalty(given["penalty"])
    if not isinstance(penalty, AdaptiveLasso):
        return given | {"penalty": penalty}, None
    if penalty.initial is not None and given.get("penalty_factor") is None:
        initial = pd.Series(penalty.initial, dtype=float)
        given = given | {"penalty_factor": initial.abs() ** -penalty.power}
    return given | {"penalty": Lasso()}, penalty


def merged(saved: Saved, given: dict[str, Any], finds_factors: bool) -> dict[str, Any]:
    """The user's options with R's. Those that R did not keep must be among the user's."""
    # A variable in R's call may have held NULL.
    supplied = {name for name, value in given.items() if value is not None or name == "weights"}
    given = {name: value for name, value in given.items() if value is not None}
    refuse(saved.package, {"keep_coef": "keep_coef" in given}, "pass R's offset instead")
    refuse(saved.package, {"constraints": "constraints" in given}, "fit with penci.fit instead")
    supplied |= {"penalty_factor"} if "keep" in given or finds_factors else set()
    supplied |= {"offset"} if "exposure" in given else set()
    supplied |= {"weights"} if "trials" in given else set()
    if absent := [how for name, how in saved.unknown.items() if name not in supplied]:
        raise InputError(
            f"{saved.package} does not keep all of its options; pass {'; '.join(absent)}"
        )
    if "penalty" in given:
        _check_penalty(saved, given["penalty"])
    settled = {name: value for name, value in saved.options.items() if value is not None}
    for name in (settled.keys() & given.keys()) - {"penalty"}:
        if given[name] != settled[name]:
            raise InputError(
                f"{name}={given[name]!r}, but R's fit has {settled[name]!r}; leave {name} out"
            )
    options = saved.presumed | given | settled
    if saved.package == "grpreg":  # the user may know its gamma, and R knows its groups
        own = saved.presumed["penalty"]
        options["penalty"] = replace(options["penalty"], groups=own.groups, orthonormal=True)
    if saved.groups_classes:
        if kernel_of(options["penalty"]).parameter < 1:
            raise InputError(
                "penci has no grouped elastic net for classes; fit again in R with alpha = 1"
            )
        options["penalty"] = GroupLasso(np.arange(len(saved.names)))
    return options


def _is_whole(values: Any) -> bool:
    return bool(np.allclose(values, np.rint(values), rtol=0, atol=1e-8, equal_nan=True))


def _like(y: Data, values: Any) -> Data:
    """The values with y's labels for the rows, so that these are still checked against X's."""
    return pd.Series(values, y.index) if isinstance(y, pd.Series | pd.DataFrame) else values


def _counts(saved: Saved, y: Data, options: dict[str, Any]) -> tuple[Data, dict[str, Any]]:
    """A matrix of counts, in which glmnet's own binomial family takes the last as the events."""
    counts = np.asarray(y, dtype=float)[:, :: -1 if saved.successes_first else 1]
    if options["family"] == "multinomial":
        if not (np.isin(counts, (0, 1)).all() and (counts.sum(axis=1) == 1).all()):
            raise InputError(
                "penci takes one class for each row, not a matrix of counts; fit again in R with "
                "a row for each cell of y, its class as a factor, and its count in weights"
            )
        labels = list(getattr(y, "columns", range(counts.shape[1])))
        return _like(y, pd.Categorical.from_codes(counts.argmax(axis=1), labels)), options
    if counts.shape[1] != 2 or "trials" in options:
        raise InputError("a binomial y is one column, or two of counts and then without trials=")
    events, total = counts[:, 1], counts.sum(axis=1)
    if _is_whole(counts):
        return _like(y, events), options | ({} if np.all(total == 1) else {"trials": total})
    return _proportions(y, events, total, options)


def _proportions(
    y: Data, shares: Array, total: Array, options: dict[str, Any]
) -> tuple[Data, dict[str, Any]]:
    """Shares of successes, whose weights are the numbers of trials."""
    weights = np.asarray(options.get("weights", 1.0))
    is_numeric = weights.dtype.kind in "iuf" and weights.size in (1, shares.size)
    if not (is_numeric and _is_whole([shares * weights, total * weights])):
        raise InputError(
            "y holds proportions, and intervals need the counts behind them; fit in R with the "
            "numbers of trials as weights, and pass those numbers as weights="
        )
    options = {name: value for name, value in options.items() if name != "weights"}
    return _like(y, np.rint(shares * weights)), options | {"trials": np.rint(total * weights)}


def _times(y: Data) -> Surv:
    """A matrix with the columns of R's `Surv`, which glmnet finds by name."""
    if isinstance(y, pd.DataFrame) and set(y.columns) == {"time", "status"}:
        y = y[["time", "status"]]
    *start, time, event = (
        (y[name] for name in y) if isinstance(y, pd.DataFrame) else np.transpose(y)
    )
    return Surv(time, event, *start)


def with_response(saved: Saved, y: Data, options: dict[str, Any]) -> tuple[Data, dict[str, Any]]:
    """y and the options, with the events and classes that R took y to hold."""
    if options["family"] == "cox" and np.shape(y)[1:] in ((2,), (3,)):
        return _times(y), options
    if options["family"] not in ("binomial", "multinomial") or np.ndim(y) == 0:
        return y, options
    if np.ndim(y) == 2 and np.shape(y)[1] > 1:
        return _counts(saved, y, options)
    values = y if isinstance(y, pd.Series) else pd.Series(y if np.ndim(y) == 1 else np.ravel(y))
    is_share = values.dtype.kind == "f" and values.between(0, 1, inclusive="neither").any()
    if is_share and saved.successes_first and "trials" not in options:
        return _proportions(y, values.to_numpy(), np.ones(values.size), options)
    # R sorts text by the rules of its locale, and a factor may have lost its order on the way.
    if pd.api.types.infer_dtype(values) == "string" and set(values.dropna()) == set(saved.classes):
        ordered = values.astype(pd.CategoricalDtype(saved.classes))
        return ordered if isinstance(y, pd.Series) else ordered.array, options
    return y, options
