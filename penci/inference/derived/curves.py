"""`penci.survival`: survival curves from a Cox model, by Breslow's (1972) baseline hazard."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from penci._errors import InputError, check_level, listing
from penci._memory import require_memory
from penci._types import Array, Data
from penci.design.new_data import new_labels, new_matrix, new_offset, new_strata
from penci.design.times import as_times, matched
from penci.families.cox import STOP, STRATUM, PartialLikelihood
from penci.fitting import describe
from penci.fitting.pilot import model_problem
from penci.fitting.results import Fit
from penci.inference.core.request import make_request
from penci.inference.model import auto, exact, firth
from penci.report import curves
from penci.report.page import Page
from penci.report.result import SHOWN_ROWS, Result
from penci.solver.firth import fit_firth
from penci.solver.matrix.moments import as_matrix
from penci.solver.problem import Problem
from penci.solver.unpenalized import Unpenalized, fit_unpenalized

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES = 8
# With this many events for each coefficient, the baseline hazard's bias is negligible.
_PLAIN_EVENTS = 15


@dataclass(frozen=True, eq=False, repr=False)
class Survival(Result):
    """Survival curves. Made by `penci.survival`.

    Attributes:
        times: Where they are evaluated.
        level: The confidence level, which holds at each time on its own.
        notes: Everything that `summary()` says below its table.
    """

    times: Array
    level: float
    notes: tuple[str, ...]
    _labels: pd.Index
    _values: dict[str, Array]
    _fit: Fit

    @property
    def curves(self) -> pd.DataFrame:
        """The chance of surviving past each time, with a row for each of the new rows."""
        return pd.DataFrame(
            self._values["estimate"], self._labels, pd.Index(self.times, name="time")
        )

    def tidy(self) -> pd.DataFrame:
        """Indexed by row and time: estimate, std_error, conf_low, conf_high."""
        index = pd.MultiIndex.from_product([self._labels, self.times], names=["row", "time"])
        return pd.DataFrame({name: values.ravel() for name, values in self._values.items()}, index)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the curves with their intervals; of many, the first eight."""
        shown = {name: values[:_MOST_CURVES] for name, values in self._values.items()}
        title = "Survival"
        if np.isfinite(shown["conf_low"]).any():
            title += f", with {100 * self.level:g}% intervals at each time"
        labels = title, self._fit._model.design.response, "chance of surviving"
        return curves.steps(self.times, shown, self._labels[:_MOST_CURVES], labels, ax)

    def _page(self) -> Page:
        rows = self._labels[: SHOWN_ROWS // 5]
        at = np.unique(np.linspace(0, self.times.size - 1, SHOWN_ROWS // len(rows)).round())
        places = (np.arange(len(rows))[:, None] * self.times.size + at).astype(int).ravel()
        table, design = self.tidy(), self._fit._model.design
        trimmed = [f"Showing {places.size} of {len(table):,} rows; tidy() has them all."]
        return Page(
            title=f"Survival curves for {design.response}",
            lead=(describe.data_sentence(design), self._fit._sentence),
            table=table.iloc[places].dropna(axis=1, how="all"),
            notes=(*trimmed * (places.size < len(table)), *self.notes),
            methods=(*self._fit._methods, *self.notes[:1]),
            facts=self._fit._facts,
        )


@dataclass(frozen=True, eq=False)
class Baseline:
    """A fit's cumulative hazard, as sums over the draws of each stratum.

    Attributes:
        bias: In the logarithm of each draw's total hazard, to be taken out.
    """

    loss: PartialLikelihood
    eta: Array
    bias: Array | float = 0.0

    def cumulative(self, by_draw: Array, strata: Array, times: Array) -> Array:
        """Sums of `by_draw` up to each time, in each of `strata`, along two new last axes."""
        sets, events = self.loss.sets, self.loss.sets.own >= 0
        slots = np.empty((sets.opens.size, self.loss.y.shape[1]))
        slots[sets.own[events]] = self.loss.y[events]
        when, where = slots[sets.slot, STOP], slots[sets.slot, STRATUM]
        sums = np.empty((*by_draw.shape[:-1], strata.size, times.size))
        for k, stratum in enumerate(strata):
            own = by_draw[..., where == stratum]
            padded = np.cumsum(np.insert(own, 0, 0.0, axis=-1), axis=-1)
            sums[..., k, :] = padded[..., np.searchsorted(when[where == stratum], times, "right")]
        return sums

    def hazard(self, eta: Array, strata: Array, times: Array) -> Array:
        """The cumulative hazard of new rows."""
        distinct, places = np.unique(strata, return_inverse=True)
        steps = self.loss.sets.mass / self.loss.hessian(self.eta).totals * np.exp(self.bias)
        relative = np.exp(np.minimum(eta - self.eta.max(), 300.0))
        return relative[:, None] * self.cumulative(steps, distinct, times)[places]


def _log_hazard_errors(
    problem: Problem, fitted: Unpenalized, block: Array, strata: Array, times: Array
) -> Array:
    """The standard error of each new row's log cumulative hazard (Tsiatis 1981)."""
    assert isinstance(problem.loss, PartialLikelihood)
    baseline, hessian = Baseline(problem.loss, fitted.eta), problem.loss.hessian(fitted.eta)
    steps, errors = hessian.sets.mass / hessian.totals, np.empty((strata.size, times.size))
    parts = np.vstack([steps, steps / hessian.totals, hessian.means(fitted.basis) * steps])
    for stratum in np.unique(strata):
        sums, rows = baseline.cumulative(parts, np.array([stratum]), times)[:, 0], strata == stratum
        hazard = np.where(sums[0] > 0, sums[0], np.inf)
        own, typical = block[rows] @ fitted.inverse.root, sums[2:] / hazard
        distance = np.sum(own**2, axis=1)[:, None] - 2 * own @ typical + np.sum(typical**2, axis=0)
        errors[rows] = np.sqrt((sums[1] / hazard**2 + np.abs(distance)) / problem.weighting.total)
    return errors


def _full_model(fit: Fit) -> tuple[Problem, Unpenalized | None, str]:
    """The fit that gives intervals, if one can, and a sentence that says which, or why not."""
    request, problem = make_request(fit), model_problem(fit._model)
    if np.ptp(problem.weights) > 0:
        return problem, None, "There are no intervals: with weights their coverage is not known."
    method, reason = auto.choose(request)
    if method not in (exact.METHOD, firth.METHOD):
        return problem, None, f"There are no intervals, because {reason}."
    if method is exact.METHOD:
        fitted = fit_unpenalized(problem, problem.usable)
    else:
        fitted = fit_firth(problem, problem.usable)[0]
    sentence = (
        f"The intervals cover the true curve at each time. They come from {method.description} to "
        "every column, on the scale of the log cumulative hazard, and are widened if need be to "
        "hold the estimate."
    )
    return problem, fitted, sentence


def _check_times(times: Data, y: Array) -> Array:
    if times is None:
        return np.unique(y[:, STOP])
    values = as_times("times", np.atleast_1d(times))
    if values.size == 0 or np.any(values < 0):
        raise InputError("times must be one or more finite numbers, none of them negative")
    return values


def survival(
    fit: Fit,
    new: Data,
    times: Data = None,
    *,
    level: float = 0.95,
    strata: Data = None,
    offset: Data = None,
) -> Survival:
    """The chance that each of the `new` rows survives past each time.

    The estimate is the fit's own. Intervals are given where events are enough for an unpenalized
    fit, and the summary says when they are not.

    Args:
        fit: A fit with `family="cox"`.
        new: Data of the form that was fitted.
        times: By default, every time in the data.
        level: The confidence level.
        strata: Each new row's stratum, unless the fit named a column that `new` has.
        offset: As in `Fit.predict`.

    Examples:
        >>> import penci
        >>> frame = penci.datasets.trial()
        >>> fit = penci.fit("Surv(months, died) ~ treated + age + stage", frame, family="cox")
        >>> penci.survival(fit, frame.head(2), times=[12, 24]).curves.shape
        (2, 2)
    """
    if not isinstance(fit, Fit) or not fit._model.design.family.takes_times:
        raise InputError('survival needs the result of penci.fit with family="cox"')
    model, design, level = fit._model, fit._model.design, check_level(level)
    design.check_unchanged()
    times, matrix = _check_times(times, design.y), new_matrix(design, new)
    if (count := matrix.shape[0]) == 0:
        raise InputError("new has no rows")
    require_memory(8 * count * times.size, "These curves", "pass fewer times")
    codes, shift = (
        new_strata(design, new, strata, count),
        new_offset(design, new, {"offset": offset}, count),
    )
    loss: Any = model.full.loss
    trained = as_matrix(design.X).combine(fit._columns, fit._values) + design.offset
    asked, times = times, matched(times, design.y[:, STOP])
    hazard = Baseline(loss, trained).hazard(
        fit.predict(new, kind="link", offset=offset), codes, times
    )
    values = {"estimate": np.exp(-hazard)}
    values |= {
        name: np.full(hazard.shape, np.nan) for name in ("std_error", "conf_low", "conf_high")
    }

    problem, fitted, sentence = _full_model(fit)
    if fitted is not None:
        block = (
            as_matrix(matrix, problem.matrix.center, problem.matrix.unit).block(problem.usable).T
        )
        bias = 0.0
        if fitted.coef.size * _PLAIN_EVENTS > problem.effective_size:
            bias = loss.risk_set_bias(fitted.basis, fitted.eta) / problem.n
        full = Baseline(loss, fitted.eta, bias).hazard(block @ fitted.coef + shift, codes, times)
        errors = _log_hazard_errors(problem, fitted, block, codes, times)
        ratio = np.exp(np.minimum(special.ndtri((1 + level) / 2) * errors, 300.0))
        values["std_error"] = np.exp(-full) * full * errors
        values["conf_low"] = np.exp(-np.maximum(full * ratio, hazard))
        values["conf_high"] = np.exp(-np.minimum(full / ratio, hazard))
    notes = [sentence, *_edge_notes(design.y, codes, times, hazard), *fit.notes]
    return Survival(asked, level, tuple(notes), new_labels(new, count), values, fit)


def _edge_notes(y: Array, codes: Array, times: Array, hazard: Array) -> list[str]:
    last = min(y[y[:, STRATUM] == code, STOP].max() for code in np.unique(codes))
    notes = ["Before the first event a curve is exactly 1."] * bool((hazard == 0).any())
    if (late := times[times > last]).size:
        notes.append(
            f"Follow-up ends at {last:g}, so at {listing(f'{time:g}' for time in late)} the curve "
            "only repeats its last value."
        )
    return notes
