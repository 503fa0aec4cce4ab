"""`penci.table`: one or several sets of intervals, laid out for a journal."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from penci._errors import Doubt, InputError, check_count, check_flag, check_number, suggestion
from penci._types import Array
from penci.design.design import Design
from penci.design.names import INTERCEPT
from penci.families.times import EVENT
from penci.inference.core.intervals import Intervals
from penci.inference.means.effects import Effects
from penci.report import digits as printed
from penci.report.journal import Row, Table
from penci.report.tables import printable
from penci.solver.matrix.moments import as_matrix
from penci.tables import effect_rows

Units = Literal["sd"] | Mapping[str, float | Literal["sd"]] | None
#: A row of the table: its variable, and for a categorical one its level. The heading's is "".
Key = tuple[str, str | None]


@dataclass(frozen=True, eq=False)
class _Block:
    """One result, or its part for one class or response."""

    title: str
    result: Intervals
    terms: pd.DataFrame
    is_ratio: bool

    @property
    def design(self) -> Design:
        return self.result._account.design.base

    @property
    def events(self) -> Array | None:
        design = self.design
        if design.family.takes_times:
            return design.y[:, EVENT]
        return (
            design.y if design.y.ndim == 1 and (design.classes or design.family.is_count) else None
        )

    def count(self, members: Array) -> str:
        """Events, if there are any, over subjects; among the rows that are `members`."""
        design, counts = self.design, self.design.weighting.counts
        members = members * (1.0 if counts is None else counts)
        events = "" if self.events is None else f"{members @ self.events:,.0f}/"
        if (subjects := design.family.subjects(design.y)) is not None:
            members = pd.Series(members).groupby(subjects).max().to_numpy()
        return f"{events}{members.sum():,.0f}"

    @property
    def sample(self) -> str:
        """How many there are, and of what; and which outcome is the event."""
        design, count = self.design, self.count(np.ones(self.design.n)).split("/")
        rows, unit = f"{design.observations:,}", ""
        if design.subjects is None:
            unit = " periods of follow-up"
        elif count[-1] != rows:
            unit = f" subjects, in {rows} periods of follow-up"
        events = f", with {count[0]} events" * (len(count) > 1)
        clusters = f", in {design.cluster_count or 0:,} clusters" * design.has_clusters
        return (
            f"N = {count[-1]}{unit}{events}{clusters}."
            + f" The event is {design.event}." * bool(design.event)
        )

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

    def unit(self, term: str, per: Units) -> tuple[float, str]:
        """The change in a term that its effect is given for, and the words for that."""
        names = self.design.names
        wanted = per.get(term) if isinstance(per, Mapping) else per
        if wanted is None or term not in names.index:
            return 1.0, ""
        if wanted != "sd":
            return check_number("per", wanted, above=0), f" (per {wanted:g})"
        column = names.index.get_loc(term)
        values = as_matrix(self.design.X).block(np.array([column]))[0]
        is_part = any(column in columns and len(columns) > 1 for columns in names.terms.values())
        if per == "sd" and (is_part or np.unique(values).size <= 2 or ":" in term):
            return 1.0, ""
        n = self.design.observations
        return float(self.design.moments.deviation[column] * np.sqrt(n / (n - 1))), " (per SD)"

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


def _blocks(title: str, result: Intervals, exponentiate: bool | None) -> Iterator[_Block]:
    if not isinstance(result, Intervals):
        raise InputError(f"table needs the results of confint or pool, not {type(result).__name__}")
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
            yield _Block(", ".join(filter(None, (title, layer))), result, own, is_ratio)
    if not layers:
        yield _Block(title, result, table, is_ratio)


def _labelled(key: Key, labels: Mapping[str, str]) -> str:
    variable, level = key
    if level:
        return next(
            (labels[name] for name in _level_names(variable, level) if name in labels), level
        )
    bare = _bare(variable)
    return labels.get(variable, labels.get(bare, bare))


def _level_names(variable: str, level: str) -> list[str]:
    return [f"{name}[{mark}{level}]" for name in (variable, _bare(variable)) for mark in ("", "T.")]


def _bare(variable: str) -> str:
    return re.sub(r"^(?:C|factor|as\.factor|relevel)\(([\w.]+)[^()]*\)$", r"\1", variable)


def _check_names(
    blocks: list[_Block], labels: Mapping[str, str], per: Units, effects: list[Effects]
) -> None:
    if not (per is None or isinstance(per, Mapping) or per == "sd"):
        raise InputError('per must be "sd", or a dict such as {"age": 10, "bmi": "sd"}')
    keys = [key for block in blocks for key, _ in block.keys()]  # noqa: SIM118
    numbers = [variable for variable, level in keys if level is None]
    known = [name for variable, _ in keys for name in (variable, _bare(variable))]
    known += [effect.term for effect in effects]
    known += [name for variable, level in keys if level for name in _level_names(variable, level)]
    for argument, names, allowed in (("labels", labels, known), ("per", per, numbers)):
        for name in names.keys() - set(allowed) if isinstance(names, Mapping) else ():
            raise InputError(
                f"{argument} names {name!r}, which has no such row; {suggestion(name, allowed)}"
            )


def _checked_effects(
    effects: Effects | Sequence[Effects] | None, blocks: list[_Block]
) -> list[Effects]:
    found = list(effects) if isinstance(effects, Sequence) else [] if effects is None else [effects]
    result = blocks[0].result
    if found and (
        len(blocks) > 1
        or result.target != "model"
        or result.simultaneous
        or "p_adjusted" in blocks[0].terms
    ):
        raise InputError('effects go with one set of plain intervals, for target="model"')
    for effect in found:
        effect_rows.check_effect(effect, result)
    return found


def _with_effects(
    rows: dict[Key, list[str]],
    block: _Block,
    effects: list[Effects],
    labels: Mapping[str, str],
    digits: int | None,
) -> dict[Key, list[str]]:
    """Each variable's comparisons take the place of the rows that are its alone."""
    for variable in dict.fromkeys(effect.term for effect in effects):
        items, blank = list(rows.items()), [""] * (len(next(iter(rows.values()))) - 3)
        own = [effect_rows.is_own_row(block.design, key[0], variable) for key in rows]
        added = {(variable, ""): [labels.get(variable, variable), *blank, "", ""]}
        for effect in (effect for effect in effects if effect.term == variable):
            for label, values, p_value in effect_rows.comparisons(effect, labels):
                cells = [block.interval(values, digits), printed.p_value(p_value)]
                added[variable, label] = [label, *blank, *cells]
        at = own.index(True) if any(own) else len(own)
        later = [item for item, is_own in zip(items[at:], own[at:], strict=True) if not is_own]
        rows = dict([*items[:at], *added.items(), *later])
    return rows


