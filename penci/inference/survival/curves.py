"""`penci.survival`: survival curves from a Cox model, by Breslow's (1972) baseline hazard."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from penci._errors import Doubt, InputError, check_level, warn
from penci._memory import require_memory
from penci._parallel import blas_threads
from penci._types import Array, Data
from penci.design.design import Design
from penci.design.new_data import new_labels, new_matrix, new_offset, new_strata
from penci.design.times import matched, wanted_times
from penci.families.cox import PartialLikelihood
from penci.families.times import STOP, STRATUM
from penci.fitting import describe
from penci.fitting.baseline import BaselineHazard
from penci.fitting.pilot import model_problem
from penci.fitting.results import Fit, has_copies
from penci.fitting.saved import SavedFit, require_baseline
from penci.inference.average import posterior as average
from penci.inference.core.influence import t_quantile
from penci.inference.core.method import Method
from penci.inference.core.request import FEWEST_CLUSTERS, Request, make_request
from penci.inference.methods import METHODS
from penci.inference.model import auto, exact, firth
from penci.inference.pooling.agreement import NewRows
from penci.inference.pooling.copies import over_copies
from penci.inference.pooling.curves import pool_curves
from penci.inference.pooling.rubin import Normal
from penci.inference.survival.baseline import Baseline, HazardErrors
from penci.inference.survival.on_average import log_hazards
from penci.report import curves
from penci.report.page import Page
from penci.report.result import SHOWN_ROWS, Result
from penci.solver.firth import fit_firth
from penci.solver.matrix.moments import as_matrix
from penci.solver.unpenalized import fit_unpenalized

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES = 8

_TITLE = "Survival curves for "
_IN_TITLE = ", with intervals that hold on average over new rows"
_VAGUE = f"Most of these intervals span nearly the whole range from 0 to 1. {average.REMEDY}"
_NONE_FOR_EACH = (
    'These curves have no intervals that hold for each row. covers="average" gives intervals whose '
    "level holds on average over new rows."
)


@dataclass(frozen=True, eq=False, repr=False)
class Survival(Result):
    """Survival curves. Made by `penci.survival`.

    Attributes:
        times: Where they are evaluated.
        level: The confidence level, which holds at each time on its own.
        notes: Everything that `summary()` says below its table.
        covers: "each" if the level holds for each row, or "average" if over new rows.
    """

    times: Array
    level: float
    notes: tuple[str, ...]
    _rows: NewRows
    #: The logarithm of the cumulative hazard, by row and time; and `_own` that of the fit itself.
    _log_hazard: Normal
    _own: Array
    _words: Page
    _designs: tuple[Design, ...]
    _method: str
    _has_default_times: bool
    #: Gives the same curves at the times, and by the method, that it is given; unless they are a
    #: loaded fit's.
    _again: Callable[[Array, str], "Survival"] | None
    covers: str = "each"

    @property
    def _labels(self) -> pd.Index:
        return self._rows.labels

    @cached_property
    def _values(self) -> dict[str, Array]:
        hazard, errors = np.exp(self._log_hazard.estimate), self._log_hazard.std_error
        ratio = np.exp(np.minimum(t_quantile(1 - self.level, self._log_hazard.df) * errors, 300.0))
        values = {"estimate": np.exp(-hazard), "std_error": np.exp(-hazard) * hazard * errors}
        return values | {"conf_low": np.exp(-hazard * ratio), "conf_high": np.exp(-hazard / ratio)}

    @property
    def curves(self) -> pd.DataFrame:
        """The fit's own chance of surviving past each time, with a row for each of the new rows."""
        times = pd.Index(self.times, name="time")
        return pd.DataFrame(np.exp(-np.exp(self._own)), self._labels, times)

    def tidy(self) -> pd.DataFrame:
        """Indexed by row and time: estimate, std_error, conf_low, conf_high.

        Where there are intervals, the estimate is the one that they are drawn about, which is not
        shrunk unless `covers="average"`. Elsewhere it is the fit's own.
        """
        index = pd.MultiIndex.from_product([self._labels, self.times], names=["row", "time"])
        return pd.DataFrame({name: values.ravel() for name, values in self._values.items()}, index)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the curves with their intervals; of many, the first eight."""
        shown = {name: values[:_MOST_CURVES] for name, values in self._values.items()}
        title = "Survival"
        if np.isfinite(shown["conf_low"]).any():
            title += f", with {100 * self.level:g}% intervals at each time"
            title += average.IN_TITLE * (self.covers == "average")
        response = self._words.title.removeprefix(_TITLE).removesuffix(_IN_TITLE)
        labels = title, response, "chance of surviving"
        return curves.steps(self.times, shown, self._labels[:_MOST_CURVES], labels, ax)

    def _page(self) -> Page:
        rows = self._labels[: SHOWN_ROWS // 5]
        at = np.unique(np.linspace(0, self.times.size - 1, SHOWN_ROWS // len(rows)).round())
        places = (np.arange(len(rows))[:, None] * self.times.size + at).astype(int).ravel()
        table = self.tidy()
        trimmed = [f"Showing {places.size} of {len(table):,} rows; tidy() has them all."]
        return replace(
            self._words,
            table=table.iloc[places].dropna(axis=1, how="all"),
            notes=(*trimmed * (places.size < len(table)), *self.notes),
        )


@dataclass(frozen=True, eq=False)
class _Question:
    """New rows: as given, in the design's columns, and with their strata and own predictor."""

    rows: NewRows
    matrix: Any
    codes: Array
    eta: Array
    has_default_times: bool
    covers: str


