"""What a validation says: what its intervals cover, what its measures mean, and its doubts."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from penci._errors import Doubt, listing
from penci.performance.evidence import Evidence, PairsOfFolds, Round
from penci.performance.measures import MEASURES
from penci.performance.outcomes import Outcome
from penci.report.curves import Labels

# With fewer events or clusters than these, the intervals have not been measured to hold.
FEW_EVENTS, FEW_CLUSTERS = 15, 10
# Predicted odds that are twenty times too high or too low suggest a mistake.
_ABSURD_SHIFT = 3.0
PARTS = {3: "a third", 4: "a quarter", 5: "a fifth", 6: "a sixth", 7: "a seventh", 8: "an eighth"}


def label_of(label: dict[str, Any]) -> str:
    """For example "time 5", or a class's own name."""
    return "".join(f"time {v:g}" if name == "time" else str(v) for name, v in label.items())


def row_titles(table: pd.DataFrame) -> list[str]:
    labels = table.filter(["time", "class", "response"])
    found = []
    for place, name in enumerate(table.index):
        label = {
            k: column.iloc[place] for k, column in labels.items() if pd.notna(column.iloc[place])
        }
        found.append(", ".join(filter(None, [MEASURES[name].title, label_of(label)])))
    return found


def coverage(level: float, is_new: bool, is_compared: bool, has_clusters: bool) -> str:
    what = (
        "the true difference between the two fitted models"
        if is_compared
        else "this fitted model's true value"
    )
    rows = "rows from new clusters" if has_clusters else "new rows"
    source = "the new data" if is_new else "its own data"
    return (
        f"Each {100 * level:g}% interval covers {what}, on {rows} from the population that "
        f"{source} came from."
    )


def method(evidence: Evidence, repeats: list[str]) -> str:
    sample = evidence.outcomes[0].sample
    if not isinstance(evidence, PairsOfFolds):
        pooled = f", and pooled over {len(evidence.rounds)} imputed copies (Rubin 1987)"
        return (
            "The model was held fixed, and judged on new data. Errors are from each "
            f"{'cluster' if sample.design.has_clusters else 'row'}'s influence, as in DeLong et "
            f"al. (1988){pooled * (len(evidence.rounds) > 1)}."
        )
    count = evidence.partners.shape[1]
    units = (
        "clusters" if sample.design.has_clusters else "rows" if sample.units is None else "subjects"
    )
    return (
        f"The model was fitted again {count * (count - 1) // 2} times, each without "
        f"{PARTS[count // 2]} of the {units}, and judged on those. Each refit repeated "
        f"{repeats[0]}. The errors allow for the refits' overlap by penci's own method, which "
        f"holds out every pair of {count} folds."
    )


def censoring(outcomes: list[Outcome]) -> list[str]:
    said = (
        "At a time, rows are weighted by the inverse of their Kaplan-Meier chance of not being "
        "censored (Graf et al. 1999; Blanche et al. 2013). That takes censoring to be unrelated "
        "to risk."
    )
    return [said] * any(outcome.censoring is not None for outcome in outcomes)


def meanings(table: pd.DataFrame, outcomes: list[Outcome]) -> Iterator[str]:
    yield from (f"{name}: {MEASURES[name].meaning}." for name in dict.fromkeys(table.index))
    if "class" in outcomes[0].label:
        yield (
            "Each class is set against the rest. auc is the mean over the classes, and brier their "
            "sum, which lies between 0 and 2."
        )
    if outcomes[0].loss.has_strata:
        yield "Concordance and the slope compare only rows of one stratum."
    if table["apparent"].notna().any():
        yield (
            "apparent: the same on the training data, which is too hopeful. Do not report it alone."
        )


def verdict(table: pd.DataFrame) -> str:
    """On the differences."""
    signs = np.array([MEASURES[name].sign for name in table.index])
    ends = table[["conf_low", "conf_high"]].to_numpy() * signs[:, None]
    titles = np.array([title.replace(", time", " at time") for title in row_titles(table)])
    sides = {"better": ends.min(axis=1) > 0, "worse": ends.max(axis=1) < 0}
    found = [f"{side} in {listing(titles[which])}" for side, which in sides.items() if which.any()]
    if not found:
        return "No interval excludes zero, so neither model is shown to be better."
    return f"The fit is {'; and '.join(found)}."


