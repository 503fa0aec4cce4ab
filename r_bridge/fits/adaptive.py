"""Penalty factors that were estimated from y, as R's users make the adaptive lasso.

R keeps no trace of the first stage, and intervals that take its factors as fixed are too short.
Factors c / |b|^power of the maximum-likelihood estimate b become penci's own adaptive lasso, whose
intervals carry that stage's error. Any others that do not look typed by hand get a warning.
"""

from collections.abc import Iterator

import numpy as np

from penci import AdaptiveLasso, InputError
from penci._interface import Array, Doubt, Model, first_stage
from r_bridge.fits.models import factors, noted, revised

#: glm and coxph stop at a relative error in the coefficients that is well below this.
_SAME_FACTOR = 1e-4
#: Any two factors are some power of two estimates, so only these count as a match there.
_USUAL_POWERS = (0.5, 1.0, 2.0)
#: Factors that someone chose take few values, of this many digits at most.
_MOST_VALUES, _MOST_DIGITS = 5, 2


def _penalized(model: Model) -> Array:
    return np.setdiff1d(model.full.usable, model.full.unpenalized)


def _estimates(model: Model) -> Iterator[tuple[Array, Array]]:
    """The sizes of the maximum-likelihood coefficients, as they are and standardized; each with
    what turns it into the size on the solver's scale."""
    if model.design.layers > 1 or not (stage := first_stage(model.full)).is_mle:
        return
    unit = np.where(model.full.matrix.unit > 0, model.full.matrix.unit, 1.0)
    deviation = np.where(model.design.moments.deviation > 0, model.design.moments.deviation, 1.0)
    for conversion in (1 / unit, 1 / (unit * deviation)):
        yield np.abs(stage.coef) / conversion, conversion


def usual_factors(model: Model, power: float) -> Iterator[Array]:
    """What R's factors may have been, if the user says no more than that they were adaptive."""
    columns = _penalized(model)
    for size, _ in _estimates(model):
        factor = factors(model).copy()
        factor[columns] = np.maximum(size[columns], 1e-100) ** -power
        yield factor


def _power_law(values: Array, sizes: Array) -> tuple[float, float] | None:
    """The power and c for which values = c / sizes^power, if there are such."""
    if values.size < 2 or not sizes.all() or np.ptp(logs := np.log(sizes)) < _SAME_FACTOR:
        return None
    free = [-np.polyfit(logs, np.log(values), 1)[0]] * (values.size > 2)
    for power in (*_USUAL_POWERS, *free):
        if np.ptp(levels := np.log(values) + power * logs) < _SAME_FACTOR:
            return float(power), float(np.exp(levels.mean()))
    return None


def _is_round(values: Array) -> bool:
    return bool(np.allclose(values, [float(f"{v:.{_MOST_DIGITS}g}") for v in values], 1e-9, 0.0))


def _look_chosen(values: Array) -> bool:
    """Whether there are few values, each shared or round, as they are or beside the least."""
    levels, counts = np.unique([float(f"{value:.10g}") for value in values], return_counts=True)
    if levels.size > _MOST_VALUES:
        return False
    return _is_round(levels[counts == 1]) or (levels.size > 1 and _is_round(levels / levels[0]))


def _look_fixed(model: Model) -> bool:
    """Whether the factors look chosen by hand, or undo the columns' units."""
    columns = _penalized(model)
    columns = columns[columns < model.design.base.p]
    values = factors(model)[columns]
    if model.rotation is not None:  # one for each group, with or without its size
        assert model.options.groups is not None
        first = columns[np.unique(model.options.groups[columns], return_index=True)[1]]
        return _look_chosen(factors(model)[first]) or _look_chosen(model.problem.factor[first])
    deviation = model.design.base.moments.deviation[columns]
    return _look_chosen(values) or _power_law(values, deviation) is not None


def _as_adaptive(model: Model) -> tuple[Model, float, float] | None:
    """The same problem as penci's adaptive lasso, its power, and its lam for a lam of 1."""
    if not model.problem.penalty.is_lasso or model.problem.groups is not None:
        return None
    columns = _penalized(model)
    for size, conversion in _estimates(model):
        if (law := _power_law(factors(model)[columns], size[columns])) and law[0] > 0:
            penalty, factor = AdaptiveLasso(law[0]), factors(model).copy()
            factor[columns] = conversion[columns] ** law[0]
            factor[np.isclose(factor, 1.0, rtol=1e-12, atol=0)] = 1.0
            typed = {"penalty": penalty, "penalty_factor": factor}
            return revised(model, typed, penalty=penalty, factor=factor), *law
    return None


def _doubt(drops_columns: bool) -> Doubt:
    if drops_columns:
        wrong = "Some columns are left out by them, so all intervals from this fit"
        call = "penci.confint(penci.fit(X, y, ...)) on all the columns, with no penalty_factor"
    else:
        wrong = 'Intervals with target="penalized" or "selected"'
        call = 'penci.confint(fit, target="model"), which does not depend on them'
    return Doubt(
        "R's penalty factors look estimated from y, as an adaptive lasso's are, in a way whose "
        f"error penci cannot count. {wrong} take them as fixed, and can cover much less than they "
        f"state. For valid intervals use {call}. If the factors did not come from this y, pass "
        "fixed_factors=True to from_r."
    )


def adapted(model: Model, declared: AdaptiveLasso | None, excluded: Array) -> tuple[Model, float]:
    """The model that owns up to a first stage, and its lam for a lam of 1 in the one given.

    Args:
        declared: The penalty, if the user says that it was adaptive.
        excluded: The columns that R's call leaves out by their numbers.
    """
    if declared is None and _look_fixed(model):
        return model, 1.0
    is_dropped = np.isinf(factors(model)) & (model.design.base.moments.deviation > 0)
    is_dropped[excluded] = False
    if is_dropped.any() or (found := _as_adaptive(model)) is None:
        return noted(model, _doubt(bool(is_dropped.any()))), 1.0
    adaptive, power, multiple = found
    # A power of 1 is what "adaptive" gives, which says nothing of R's.
    if declared is not None and not np.isclose(declared.power, [1.0, power], _SAME_FACTOR).any():
        raise InputError(f"R's factors have the power {power:.3g}; leave penalty out")
    return adaptive, multiple
