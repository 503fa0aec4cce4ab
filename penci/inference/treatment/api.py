"""`penci.treatment_effect`."""

from dataclasses import replace
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from penci._errors import (
    InputError,
    check_choice,
    check_count,
    check_flag,
    check_level,
    listing,
    warn,
)
from penci._parallel import blas_threads, check_jobs
from penci._types import Array, Assumption, Data
from penci.design.design import Design
from penci.design.times import matched, wanted_times
from penci.design.variables import Variables
from penci.families.times import STOP
from penci.fitting import describe
from penci.fitting.options import Options
from penci.fitting.resampling import deal_rows
from penci.fitting.results import Fit, check_fit, has_copies
from penci.inference.pooling.copies import over_copies
from penci.inference.treatment import comparisons, constants, diagnostics, reading, words
from penci.inference.treatment.analysis import Part, Question, analyse
from penci.inference.treatment.pooled import pool_treatment_effects
from penci.inference.treatment.results import Overlap, TreatmentEffect
from penci.inference.treatment.sample import Sample
from penci.report.page import Page

Scale = Literal["difference", "ratio", "odds-ratio"]


def _design(fit: Fit, cluster: Data) -> Design:
    """With one row for each observation, and rates as counts."""
    design = check_fit(fit)._model.design
    if design.layers > 1:
        raise InputError(
            "a treatment effect needs one response that is a number, an event, a count or a time; "
            "for several classes or responses, fit each on its own"
        )
    design = design if cluster is None else design.clustered(cluster)
    reading.require_one_row_each(design)
    return design.with_rates_as_counts().expanded()


def _measure(design: Design, times: Data, measure: str | None, scale: str) -> str:
    family = design.family
    if family.takes_times != (times is not None) or not (family.takes_times or measure is None):
        raise InputError(
            "a time to an event needs times=, at which to compare the risks"
            if family.takes_times
            else 'times and measure are for family="cox"'
        )
    if family.takes_times:
        is_risk = check_choice("measure", measure or "risk", ("risk", "rmst")) == "risk"
        found = "risk" if is_risk else "restricted mean time"
    elif family.has_log_link and design.offset.any():
        found = "rate"
    else:
        found = "probability" if family.takes_labels else "mean"
    if scale == "odds-ratio" and found not in ("risk", "probability"):
        raise InputError(f'a {found} has no odds; use scale="ratio" or scale="difference"')
    return found


def _sample(
    design: Design, options: Options, name: str, values: pd.Series, reference: Any
) -> tuple[Sample, bool]:
    """And whether the user chose its reference: here, in the formula, or by ordering the levels."""
    if name == design.response and name not in Variables.of(design).frame:
        raise InputError(f"{name} is the response, so it cannot be the treatment too")
    reference = reading.formula_reference(design, name, values) if reference is None else reference
    sample = reading.read_sample(design, options, name, values, reference)
    reading.require_strata_across_arms(design, name, sample)
    labels = list(map(str, sample.arms))
    return sample, reference is not None or (
        values.dtype == "category" and labels != sorted(labels)
    )


def _horizons(design: Design, times: Data) -> dict[float | None, float | None]:
    """Each time as it was asked for, with its value among the data's own."""
    if times is None:
        return {None: None}
    if not np.all((asked := wanted_times(times)) > 0):
        raise InputError("times must be above zero")
    return dict(zip(asked.tolist(), matched(asked, design.y[:, STOP]).tolist(), strict=True))


def _among(among: Any, name: str, arms: tuple[Any, ...]) -> int | None:
    is_word, named = isinstance(among, str), [str(arm).casefold() for arm in arms]
    if is_word and among == "all":
        return None
    if not (is_word and among == "treated"):
        try:
            return reading.find_level("among", name, among, list(arms))
        except InputError as error:
            raise InputError(f'{error}; it takes "all", "treated" or one of those') from None
    if among not in named and len(arms) > 2:
        raise InputError(
            f'{name} has {len(arms)} arms, so among="treated" is ambiguous; name one of '
            f"{listing(map(repr, arms), 12)} in among="
        )
    return named.index(among) if among in named else 1


def _subgroups(design: Design, by: Data, treatment: str) -> tuple[str | None, list[Any], Array]:
    if by is None:
        return None, [None], np.zeros(design.n, dtype=np.intp)
    name, values = reading.variable(design, "by", by)
    levels, codes = reading.grouped(values)
    if name in (treatment, design.response):
        raise InputError(f"by needs a baseline variable, and not {name} itself")
    if not 1 < len(levels) <= constants.MOST_GROUPS:
        raise InputError(
            f"by needs 2 to {constants.MOST_GROUPS} values, but {name} has {len(levels):,}; to use "
            "a number, cut it into groups"
        )
    return name, levels, codes


def _strata(design: Design, strata: Data, randomized: bool) -> tuple[str | None, Array | None]:
    if strata is None:
        return None, None
    if not randomized:
        raise InputError(
            "strata are those of a randomization, so they need randomized=True; otherwise put "
            "that variable in the model"
        )
    is_list = isinstance(strata, list | tuple) and 0 < len(strata) < np.unique(design.rows).size
    are_names = is_list and all(isinstance(name, str) for name in strata)
    found = [reading.variable(design, "strata", own) for own in (strata if are_names else [strata])]
    codes = np.column_stack([reading.grouped(values)[1] for _, values in found])
    return " and ".join(name for name, _ in found), np.unique(codes, axis=0, return_inverse=True)[
        1
    ].ravel()


def _overlap(parts: list[Part]) -> Overlap | None:
    chances = [part.chances for part in parts if part.chances is not None]
    arm, mass = (
        np.concatenate(each)
        for each in zip(*((p.sample.arm, p.sample.weights) for p in parts), strict=True)
    )
    return Overlap(np.hstack(chances), arm, mass) if chances else None