def _footnotes(blocks: list[_Block], keys: set[Key], effects: list[Effects]) -> Iterator[str]:
    for result, block in {block.result: block for block in blocks}.items():
        account = result._account
        title = f"{block.title}: " * (block.title != "" and len({b.result for b in blocks}) > 1)
        yield f"{title}{block.sample} {account.lead[0]}"
        yield " ".join(
            sentence for sentence in account.lead[2:] if not sentence.startswith("Penalty")
        )
        said = (
            "p_adjusted is by",
            "Each class is compared",
            "The hazards do not look",
            "Constraints:",
            "The model is taken to satisfy",
        )
        for note in result.notes:
            if isinstance(note, Doubt) or note.startswith(said):
                yield (
                    re.split(
                        "; penci[.]|: a coefficient is", note.replace("p_adjusted", "Adjusted p")
                    )[0].rstrip(".")
                    + "."
                )
    for block in blocks:
        shown = {term for key, term in block.keys() if term and key in keys}  # noqa: SIM118
        yield from effect_rows.reading_notes(block.design, shown)
    if effects:
        yield 'A comparison ("vs") is through all of the terms that its variable is in.'
        yield from (note for effect in effects for note in effect.notes if isinstance(note, Doubt))
    if any("fragility" in block.terms for block in blocks):
        yield "A debiased lasso assumes that few coefficients are large."
    if any(block.terms["fragile"].any() for block in blocks):
        yield "† The estimate depends on that assumption."


