"""`penci.survival`: survival curves from a Cox model, by Breslow's (1972) baseline hazard."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from penci._errors import Doubt, InputError, check_level, listing, warn
from penci._memory import require_memory
from penci._types import Array, Data
from penci.design.design import Design
from penci.design.new_data import new_labels, new_matrix, new_offset, new_strata
from penci.design.times import as_times, matched
from penci.families.cox import PartialLikelihood
from penci.families.times import STOP, STRATUM
from penci.fitting import describe
from penci.fitting.pilot import model_problem
from penci.fitting.results import Fit
from penci.fitting.saved import SavedFit
from penci.inference.core.influence import t_quantile
from penci.inference.core.request import FEWEST_CLUSTERS, Request, make_request
from penci.inference.model import auto, exact, firth
from penci.inference.survival.baseline import Baseline, HazardErrors
from penci.report import curves
from penci.report.page import Page
from penci.report.result import SHOWN_ROWS, Result
from penci.solver.firth import fit_firth
from penci.solver.matrix.moments import as_matrix
from penci.solver.unpenalized import fit_unpenalized

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES = 8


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
    _own: Array
    _fit: Fit

    @property
    def curves(self) -> pd.DataFrame:
        """The fit's own chance of surviving past each time, with a row for each of the new rows."""
        return pd.DataFrame(self._own, self._labels, pd.Index(self.times, name="time"), copy=True)

    def tidy(self) -> pd.DataFrame:
        """Indexed by row and time: estimate, std_error, conf_low, conf_high.

        Where there are intervals, the estimate is the one that they are drawn about, which is not
        shrunk. Elsewhere it is the fit's own.
        """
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


def _stranded(request: Request, codes: Array) -> Array:
    """Which new rows are in a stratum with too few clusters to show how its baseline varies."""
    if (clusters := request.clusters) is None:
        return np.zeros(codes.size, dtype=bool)
    pairs = np.unique(np.column_stack([request.design.y[:, STRATUM], clusters]), axis=0)
    return np.bincount(pairs[:, 0].astype(int))[codes.astype(int)] < FEWEST_CLUSTERS


def _with_intervals(
    request: Request, matrix: Any, shift: Array, codes: Array, times: Array
) -> tuple[dict[str, Array], list[str]]:
    """Curves with intervals, if an unpenalized fit can give them; and notes on how, or why not."""
    problem, (method, reason) = model_problem(request.model), auto.choose(request)
    if method not in (exact.METHOD, firth.FOR_COX):
        return {}, [f"There are no intervals, because {reason}."]
    loss, bias = problem.loss, np.zeros(1)
    assert isinstance(loss, PartialLikelihood)
    if method is exact.METHOD:
        fitted = fit_unpenalized(problem, problem.usable)
    else:
        fitted = fit_firth(problem, problem.usable, feedback=True)[0]
        bias = loss.risk_set_bias(fitted.basis, fitted.eta) / problem.effective_subjects
    block = as_matrix(matrix, problem.matrix.center, problem.matrix.unit).block(problem.usable).T
    baseline = Baseline(loss, fitted.eta, bias)
    hazard = baseline.hazard(block @ fitted.coef + shift, codes, times)
    variance = HazardErrors(request, problem, fitted, baseline)
    errors, df = variance.at(block, codes, times)
    errors[hazard == 0] = 0.0
    errors[stranded := _stranded(request, codes)] = np.nan
    ratio = np.exp(np.minimum(t_quantile(1 - request.level, df)[:, None] * errors, 300.0))
    values = {"estimate": np.exp(-hazard), "std_error": np.exp(-hazard) * hazard * errors}
    values |= {"conf_low": np.exp(-hazard * ratio), "conf_high": np.exp(-hazard / ratio)}
    notes = [
        f"The intervals cover the true curve at each time. They come from {method.description}, "
        "with every column, on the scale of the log cumulative hazard."
        + f" The errors are {request.errors}."
        * variance.is_robust
    ]
    if request.fit.lam > 0 or method is not exact.METHOD:
        notes.append("The estimates come from there too. The fit's own curves are in .curves.")
    if stranded.any():
        notes.append(
            Doubt(
                f"A stratum with fewer than {FEWEST_CLUSTERS} clusters cannot show how its "
                "baseline hazard varies between them, so its curves have no intervals."
            )
        )
    return values, notes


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
    cluster: Data = None,
) -> Survival:
    """The chance that each of the `new` rows survives past each time.

    Intervals are given where events are enough for an unpenalized fit, and the summary says when
    they are not. They allow for the fit's clusters and weights.

    Args:
        fit: A fit with `family="cox"`.
        new: Data of the form that was fitted.
        times: By default, every time in the data.
        level: The confidence level.
        strata: Each new row's stratum, unless the fit named a column that `new` has.
        offset: As in `Fit.predict`.
        cluster: As in `penci.confint`.

    Examples:
        >>> import penci
        >>> frame = penci.datasets.trial()
        >>> fit = penci.fit("Surv(months, died) ~ treated + age + stage", frame, family="cox")
        >>> penci.survival(fit, frame.head(2), times=[12, 24]).curves.shape
        (2, 2)
    """
    if isinstance(fit, SavedFit) and fit.family == "cox":
        raise InputError(
            "a saved Cox fit has no baseline hazard, so it gives no curves; predict gives its "
            "relative hazards, and penci.survival takes the fit before it is saved"
        )
    if not isinstance(fit, Fit) or not fit._model.design.family.has_risk_sets:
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
    request = make_request(fit, level=level, cluster=cluster)
    values, notes = _with_intervals(request, matrix, shift, codes, times)
    warn(notes)
    blank = dict.fromkeys(("std_error", "conf_low", "conf_high"), np.full(hazard.shape, np.nan))
    values = values or {"estimate": np.exp(-hazard)} | blank
    notes += [*_edge_notes(design, codes, times, hazard), *fit.notes]
    labels = new_labels(new, count)
    return Survival(asked, level, tuple(notes), labels, values, np.exp(-hazard), fit)


def _edge_notes(design: Design, codes: Array, times: Array, hazard: Array) -> list[str]:
    notes = ["Before the first event a curve is exactly 1."] * bool((hazard == 0).any())
    for code in np.unique(codes):
        last = design.y[design.y[:, STRATUM] == code, STOP].max()
        where = f" in the stratum {design.strata[int(code)]!r}" if design.strata else ""
        if (late := times[times > last]).size:
            notes.append(
                f"Follow-up{where} ends at {last:g}, so at "
                f"{listing(f'{time:g}' for time in late)} the curve only repeats its last value."
            )
    return notes