def _logarithm(hazard: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(hazard)


def _stranded(request: Request, codes: Array) -> Array:
    """Which new rows are in a stratum with too few clusters to show how its baseline varies."""
    if (clusters := request.clusters) is None:
        return np.zeros(codes.size, dtype=bool)
    pairs = np.unique(np.column_stack([request.design.y[:, STRATUM], clusters]), axis=0)
    return np.bincount(pairs[:, 0].astype(int))[codes.astype(int)] < FEWEST_CLUSTERS


def _blank_stranded(request: Request, codes: Array, errors: Array) -> list[str]:
    """Take away those rows' errors, and say so."""
    errors[stranded := _stranded(request, codes)] = np.nan
    note = (
        f"A stratum with fewer than {FEWEST_CLUSTERS} clusters cannot show how its baseline hazard "
        "varies between them, so its curves have no intervals."
    )
    return [Doubt(note)] if stranded.any() else []


def _with_intervals(
    request: Request, method: Method, question: _Question, times: Array
) -> tuple[Normal, list[str]]:
    """The log cumulative hazards of an unpenalized fit, and notes on how they were found."""
    problem, matrix, codes = model_problem(request.model), question.matrix, question.codes
    loss, bias = problem.loss, np.zeros(1)
    assert isinstance(loss, PartialLikelihood)
    if method is exact.METHOD:
        fitted = fit_unpenalized(problem, problem.usable)
    else:
        fitted = fit_firth(problem, problem.usable, feedback=True)[0]
        bias = loss.risk_set_bias(fitted.basis, fitted.eta) / problem.effective_subjects
    block = as_matrix(matrix, problem.matrix.center, problem.matrix.unit).block(problem.usable).T
    baseline = Baseline(loss, fitted.eta, bias)
    hazard = baseline.hazard(block @ fitted.coef + question.rows.offset, codes, times)
    variance = HazardErrors(request, problem, fitted, baseline)
    errors, df = variance.at(block, codes, times)
    errors[hazard == 0] = 0.0
    notes = [
        f"The intervals cover the true curve at each time. They come from {method.description}, "
        "with every column, on the scale of the log cumulative hazard."
        + f" The errors are {request.errors}."
        * variance.is_robust
    ]
    if request.fit.lam > 0 or method is not exact.METHOD:
        notes.append("The estimates come from there too. The fit's own curves are in .curves.")
    notes += [average.NOT_SHRUNK] * (question.covers == "average")
    notes += _blank_stranded(request, codes, errors)
    return Normal(_logarithm(hazard), errors, df[:, None]), notes


def _on_average(
    request: Request, loss: PartialLikelihood, question: _Question, times: Array
) -> tuple[Normal, list[str]]:
    """The same from the posterior."""
    matrix, rows, codes = question.matrix, question.rows, question.codes
    with blas_threads(request.n_jobs):
        posterior = average.Posterior.of(request)
        estimate, errors = log_hazards(posterior, loss, matrix, rows.offset, codes, times)
    notes = [
        f"{average.method_sentence(request)} Each draw has its own baseline hazard (Breslow 1972), "
        "whose noise is allowed for.",
        "The estimates come from there too. The fit's own curves are in .curves.",
        *posterior.notes(matrix, rows.labels),
        *average.unknown_doubts(rows.labels[np.isinf(errors).any(axis=1)]),
        *_blank_stranded(request, codes, errors),
    ]
    return Normal(estimate, errors, np.full((codes.size, 1), np.inf)), notes


def _are_vague(log_hazard: Normal, level: float) -> bool:
    margin = t_quantile(1 - level, log_hazard.df) * log_hazard.std_error
    with np.errstate(all="ignore"):
        high, low = (np.exp(-np.exp(log_hazard.estimate + sign * margin)) for sign in (-1, 1))
    return bool(np.mean(high - low > average.NEARLY_ALL) > 0.5)


def _check_times(times: Data, known: Array) -> Array:
    if times is None:
        return np.unique(known)
    return wanted_times(times)


def survival(
    fit: Fit | SavedFit,
    new: Data,
    times: Data = None,
    *,
    level: float = 0.95,
    strata: Data = None,
    offset: Data = None,
    cluster: Data = None,
    covers: Literal["each", "average"] = "each",
    seed: int = 0,
) -> Survival:
    """The chance that each of the `new` rows survives past each time.

    Intervals for each row need events enough for an unpenalized fit. With fewer there is a warning,
    and only `covers="average"` gives intervals. Both allow for the fit's clusters and weights.

    Args:
        fit: A fit with `family="cox"`. A loaded one gives its curves, with no intervals.
        new: Data of the form that was fitted.
        times: By default, every time in the data; or for a loaded fit, that of every event.
        level: The confidence level.
        strata: Each new row's stratum, unless the fit named a column that `new` has.
        offset: As in `Fit.predict`.
        cluster: As in `penci.confint`.
        covers: As in `penci.predictions`.
        seed: For the draws that `covers="average"` makes.

    Examples:
        >>> import penci
        >>> frame = penci.datasets.trial()
        >>> fit = penci.fit("Surv(months, died) ~ treated + age + stage", frame, family="cox")
        >>> penci.survival(fit, frame.head(2), times=[12, 24]).curves.shape
        (2, 2)
    """
    if has_copies(fit):
        return over_copies(survival, locals(), pool_curves)
    if not isinstance(fit, Fit | SavedFit) or not fit._predictor.family.has_risk_sets:
        raise InputError('survival needs the result of penci.fit with family="cox"')
    predictor, baseline, level = fit._predictor, require_baseline(fit), check_level(level)
    known = fit._model.design.y[:, STOP] if isinstance(fit, Fit) else baseline.times
    asked, matrix = _check_times(times, known), new_matrix(predictor, new)
    if (count := matrix.shape[0]) == 0:
        raise InputError("new has no rows")
    require_memory(8 * count * asked.size, "These curves", "pass fewer times")
    codes = new_strata(baseline.strata, predictor.outline, predictor.encoder, new, strata, count)
    eta = fit.predict(new, kind="link", offset=offset)
    if isinstance(fit, SavedFit):
        if cluster is not None or covers != "each":
            raise InputError("a loaded fit gives no intervals, so it takes no cluster or covers")
        return _from_saved(fit, new_labels(new, count), eta, codes, asked, level)
    design = fit._model.design
    design.check_unchanged()
    rows = NewRows(
        new_labels(new, count),
        NewRows.values_of(design, new, matrix),
        new_offset(design, new, {"offset": offset}, count),
        [design.strata[int(code)] for code in codes] if design.strata else (),
    )
    request = make_request(fit, level=level, cluster=cluster, seed=seed)
    question = _Question(rows, matrix, codes, eta, times is None, average.check_covers(covers))
    return _survival(request, question, asked, "auto")


def _from_saved(
    fit: SavedFit, labels: pd.Index, eta: Array, codes: Array, asked: Array, level: float
) -> Survival:
    baseline, words = require_baseline(fit), fit._words
    own = baseline.at(eta, codes, times := matched(asked, baseline.times))
    notes = "These are the fit's own curves. A loaded fit holds no data to give intervals from."
    return Survival(
        times=asked,
        level=level,
        notes=(notes, *_edge_notes(baseline, codes, times, own)),
        _rows=NewRows(labels, None, np.zeros(eta.size)),
        _log_hazard=Normal(own, np.full(own.shape, np.nan), np.full((codes.size, 1), np.inf)),
        _own=own,
        _words=replace(words, title=_TITLE + fit._response, lead=words.lead[:-1]),
        _designs=(),
        _method="",
        _has_default_times=False,
        _again=None,
    )


def _survival(request: Request, question: _Question, asked: Array, name: str) -> Survival:
    fit, codes = request.fit, question.codes
    design, loss = fit._model.design, fit._model.full.loss
    assert isinstance(loss, PartialLikelihood)
    baseline, times = require_baseline(fit), matched(asked, design.y[:, STOP])
    require_memory(8 * codes.size * asked.size, "These curves", "pass fewer times")
    own = baseline.at(question.eta, codes, times)
    method, reason = auto.choose(request)
    is_average = question.covers == "average"
    if name == "auto" and is_average and average.would_shrink(request, method):
        name = average.NAME
    if name not in ("auto", method.name, average.NAME):
        method, reason = METHODS["model"][name], "another data set has too few events for them"
    if name == average.NAME:
        log_hazard, notes = _on_average(request, loss, question, times)
    elif method in (exact.METHOD, firth.FOR_COX):
        log_hazard, notes = _with_intervals(request, method, question, times)
        if not is_average and _are_vague(log_hazard, request.level):
            notes += [Doubt(_VAGUE)] * average.would_shrink(request, method)
    else:
        log_hazard = Normal(own, np.full(own.shape, np.nan), np.full((codes.size, 1), np.inf))
        notes = [f"There are no intervals, because {reason}."]
        notes += [Doubt(_NONE_FOR_EACH)] * average.would_shrink(request, method)
    warn(note for note in notes if note not in fit.notes)
    has_draws = name == average.NAME
    words = Page(
        title=_TITLE + design.response + _IN_TITLE * is_average,
        lead=(describe.data_sentence(design), fit._sentence),
        table=pd.DataFrame(),
        methods=(*fit._methods, notes[0], *[average.NOT_SHRUNK] * (average.NOT_SHRUNK in notes)),
        facts=fit._facts | ({"Seed": request.seed} if has_draws else {}),
    )
    return Survival(
        times=asked,
        level=request.level,
        notes=tuple(dict.fromkeys([*notes, *_edge_notes(baseline, codes, times, own), *fit.notes])),
        _rows=question.rows,
        _log_hazard=log_hazard,
        _own=own,
        _words=words,
        _designs=(design,),
        _method=name if has_draws else method.name,
        _has_default_times=question.has_default_times,
        _again=partial(_survival, request, question),
        covers=question.covers,
    )


def _edge_notes(baseline: BaselineHazard, codes: Array, times: Array, own: Array) -> list[str]:
    early = ["Before the first event a curve is exactly 1."] * bool(np.isneginf(own).any())
    return early + baseline.late_notes(codes, times)
