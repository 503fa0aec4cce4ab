"""A treatment effect in words: what is covered, what is assumed, and how it was found."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from penci._errors import Doubt, counted, listing
from penci.design.design import Design
from penci.fitting.options import Options
from penci.inference.treatment import comparisons
from penci.inference.treatment.analysis import Part, Question
from penci.inference.treatment.reading import word
from penci.report.digits import p_value, with_interval

_CONTROLS = ("placebo", "control", "controls", "untreated", "unexposed", "none", "no", "sham")
_ZEROS = ("0", "false")

_METHODS = {
    "plain": "The arms' own means were compared.",
    "trial": "The response was regressed on the covariates within each arm (Lin 2013; Ye et al. "
    "2023).",
    "wide trial": "So that useless covariates would cost little, a lasso made one score of them, "
    "for each row from other rows (Wager et al. 2016). The arms' means were adjusted for that "
    "score by regression (Lin 2013; Ye et al. 2023).",
    "study": "Regression within each arm was combined with inverse-probability weights from "
    "logistic regression, so the estimate is consistent if either model is right (Robins, "
    "Rotnitzky and Zhao 1994).",
    "sparse study": "Lassos selected the covariates that predict the response or the arm (Belloni, "
    "Chernozhukov and Hansen 2014). On those, regression within each arm was combined with "
    "inverse-probability weights (Robins, Rotnitzky and Zhao 1994). That assumes that few "
    "covariates matter.",
    "wide study": "The rows were too few to regress on every covariate, so the method is "
    "penci's own form of residual balancing, after Athey, Imbens and Wager (2018). It assumes that "
    "the covariates which its lassos miss act nearly linearly.",
}
_CENSORING = (
    "Censored outcomes were completed by Cox models for the event and for censoring (Rubin and van "
    "der Laan 2007), which assumes that censoring is independent of the event, given the arm and "
    "the covariates."
)


_EXPOSURE = (
    "Every arm's rate is standardized to the exposure that was observed. If the treatment can "
    "change that, this assumes that exposure is unrelated to the rate, given the arm and the "
    "covariates."
)


def quantity(question: Question, design: Design) -> str:
    """What is averaged in each arm."""
    event = design.event or "the event"
    at = (
        f"time {question.times[0]:g}"
        if len(question.times) == 1 and question.times[0]
        else "each time"
    )
    return {
        "mean": f"mean of {design.response}",
        "probability": f"probability of {event}",
        "rate": f"rate of {design.response} per unit of exposure",
        "risk": f"risk of {event} by {at}",
        "restricted mean time": f"mean time without {event} up to {at}",
    }[question.measure]


def comparison(question: Question) -> str:
    """As in "risk difference"."""
    if question.scale == "odds-ratio":
        return "odds ratio"
    if question.measure in ("probability", "risk", "rate"):
        return f"{'rate' if question.measure == 'rate' else 'risk'} {question.scale}"
    return (
        f"{'difference in' if question.scale == 'difference' else 'ratio of'} {question.measure}s"
    )


def comparison_labels(question: Question) -> list[str]:
    """As in "time 5, sex = F: 1 vs 0"."""
    labels = []
    for time, group, arms in product(question.times, question.groups, question.comparisons):
        place = [] if time is None else [f"time {time:g}"]
        place += [] if group is None else [f"{question.by} = {word(group)}"]
        labels.append(f"{', '.join(place)}: {arms}" if place else arms)
    return labels


def title(question: Question, design: Design) -> str:
    kind = "simultaneous intervals" if question.simultaneous else "intervals"
    response = design.response if question.times[0] is None else f"the {question.measure}"
    return f"Effect of {question.treatment} on {response}: {100 * question.level:g}% {kind}"


def _covered(question: Question, design: Design) -> str:
    whom = "all of the rows" if question.among is None else "the rows with "
    whom += "" if question.among is None else question.arm_names()[question.among]
    within = "" if question.by is None else f", at each level of {question.by}"
    jointly = question.simultaneous * (
        " The level holds for all of the comparisons at once; a p-value, or an arm's own interval, "
        "holds for itself alone."
    )
    return (
        f"For each arm, the estimate is the {quantity(question, design)} had {whom} been in that "
        f'arm{within}. With "vs", it is the {comparison(question)}.{jointly}'
    )


def _data(question: Question, design: Design, parts: list[Part]) -> str:
    sizes = np.sum([part.sample.members.sum(axis=1) for part in parts], axis=0)
    arms = ", ".join(f"{n:,} with {a}" for n, a in zip(sizes, question.arm_names(), strict=True))
    covariates = counted(len({name for part in parts for name in part.sample.names}), "covariate")
    clusters = f", in {design.cluster_count or 0:,} clusters" * design.has_clusters
    weights = [said for said in design.setup if said.startswith(("Sampling", "Frequency"))]
    return " ".join([f"There are {design.n:,} rows{clusters}: {arms}; and {covariates}.", *weights])


def _assumed(question: Question, design: Design, strata: str | None) -> str:
    treatment, units = question.treatment, "clusters" if design.has_clusters else "rows"
    if question.randomized:
        within = f" within levels of {strata}" * (strata is not None)
        return (
            f"The analysis assumes that {treatment} was assigned at random{within}, that the "
            f"covariates were fixed before it, and that {units} are independent; it does not "
            "assume that any model of the response is right."
        )
    return (
        f"The analysis assumes that the covariates were fixed before {treatment} and hold all of "
        "its confounders, that each row averaged over could have been in any arm, and that "
        f"{units} are independent."
    )


def _route(question: Question, part: Part) -> str:
    if part.sample.p == 0:
        return "plain"
    kind = "trial" if question.randomized else "study"
    if part.is_full:
        return kind
    return f"sparse {kind}" if question.is_sparse and not question.randomized else f"wide {kind}"


def _method(question: Question, parts: list[Part]) -> str:
    routes = [_route(question, part) for part in parts]
    said = []
    for route in dict.fromkeys(routes):
        groups = [word(g) for g, own in zip(question.groups, routes, strict=True) if own == route]
        said.append(
            f"With {question.by} = {listing(groups)}: " * (len(set(routes)) > 1) + _METHODS[route]
        )
    said += ["The strata were adjusted for too."] * (parts[0].sample.strata is not None)
    said += [_EXPOSURE] * (question.measure == "rate")
    return " ".join([*said, *[_CENSORING] * (question.times[0] is not None)])


def lead(
    question: Question, design: Design, parts: list[Part], strata: str | None
) -> tuple[str, ...]:
    return (
        _covered(question, design),
        _data(question, design, parts),
        _assumed(question, design, strata),
        _method(question, parts),
    )


def reference_doubts(question: Question, is_chosen: bool, is_among_treated: bool) -> Iterator[str]:
    """Where the labels leave it unsure which arm is the control, and which is treated."""
    names, arms = [word(arm).strip().casefold() for arm in question.arms], question.arm_names()
    found = [arm for arm, name in zip(question.arms, names, strict=True) if name in _CONTROLS]
    if found and not (is_chosen or names[0] in _CONTROLS):
        yield Doubt(
            f"The reference is {arms[0]}, which comes first in order. To compare with {found[0]}, "
            f'pass reference="{found[0]}".'
        )
    is_control = [name in (*_CONTROLS, *_ZEROS) for name in names]
    is_plain = is_control[0] or (is_chosen and not is_control[1]) or "treated" in names
    if is_among_treated and not is_plain:
        yield Doubt(
            f"The treated were taken to be the rows with {arms[1]}. To be sure of that, give the "
            "arm's label in among=."
        )


def option_notes(
    question: Question, design: Design, options: Options, parts: list[Part]
) -> Iterator[str]:
    """On options that were given, and play no part or an unexpected one."""
    if options.is_restricted or options.keep_coef is not None:
        yield "The fit's bounds, constraints and fixed coefficients play no part here."
    if design.weighting.kind == "precision":
        yield "Precision weights play no part here: each row counts once."
    if question.is_sparse and (question.randomized or all(part.is_full for part in parts)):
        yield 'assume="sparse" was not needed, and changed nothing.'
    for group, part in zip(question.groups, parts, strict=True):
        if not (question.randomized or part.is_full):
            within = "" if group is None else f" with {question.by} = {word(group)}"
            yield f"Selected as plainly mattering{within}: {listing(part.evident, 10) or 'none'}."


def _interval(row: pd.Series, question: Question) -> str:
    ends = row[["estimate", "conf_low", "conf_high"]]
    return with_interval(*ends, question.scale != "difference")  # type: ignore[call-arg]


def _span(values: pd.Series, form: str) -> str:
    return " to ".join(dict.fromkeys(format(end, form) for end in (values.min(), values.max())))


def findings(
    question: Question,
    table: pd.DataFrame,
    unadjusted: pd.DataFrame,
    arms: pd.DataFrame,
    sensitivity: pd.DataFrame | None,
    subgroup_p: float | None,
) -> Iterator[str]:
    """What the tables show, beyond the estimates."""
    rows = comparisons.compared(question)
    if subgroup_p is not None and np.isnan(subgroup_p):
        yield f"The subgroups are too small to test whether the effect differs by {question.by}."
    elif subgroup_p is not None:
        shown = p_value(subgroup_p).replace("<", "< ")
        yield (
            f"A test that the {comparison(question)} is the same at every level of {question.by} "
            f"gives p {'= ' * shown[0].isdigit()}{shown}."
        )
    if table["conf_low"].isna().any():
        yield Doubt(
            "An interval is NA if the response is constant in an arm, or if a ratio has a mean "
            "that is not within its range."
        )
    if question.scale != "difference":
        yield "The std_error of a ratio is that of its logarithm."
    if rows.stop == 1 and unadjusted.iloc[0].notna().all():
        yield f"With no covariates, the estimate is {_interval(unadjusted.iloc[0], question)}."
    gain = (unadjusted["std_error"] / table["std_error"]).iloc[rows].dropna() ** 2
    if question.randomized and gain.size:
        yield f"To be as precise with no covariates would take {_span(gain, '.2f')} times the rows."
    if sensitivity is None:
        return
    worst = int(np.argmin(arms["effective_rows"] / arms["rows"]))
    name = [name for group in question.groups for name in question.arm_names(group)][worst]
    yield (
        f"After weighting, the {arms['rows'].iloc[worst]:,.0f} rows with {name} are worth "
        f"{arms['effective_rows'].iloc[worst]:,.0f} equal ones. No arm loses a larger share."
    )
    strengths = sensitivity[table["estimate"].iloc[rows].notna().to_numpy()].dropna()
    if len(strengths):
        yield (
            "To bring the estimate to no effect, an unmeasured confounder would have to explain "
            f"{_span(strengths['robustness'], '.1%')} of what the covariates leave, both of the "
            f"response and of {question.treatment}; to bring the interval there, "
            f"{_span(strengths['robustness_of_interval'], '.1%')} (Chernozhukov et al. 2022)."
        )
