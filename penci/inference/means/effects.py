"""`penci.effects`: what a variable does, through all of the columns that it is in.

An effect is the mean, over the training rows, of the change in a row's prediction as the variable
goes from a reference to another value. On the link's scale that is a linear combination of the
coefficients. On the response's it is nearly one, and its error is by the delta method.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, product
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from penci._errors import Doubt, InputError, check_choice, check_flag, listing, warn
from penci._memory import fits_in_memory
from penci._parallel import blas_threads
from penci._types import Array, Assumption, Covariance, Data, MethodName
from penci.design.design import Design
from penci.design.variables import Variables
from penci.fitting.results import Fit, has_copies
from penci.inference.core.request import Request, make_request
from penci.inference.means.combinations import Combiner, check_method, combiners
from penci.inference.model.wide import nodewise
from penci.inference.pooling.copies import over_copies
from penci.inference.pooling.effects import pool_effects
from penci.inference.reporting import shorter_notes
from penci.inference.row_check import row_shares
from penci.inference.stacked import on_means
from penci.inference.treatment.constants import MOST_ARMS
from penci.inference.treatment.overlap import comparison_doubts
from penci.inference.treatment.reading import floats_needed, read_sample
from penci.report import curves, forest
from penci.report.page import Page
from penci.report.result import SHOWN_ROWS, Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A curve has this many points, between these quantiles of the variable.
_POINTS, _RANGE = 41, (0.01, 0.99)
_STEP = 1e-5


@dataclass(frozen=True, eq=False, repr=False)
class Effects(Result):
    """A variable's effects against a reference value. Made by `penci.effects`.

    Attributes:
        term: The variable.
        reference: The value that the others are compared with.
        level: The confidence level.
        notes: Everything that `summary()` says below its table.
    """

    term: str
    reference: Any
    level: float
    notes: tuple[str, ...]
    _table: pd.DataFrame
    _words: Page
    _measure: str
    _is_ratio: bool
    _is_curve: bool
    _designs: tuple[Design, ...]
    #: The degrees of freedom, if the intervals can be pooled with those of other data.
    _df: Array | None
    _method: str
    _question: "Question"
    #: Gives the question, with any defaults taken from the rows that it is given.
    _ask: Callable[[Variables], "Question"]
    #: Answers a question by the method that it is given.
    _again: Callable[["Question", str], "Effects"]

    def tidy(self) -> pd.DataFrame:
        """Indexed by the variable's value, after any class, group or fixed value: estimate,
        std_error, conf_low, conf_high, p_value. Of a ratio, std_error is that of the logarithm."""
        return self._table.copy()

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw a curve with its band, or the comparisons."""
        title = self._words.title
        if self._is_curve:
            return curves.with_bands(
                self._table, (title, self.term, self._measure), self._is_ratio, ax
            )
        return forest.forest(self._table, title, self._measure, ax, ratios=self._is_ratio)

    def _page(self) -> Page:
        table, notes = self._table, self.notes
        if len(table) > SHOWN_ROWS:
            values = table.index.unique(self.term)
            count = max(min(9, SHOWN_ROWS * values.size // len(table)), 1)
            shown = values[np.unique(np.linspace(0, values.size - 1, count).round().astype(int))]
            table = table[table.index.isin(shown, level=self.term)]
            notes = (
                f"Showing {len(table)} of {len(self._table)} rows; tidy() has them all.",
                *notes,
            )
        return replace(self._words, table=table, notes=notes)


@dataclass(frozen=True)
class Question:
    """The values of `term` to compare with `reference`, within each level of `by`, at each
    combination of the values of other variables that are `fixed`."""

    term: str
    values: list[Any]
    reference: Any
    by: str | None
    fixed: dict[str, list[Any]]
    on_response: bool


def _as_values(given: Any) -> list[Any]:
    values = [given] if np.ndim(given) == 0 and not isinstance(given, range) else list(given)
    if not values:
        raise InputError("at is empty; give at least one value")
    return values


def _question(
    term: Any, at: Any, reference: Any, by: Any, on_response: bool, variables: Variables
) -> Question:
    term = variables.find("term", term)
    given = at if isinstance(at, Mapping) else {} if at is None else {term: at}
    named = {variables.find("at", name): _as_values(values) for name, values in given.items()}
    fixed = {
        name: [variables.checked("at", name, v) for v in values] for name, values in named.items()
    }
    levels, column = variables.levels(term), variables.frame[term]
    if reference is None:
        reference = levels[0] if levels else float(column.median())
    reference = variables.checked("reference", term, reference)
    if term not in fixed and levels:
        fixed[term] = [level for level in levels if level != reference] or levels
    elif term not in fixed:
        ends = np.quantile(column.to_numpy(float), _RANGE)
        fixed[term] = np.linspace(ends[0], ends[1], _POINTS).tolist()
    by = None if by is None else variables.find("by", by)
    if by in fixed or (by is not None and variables.levels(by) is None):
        raise InputError(
            f"by needs another variable, with few values; to fix {by}, pass at={{{by!r}: [...]}}"
        )
    return Question(term, fixed.pop(term), reference, by, fixed, on_response)


def _average(
    combiner: Combiner, X: Array, offset: Array, shares: Array, on_response: bool
) -> tuple[Array, Array]:
    """For each linear predictor, the rows' mean prediction as a constant plus weights on the
    coefficients. On the response's scale that holds near the method's own estimates."""
    layers = combiner.design.layers
    if not on_response:
        return np.full(layers, shares @ offset), combiner.weights((shares @ X)[None])[0]
    mean, coef, base = combiner.design.base.family.mean, combiner.coef, combiner.design.base
    levels = coef[combiner.design.names.intercepts if layers > 1 else [-1]]
    eta = X @ coef[: layers * base.p].reshape(layers, -1).T + levels + offset[:, None]
    gradient = np.zeros((layers, coef.size))
    for layer, step in enumerate(_STEP * np.eye(layers)):
        slopes = shares * ((mean(eta + step) - mean(eta - step)) / (2 * _STEP)).T
        gradient += combiner.weights(slopes @ X, slopes.sum(axis=1))[:, layer]
    return shares @ mean(eta) - gradient @ coef, gradient


def _comparisons(
    combiner: Combiner, question: Question
) -> Iterator[tuple[tuple[Any, ...], Array, Array]]:
    """Each one's label, constants and weights."""
    base = combiner.request.fit._model.design.base  # in which rates are still rates
    variables, weights = Variables.of(base), base.weights
    if base.weighting.kind == "precision":  # a precise row stands for no more people than another
        weights = np.ones(base.n) if base.weighting.counts is None else base.weighting.counts
    groups: dict[tuple[Any, ...], Array] = {(): weights}
    if (by := question.by) is not None:
        groups = {
            (k,): weights * (variables.frame[by] == k).to_numpy()
            for k in variables.levels(by) or ()
        }
    for (group, shares), others in product(groups.items(), product(*question.fixed.values())):
        setting = dict(zip(question.fixed, others, strict=True))
        before, *after = (
            _average(
                combiner,
                *variables.at(setting | {question.term: value}),
                shares / shares.sum(),
                question.on_response,
            )
            for value in (question.reference, *question.values)
        )
        for value, (constant, gradient) in zip(question.values, after, strict=True):
            change = gradient - before[1]
            change[np.abs(change) <= 1e-12 * np.abs(gradient)] = 0.0
            yield (*group, *others, value), constant - before[0], change


def _setting(term: str, value: Any) -> str:
    return f"{term} = {value:.4g}" if isinstance(value, float) else f"{term} = {value}"


def _table(combiner: Combiner, question: Question) -> tuple[pd.DataFrame, list[str], Array]:
    labels, constants, weights = zip(*_comparisons(combiner, question), strict=True)
    names, classes = (
        [*[question.by] * (question.by is not None), *question.fixed, question.term],
        slice(None),
    )
    if (layers := combiner.design.layers) > 1:
        classes = slice(int(not question.on_response), None)  # the first is the reference
        labels = tuple(
            (k, *label) for k in (combiner.design.classes or ())[classes] for label in labels
        )
    shift = np.array(constants).T[classes].ravel()
    words = [" ".join([*map(str, k[:-1]), _setting(question.term, k[-1])]) for k in labels]
    influence = combiner.estimates(
        np.swapaxes(weights, 0, 1)[classes].reshape(shift.size, -1), words
    )
    bounds = replace(influence, estimate=influence.estimate + shift).bounds(
        np.arange(shift.size), **combiner.request.confidence
    )
    table = bounds.table([""] * shift.size)
    is_fixed = (bounds.std_error == 0) & (combiner.request.model.options.equalities is not None)
    table.loc[is_fixed, "p_value"] = np.nan
    table.index = pd.MultiIndex.from_tuples(labels, names=["class"] * (layers > 1) + names)
    notes = list(influence.notes)
    if combiner.request.robust:
        notes += row_shares(combiner.request, influence, words, bounds.low < bounds.high).doubts()
    notes += ["A p-value is NA if the equalities fix the effect."] * bool(is_fixed.any())
    if combiner.method is nodewise.METHOD:
        own = combiner.design.base.names.find("term", [question.term])
        advice = f" For the safest intervals, name the terms of {question.term} in keep."
        is_kept = bool(np.isin(own, combiner.request.model.options.kept).all())
        notes.append("These assume that few coefficients are large." + advice * (not is_kept))
    notes += shorter_notes(combiner.request, combiner.method)
    is_sparse = combiner.method.term_by_term or influence.fragility is not None
    return table, notes, combiner.request.complete_df(influence.df, is_sparse)


def _require_one_stratum(design: Design, question: Question) -> None:
    """Each stratum has a baseline hazard of its own, so no ratio compares two of them."""
    if not design.outline.finds("strata", design.encoder):
        return
    if design.frame is None or question.term not in design.frame:
        return
    rows, term = design.frame.iloc[design.rows], question.term
    kind = rows[term].dtype if rows[term].dtype == "category" else None
    first, *others = (
        design.outline.values(
            "strata", design.encoder, rows.assign(**{term: pd.Series(value, rows.index, kind)})
        ).astype(object)
        for value in (question.reference, *question.values)
    )
    if not all(map(first.equals, others)):
        raise InputError(
            f"a change in {term} moves a row to another stratum, so it has no hazard ratio; "
            "compare their curves with penci.survival"
        )


def _extrapolation_doubts(variables: Variables, question: Question) -> list[str]:
    column = variables.frame[question.term]
    if isinstance(column.dtype, pd.CategoricalDtype):
        return []
    low, high = float(column.min()), float(column.max())
    beyond = [f"{v:g}" for v in (question.reference, *question.values) if not low <= v <= high]
    note = f"{question.term} runs from {low:g} to {high:g}, so {listing(beyond)} is extrapolated."
    return [Doubt(note)] * bool(beyond)


def _overlap_doubts(request: Request, variables: Variables, question: Question) -> list[str]:
    """For a variable with a few levels: whether the rows at each are like those at the others."""
    levels, compared = variables.levels(question.term) or [], (question.reference, *question.values)
    if not (1 < len(levels) <= MOST_ARMS and all(value in levels for value in compared)):
        return []
    design = request.fit._model.design.base
    if not fits_in_memory(floats_needed(design)):
        return ["The data are too large for a check of overlap."]
    design = replace(design, clusters=request.design.base.clusters)
    column = variables.frame[question.term]
    sample = read_sample(design, request.fit._model.options, question.term, column)
    return comparison_doubts(sample, question.term, compared)


def effects(
    fit: Fit,
    term: str | int,
    at: Any = None,
    reference: Any = None,
    *,
    by: str | None = None,
    scale: Literal["link", "response"] = "link",
    exponentiate: bool = False,
    method: MethodName = "auto",
    assume: Assumption | None = None,
    level: float = 0.95,
    simultaneous: bool = False,
    cov: Covariance = "robust",
    cluster: Data = None,
    seed: int = 0,
    n_jobs: int | None = None,
) -> Effects:
    """A variable's effect in the full model, through its splines, powers and interactions.

    Each row's other variables stay as they are, and the rows' effects are averaged. For a variable
    with a few levels, it warns if many rows have none like them at another. For the effect of a
    treatment, see `penci.treatment_effect`.

    Args:
        fit: The result of `penci.fit`.
        term: A variable of the data, such as "age" for a fit with `ns(age, 3)`.
        at: The values to compare with the reference: by default its other levels, or a grid for a
            curve. A dict can fix other variables too, as in `{"age": 60, "bmi": [20, 30]}`.
        reference: By default its first level, or its median.
        by: A variable within each level of which the effect is wanted.
        scale: "link" for differences in the linear predictor, or "response" for those in the mean,
            such as an average risk difference.
        exponentiate: Report the link's differences as odds, rate or hazard ratios.
        method: "auto", "exact", "firth", "bias-reduced" or "nodewise", as in `penci.confint`. For
            differences in the linear predictor, also "vandegeer2014" or "double-selection".
        assume: "sparse" for shorter intervals, which hold only if few coefficients are nonzero.
        level: As in `penci.confint`, like the options below.
        simultaneous: Make the level hold for the whole curve at once.

    Examples:
        >>> import penci
        >>> frame = penci.datasets.trial()
        >>> fit = penci.fit("died ~ ns(age, 3) + treated", frame, family="binomial")
        >>> ratio = penci.effects(fit, "age", at=70, reference=50, exponentiate=True)
        >>> ratio.tidy()[["estimate", "conf_low", "conf_high"]].round(2).values.tolist()
        [[1.52, 0.98, 2.37]]
    """
    if has_copies(fit):
        return over_copies(effects, locals(), pool_effects)
    request = make_request(
        fit,
        level=level,
        simultaneous=simultaneous,
        cov=cov,
        cluster=cluster,
        assume=assume,
        seed=seed,
        n_jobs=n_jobs,
    )
    design, family = request.design, request.design.family
    on_response = check_choice("scale", scale, ("link", "response")) == "response"
    if check_flag("exponentiate", exponentiate) and (family.ratio is None or on_response):
        raise InputError('exponentiate gives odds, rate or hazard ratios, on scale="link"')
    if on_response and family.takes_times:
        raise InputError('a Cox model has no mean; use scale="link", or penci.survival')
    ask = partial(_question, term, at, reference, by, on_response and not family.is_quadratic)
    question = ask(Variables.of(design.base))
    _require_one_stratum(design, question)
    check_method(method, "a mean" if question.on_response else None)
    return _effects(request, ask, on_response, exponentiate, question, method)


def _effects(
    request: Request,
    ask: Callable[[Variables], Question],
    on_response: bool,
    exponentiate: bool,
    question: Question,
    method: str,
) -> Effects:
    fit, design, family = request.fit, request.design, request.design.family
    variables, simultaneous = Variables.of(design.base), request.simultaneous
    with blas_threads(request.n_jobs):
        parts = combiners(request, method)
        tables, notes, df = zip(*(_table(part, question) for part in parts.values()), strict=True)
    table = tables[0] if None in parts else pd.concat(tables, keys=parts, names=["response"])
    table.index = table.index if table.index.nlevels > 1 else table.index.get_level_values(0)
    measure = (
        f"difference in {family.mean_words}"
        if on_response or not family.ratio
        else f"log {family.ratio}"
    )
    if exponentiate:
        with np.errstate(over="ignore"):
            measure, ends = str(family.ratio), ["estimate", "conf_low", "conf_high"]
            table[ends] = np.exp(table[ends])
    first, against = next(iter(parts.values())), _setting(question.term, question.reference)
    together = "Together, the intervals cover" if simultaneous else "Each interval covers"
    lead = (
        f"{together} the {measure} against {against} in the full regression model, averaged over "
        f"the rows{f' at each level of {question.by}' * (question.by is not None)}.",
        *first.sentences,
    )
    doubts = (
        *_extrapolation_doubts(variables, question),
        *_overlap_doubts(request, variables, question),
    )
    said = (*doubts, *chain(*notes), *first.notes)
    said = tuple(dict.fromkeys(on_means(said) if on_response else said))
    warn(note for note in said if note not in fit.notes)
    kind = "simultaneous intervals" if simultaneous else "intervals"
    title = f"Effect on {design.response}, against {against}: {100 * request.level:g}% {kind}"
    words = Page(title, lead, table, methods=lead, facts=fit._facts | {"Seed": request.seed})
    is_curve = variables.levels(question.term) is None and len(question.values) > 8
    return Effects(
        question.term,
        question.reference,
        request.level,
        said,
        table,
        words,
        measure,
        exponentiate,
        is_curve,
        (design,),
        None if simultaneous else np.concatenate(df),
        first.method.name,
        question,
        ask,
        partial(_effects, request, ask, on_response, exponentiate),
    )