def levels(evidence: Evidence, model: int) -> Iterator[str]:
    """What happened on average, beside what was predicted."""
    for k, outcome in enumerate(evidence.outcomes):
        if outcome.family.takes_times:
            continue
        mean, rounds = outcome.family.mean, evidence.rounds
        observed = np.mean([each.outcomes[k].weights @ each.outcomes[k].y for each in rounds])
        predicted = np.mean(
            [each.outcomes[k].sample.weights @ mean(each.scores[model].link[k]) for each in rounds]
        )
        both = f"{observed:.4g}, and the mean prediction {predicted:.4g}."
        if not outcome.is_event:
            yield f"The mean of {outcome.label.get('response', 'the response')} is {both}"
            continue
        kind, mask = next(iter(outcome.sides.items()))
        said = (
            f"{outcome.sample.observations(mask):,} rows have {kind}. The observed risk is {both}"
        )
        null = f" With no model, the Brier score would be {observed * (1 - observed):.4g}."
        yield said + null * ("brier" in outcome.measures)


def doubts(evidence: Evidence) -> Iterator[str]:
    sample = evidence.outcomes[0].sample
    if sample.design.has_clusters and sample.df + 1 < FEW_CLUSTERS - 0.5:
        yield Doubt(
            f"The {sample.design.cluster_count} clusters count for about {sample.df + 1:.0f} of "
            "equal size, which is too few to trust these intervals."
        )
    sides = [side for outcome in evidence.outcomes for side in outcome.sides.items()]
    for kind, mask in sides:
        if (count := sample.observations(mask)) < FEW_EVENTS:
            yield Doubt(
                f"Only {count} rows have {kind}, so the intervals are rough, and may be too short."
            )
            break


def gaps(
    table: pd.DataFrame, apparent: Round | None, model: int, is_refitted: bool
) -> Iterator[str]:
    """Why a value is absent, or is not what it seems."""
    if is_refitted and apparent is not None and np.ptp(apparent.scores[model].link[0]) == 0:
        yield Doubt(
            "The fit gives every row the same prediction, so it tells none apart. The estimates "
            "are those of its refits, some of which may select columns."
        )
    absent = table.index[table["estimate"].isna()]
    if "concordance" in absent:
        yield (
            "There is no concordance, because no row fails while another of its stratum is at risk."
        )
    if absent.str.startswith("calibration").any():
        cause = "the predictions do not vary" + " in the fit or in many refits" * is_refitted
        yield f"A calibration measure has no estimate, because {cause}, or separate the outcomes."
    shifts = table["estimate"][table.index == "calibration_intercept"].abs()
    if (table["estimate"][table.index == "r2"] < -1).any() or (
        "r2" not in table.index and (shifts > _ABSURD_SHIFT).any()
    ):
        yield Doubt(
            "The predictions are far from the outcomes. Check that the response, any times and the "
            "columns are in the units that were fitted."
        )


def plot_labels(kind: str, outcomes: list[Outcome], level: float, is_refitted: bool) -> Labels:
    first, source = outcomes[0], "cross-validated" if is_refitted else "on new data"
    name = first.label.get("response", first.sample.design.response)
    what = (
        "risk"
        if first.is_event
        else "hazard ratio to the mean row"
        if first.family.takes_times
        else name
    )
    if len(outcomes) == 1 and first.is_event and first.label:
        what += (" by " if "time" in first.label else " of ") + label_of(first.label)
    of = f" for the {what}" * (len(outcomes) == 1 and first.is_event and bool(first.label))
    return {
        "calibration": (
            f"Calibration, {source}, with {100 * level:g}% intervals",
            f"predicted {what}",
            f"observed {what}",
        ),
        "roc": (f"ROC curve{of}, {source}", "1 - specificity", "sensitivity"),
        "net-benefit": (
            f"Net benefit{of}, {source}",
            "risk at which one would treat",
            "net benefit",
        ),
        "instability": (
            "How far each row's prediction could move",
            f"predicted {what}",
            f"in {100 * level:g}% of samples like this one",
        ),
    }[kind]