def treatment_effect(
    fit: Fit,
    treatment: Data,
    *,
    randomized: bool = False,
    among: Any = "all",
    scale: Scale = "difference",
    reference: Any = None,
    by: Data = None,
    strata: Data = None,
    times: Data = None,
    measure: Literal["risk", "rmst"] | None = None,
    assume: Assumption | None = None,
    level: float = 0.95,
    simultaneous: bool | None = None,
    cluster: Data = None,
    seed: int = 0,
    n_jobs: int | None = None,
) -> TreatmentEffect:
    """The average effect of a treatment, in a randomized trial or in an observational study.

    The fit supplies the response, the covariates, and any weights and clusters. Its penalty and
    lam play no part, and the effect may vary with the covariates whether or not the fit says so.
    They must all have been fixed before the treatment. If all are in the fit's `keep`, none is left
    to a lasso, as long as each arm has 5 rows or events for each.

    Args:
        fit: The result of `penci.fit`.
        treatment: The variable that holds each row's arm, or those labels. There may be 12 arms.
        randomized: Whether the arms were assigned at random. Then no model need be right. Otherwise
            the covariates must hold every confounder.
        among: Whom to average over: "all"; "treated", the arm that is not the reference; or the
            arm with this label.
        scale: "difference", "ratio" or "odds-ratio", of the arms' means.
        reference: The arm to compare the others with; by default the fit's, or else the first.
        by: A variable within each level of which the effect is wanted.
        strata: Those within which the arms were randomized: a column, a list of columns, or labels.
            They may be matched pairs, and may differ in their allocation.
        times: For a Cox fit, when to compare the arms.
        measure: For a Cox fit: "risk", the default, or "rmst" for restricted mean survival time.
        assume: "sparse" shortens the intervals of an observational study with many covariates. They
            then hold only if few of those matter.
        level: The confidence level.
        simultaneous: Make it hold for all of the comparisons at once. By default it does with `by`.
        cluster: Labels or their column, in place of the fit's. Give any that were randomized.
        seed: Seeds the folds of a trial with many covariates, and moves the answer little.
        n_jobs: Workers to use; by default as in the fit. Results do not depend on it.

    Raises:
        InputError: For a treatment that is no set of arms, an arm with fewer than 3 rows or
            clusters, or a covariate that determines the arm.

    Examples:
        >>> import penci
        >>> frame = penci.datasets.trial()
        >>> fit = penci.fit("died ~ treated + age + stage", frame, family="binomial")
        >>> effect = penci.treatment_effect(fit, "treated", randomized=True)
        >>> list(effect.tidy().index)
        ['1 vs 0', '0', '1']
    """
    if has_copies(fit):
        return over_copies(treatment_effect, locals(), pool_treatment_effects, can_be_joint=True)
    design, options = _design(fit, cluster), fit._model.options
    name, values = reading.variable(design, "treatment", treatment)
    measure_name = _measure(design, times, measure, scale)
    sample, is_chosen = _sample(design, options, name, values, reference)
    horizons = _horizons(design, times)
    by_name, groups, members = _subgroups(design, by, name)
    question = Question(
        treatment=name,
        arms=sample.arms,
        randomized=check_flag("randomized", randomized),
        among=_among(among, name, sample.arms),
        scale=check_choice("scale", scale, get_args(Scale)),
        is_sparse=assume is not None and bool(check_choice("assume", assume, get_args(Assumption))),
        by=by_name,
        groups=tuple(groups),
        times=tuple(horizons),
        measure=measure_name,
        level=check_level(level),
        simultaneous=check_flag(
            "simultaneous", by is not None if simultaneous is None else simultaneous
        ),
        seed=check_count("seed", seed, 0),
    )
    strata_name, codes = _strata(design, strata, question.randomized)
    n_jobs = check_jobs(n_jobs) or options.n_jobs
    count = constants.FOLDS if design.n <= constants.MANY_ROWS else constants.FEWER_FOLDS
    folds = deal_rows(design, count, np.random.default_rng(question.seed))
    with blas_threads(n_jobs):
        parts, clusters, notes = analyse(
            replace(sample, strata=codes), question, members, list(horizons.values()), folds, n_jobs
        )
    notes += words.reference_doubts(question, is_chosen, str(among) == "treated")
    notes += reading.grouping_doubts(design, name, sample)
    notes += [*design.notes, *words.option_notes(question, design, options, parts)]
    lead = words.lead(question, design, parts, strata_name)
    facts = describe.data_facts(fit._model.design) | {"Seed": question.seed}
    page = Page(words.title(question, design), lead, pd.DataFrame(), tuple(notes), lead, facts)
    result = _result(question, parts, clusters, design, page)
    warn(note for note in result.notes if note not in fit.notes)
    return result


def _result(
    question: Question, parts: list[Part], clusters: Array | None, design: Design, page: Page
) -> TreatmentEffect:
    adjusted, sensitivity = comparisons.estimates(parts, clusters, question.scale), None
    if not question.randomized:
        rows = np.arange(comparisons.compared(question).stop)
        differences = comparisons.estimates(parts, clusters, "difference").take(rows)
        sensitivity = diagnostics.Sensitivity(differences, diagnostics.bias_scales(parts))
    return TreatmentEffect(
        comparisons.subgroup_p_value(adjusted, question),
        question,
        adjusted,
        comparisons.estimates(parts, clusters, question.scale, adjusted=False),
        sensitivity,
        _overlap(parts),
        diagnostics.arm_sizes(parts, question),
        diagnostics.balance(parts, question),
        (design,),
        page,
    )