def table(
    results: Intervals | Sequence[Intervals] | Mapping[str, Intervals],
    *,
    labels: Mapping[str, str] | None = None,
    per: Units = None,
    exponentiate: bool | None = None,
    digits: int | None = None,
    intercept: bool = False,
    effects: Effects | Sequence[Effects] | None = None,
) -> Table:
    """A table for a journal, to `save` as Word, Excel, LaTeX, HTML or Markdown.

    Args:
        results: Those of `penci.confint` or `penci.pool`. Several go side by side; in a dict, under
            their keys.
        labels: Words for variables, and for levels such as "stage[II]".
        per: "sd" gives the effect of each continuous variable per standard deviation. A dict such
            as `{"age": 10, "bmi": "sd"}` chooses a unit for each.
        exponentiate: By default, ratios are given wherever the family has them.
        digits: Decimals to show. By default each row has enough to tell its ends from each other
            and from no effect.
        intercept: Show its row.
        effects: Results of `penci.effects` for the same model. Each takes the place of its
            variable's own rows, such as a spline's coefficients.

    Examples:
        >>> import penci
        >>> fit = penci.fit("died ~ age + stage", penci.datasets.trial(), family="binomial")
        >>> cells = penci.table(penci.confint(fit), per={"age": 10}, labels={"age": "Age"}).tidy()
        >>> cells.index.tolist(), cells.iloc[2, 1]
        (['Age (per 10)', 'stage', '  I', '  II', '  III'], '1 (reference)')
    """
    if isinstance(results, Sequence):
        results = {
            f"Model {k + 1}" * (len(results) > 1): result for k, result in enumerate(results)
        }
    named, labels = results if isinstance(results, Mapping) else {"": results}, labels or {}
    if not named:
        raise InputError("table needs at least one result")
    exponentiate = None if exponentiate is None else check_flag("exponentiate", exponentiate)
    digits = None if digits is None else check_count("digits", digits, 0)
    blocks = [
        b for title, result in named.items() for b in _blocks(str(title), result, exponentiate)
    ]
    compared = _checked_effects(effects, blocks)
    _check_names(blocks, labels, per, compared)
    terms = [dict(block.keys()) for block in blocks]
    keys = list({key: None for own in terms for key in own if key[0] != INTERCEPT or intercept})
    variables = list(dict.fromkeys(variable for variable, _ in keys))
    place = {variable: k for k, variable in enumerate(variables)}
    keys.sort(key=lambda key: place[key[0]])
    # Counts differ from one imputation to the next, and would be repeated for each class.
    first = blocks[0]
    same = all(
        np.array_equal(b.design.rows, first.design.rows)
        and np.array_equal(b.design.y, first.design.y)
        for b in blocks
    )
    replaced = {effect.term for effect in compared}
    has_counts = (
        same
        and any(level and _bare(variable) not in replaced for variable, level in keys)
        and not any(b.result._account.imputations for b in blocks)
    )
    lines: dict[Key, list[str]] = {}
    for key in keys:
        cells, words, count = list[str](), "", ""
        for block, own in zip(blocks, terms, strict=True):
            if key in own and (term := own[key]) is not None:
                unit, words = (1.0, "") if key[1] else block.unit(term, per)
                cells += block.cells(term, unit, digits)
            else:
                cells += [f"{int(block.is_ratio)} (reference)" * (key in own and bool(key[1])), ""]
            if has_counts and key in own and key[1]:
                count = block.count(block.members(key[0], own[key]))
        lines[key] = [str(_labelled(key, labels)) + words, *[count] * has_counts, *cells]
    lines = _with_effects(lines, first, compared, labels, digits)
    rows = [Row(list(map(printable, cells)), bool(key[1])) for key, cells in lines.items()]
    lead = ["Variable", *["N" if first.events is None else "Events/N"] * has_counts]
    spans = [("", len(lead)), *((printable(block.title), 2) for block in blocks)]
    said = dict.fromkeys(_footnotes(blocks, set(lines), compared))
    notes = tuple(printable(note) for note in said if note)
    header = [*lead, *(name for block in blocks for name in block.header)]
    return Table(notes, header, spans * any(block.title for block in blocks), rows)
