"""For `penci.table`: one result, as the two columns that it fills."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from penci._errors import InputError
from penci._merging import merged_sentence
from penci._types import Array
from penci.design.design import Design
from penci.families.times import EVENT
from penci.inference.core.intervals import Intervals
from penci.inference.joint.tests import JointTest
from penci.inference.means.effects import Effects
from penci.report import digits as printed
from penci.solver.matrix.moments import as_matrix

#: A row of the table: its variable, and for a categorical one its level. The heading's is "".
Key = tuple[str, str | None]


def events_of(design: Design) -> Array | None:
    if design.family.takes_times:
        return design.y[:, EVENT]
    return design.y if design.y.ndim == 1 and (design.classes or design.family.is_count) else None


def count(design: Design, members: Array) -> str:
    """Events, if there are any, over subjects; among the rows that are `members`."""
    counts, events = design.weighting.counts, events_of(design)
    members = members * (1.0 if counts is None else counts)
    of_events = "" if events is None else f"{members @ events:,.0f}/"
    if (subjects := design.family.subjects(design.y)) is not None:
        members = pd.Series(members).groupby(subjects).max().to_numpy()
    return f"{of_events}{members.sum():,.0f}"


def _sample(design: Design) -> str:
    counts = count(design, np.ones(design.n)).split("/")
    rows, unit = f"{design.observations:,}", ""
    if design.subjects is None:
        unit = " periods of follow-up"
    elif counts[-1] != rows:
        unit = f" subjects, in {rows} periods of follow-up"
    events = f", with {counts[0]} events" * (len(counts) > 1)
    clusters = f", in {design.cluster_count or 0:,} clusters" * design.has_clusters
    event = (
        f" The event is {design.event}." if design.event else f" The response is {design.response}."
    )
    return f"N = {counts[-1]}{unit}{events}{clusters}.{event}"


@dataclass(frozen=True, eq=False)
class Block:
    """One result, or its part for one class or response; and the effects and tests that join it."""

    title: str
    result: Intervals
    terms: pd.DataFrame
    is_ratio: bool
    effects: tuple[Effects, ...] = ()
    tests: tuple[JointTest, ...] = ()

    @property
    def designs(self) -> list[Design]:
        """One, or that of each imputed data set."""
        return [design.base for design in self.result._account.designs]

    @property
    def design(self) -> Design:
        return self.result._account.design.base

    @property
    def is_pooled(self) -> bool:
        return len(self.designs) > 1

    @property
    def sample(self) -> str:
        """How many there are, and of what; and which outcome is the event."""
        return merged_sentence([_sample(design) for design in self.designs])

    def keys(self) -> Iterator[tuple[Key, str | None]]:
        """The rows, each with its term; a heading and a reference level have none."""
        names, references = self.design.names, self.design.encoder.references
        variable_of = {name: term for term in references for name in names.of(names.terms[term])}
        for term in self.terms.index:
            if (variable := variable_of.get(term)) is None:
                yield (term, None), term
            else:
                yield (variable, ""), None
                yield (variable, str(references[variable])), None
                yield (variable, term.removeprefix(f"{variable}[T.")[:-1]), term

    def members(self, variable: str, term: str | None) -> Array:
        names = self.design.names
        block = as_matrix(self.design.X).block(names.find("terms", term or variable))
        return block[0] if term else 1 - block.sum(axis=0)

    def cells(self, term: str, unit: float, digits: int | None) -> list[str]:
        row = self.terms.loc[term]
        values = row[["estimate", "conf_low", "conf_high"]].to_numpy(float)
        with np.errstate(all="ignore"):
            values = unit * (np.log(values) if self.result._account.ratio else values)
        return [
            self.interval(values, digits) + "†" * bool(row["fragile"]),
            printed.p_value(row.get("p_adjusted", row["p_value"])),
        ]

    def interval(self, on_link: Array, digits: int | None) -> str:
        with np.errstate(over="ignore"):
            estimate, low, high = np.exp(on_link) if self.is_ratio else on_link
        return printed.with_interval(estimate, low, high, self.is_ratio, digits)

    @property
    def header(self) -> list[str]:
        ratio, result = self.design.family.ratio, self.result
        name = ratio if self.is_ratio else f"log {ratio}" if ratio else "coefficient"
        kind = "simultaneous " * result.simultaneous + ("CrI" if "zhou" in result.method else "CI")
        adjusted = "p_adjusted" in self.terms
        return [
            f"{str(name).capitalize()} ({100 * result.level:g}% {kind})",
            "Adjusted p" if adjusted else "p",
        ]


def blocks_of(title: str, result: Intervals, exponentiate: bool | None) -> Iterator[Block]:
    if not isinstance(result, Intervals):
        raise InputError(
            "table needs one fit, or results that are all of confint, all of validate or all of "
            f"treatment_effect; it cannot use a {type(result).__name__} here"
        )
    design, table = result._account.design, result.tidy(diagnostics=True)
    if exponentiate and design.family.ratio is None:
        raise InputError("exponentiate gives odds or rate ratios; a Gaussian model has neither")
    is_ratio = design.family.ratio is not None if exponentiate is None else exponentiate
    layers = (
        getattr(design, "layer_names", ()) if table.index.isin(design.names.index).all() else ()
    )
    for layer in layers:
        if (own := table[table.index.str.startswith(f"{layer}: ")]).size:
            own.index = own.index.str.removeprefix(f"{layer}: ")
            yield Block(", ".join(filter(None, (title, layer))), result, own, is_ratio)
    if not layers:
        yield Block(title, result, table, is_ratio)
