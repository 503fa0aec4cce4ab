"""`penci.table`: intervals, a treatment effect, a model or its performance, for a journal."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from penci._errors import InputError, check_count, check_flag, listing, suggestion
from penci._types import Data
from penci.design.names import INTERCEPT
from penci.fitting.results import Fit
from penci.fitting.saved import SavedFit
from penci.inference.core.intervals import Intervals
from penci.inference.joint.tests import JointTest
from penci.inference.means.effects import Effects
from penci.inference.treatment.results import TreatmentEffect
from penci.performance.results import Validation
from penci.report import digits as printed
from penci.report.journal import Row, Table
from penci.report.tables import printable
from penci.tables import effect_rows, joint_rows
from penci.tables.block import Block, Key, blocks_of, count, events_of
from penci.tables.equation import model_table
from penci.tables.footnotes import footnotes
from penci.tables.joining import by_block
from penci.tables.naming import bare, labelled, level_names
from penci.tables.performance import performance_table
from penci.tables.treatment import treatment_table
from penci.tables.units import Units, unit, unit_notes

_Result = Intervals | Validation | TreatmentEffect
_Effects = Effects | Sequence[Effects]
_Tests = JointTest | Sequence[JointTest]


class _Line(NamedTuple):
    """One block's part of a row. `term` is the coefficient that it shows, if it shows one."""

    label: str
    cells: Sequence[str] = ("", "")
    term: str | None = None
    is_level: bool = False


def _check_names(blocks: list[Block], labels: Mapping[str, str], per: Units) -> None:
    if not (per is None or isinstance(per, Mapping) or per == "sd"):
        raise InputError('per must be "sd", or a dict such as {"age": 10, "bmi": "sd"}')
    keys = [key for block in blocks for key, _ in block.keys()]  # noqa: SIM118
    numbers = [variable for variable, level in keys if level is None]
    known = [name for variable, _ in keys for name in (variable, bare(variable))]
    known += [effect.term for block in blocks for effect in block.effects]
    known += [term for block in blocks if block.tests for term in block.design.names.terms]
    known += [name for variable, level in keys if level for name in level_names(variable, level)]
    for argument, names, allowed in (("labels", labels, known), ("per", per, numbers)):
        for name in names.keys() - set(allowed) if isinstance(names, Mapping) else ():
            raise InputError(
                f"{argument} names {name!r}, which has no such row; {suggestion(name, allowed)}"
            )


def _coefficients(
    block: Block, blocks: list[Block], labels: Mapping[str, str], per: Units, digits: int | None
) -> dict[Key, _Line]:
    lines = {}
    for key, term in block.keys():  # noqa: SIM118
        if term is None:
            cells, words = [f"{int(block.is_ratio)} (reference)" * bool(key[1]), ""], ""
        else:
            size, words = (1.0, "") if key[1] else unit(block, blocks, term, per)
            cells = block.cells(term, size, digits)
        lines[key] = _Line(str(labelled(key, labels)) + words, cells, term, bool(key[1]))
    return lines


def _with_effects(
    lines: dict[Key, _Line], block: Block, labels: Mapping[str, str], digits: int | None
) -> dict[Key, _Line]:
    """Each variable's comparisons take the place of the rows that are its alone."""
    for variable in dict.fromkeys(effect.term for effect in block.effects):
        items = list(lines.items())
        own = [effect_rows.is_own_row(block.design, key[0], variable) for key in lines]
        added: dict[Key, _Line] = {(variable, ""): _Line(labels.get(variable, variable))}
        for effect in (effect for effect in block.effects if effect.term == variable):
            effect_rows.check_effect(effect, block.result)
            for label, values, p_value in effect_rows.comparisons(effect, labels):
                cells = [block.interval(values, digits), printed.p_value(p_value)]
                added[variable, label] = _Line(label, cells)
        at = own.index(True) if any(own) else len(own)
        later = [item for item, is_own in zip(items[at:], own[at:], strict=True) if not is_own]
        lines = dict([*items[:at], *added.items(), *later])
    return lines


def _in_order(columns: list[dict[Key, _Line]], tests: list[joint_rows.Placed]) -> list[Key]:
    """Each variable's rows together, where it first comes; then the tests that head none."""
    keys = list({key: None for lines in columns for key in lines})
    place = {variable: k for k, variable in enumerate(dict.fromkeys(key[0] for key in keys))}
    keys.sort(key=lambda key: place[key[0]])
    for test in tests:
        if test.key not in keys:
            heads = (k for k, key in enumerate(keys) if key[0] in test.heads)
            keys.insert(next(heads, len(keys)), test.key)
    return keys


def _counts(blocks: list[Block], columns: list[dict[Key, _Line]]) -> dict[Key, str]:
    """Those of each level, if they hold for every column. Imputed ones vary between data sets."""
    first = blocks[0].design
    if any(
        block.is_pooled
        or not (
            np.array_equal(block.design.rows, first.rows)
            and np.array_equal(block.design.y, first.y)
        )
        for block in blocks
    ):
        return {}
    return {
        key: count(block.design, block.members(key[0], line.term))
        for block, lines in zip(blocks, columns, strict=True)
        for key, line in lines.items()
        if line.is_level
    }


def _rows(
    columns: list[dict[Key, _Line]], tests: list[list[joint_rows.Placed]], counts: dict[Key, str]
) -> list[Row]:
    every_test = [test for own in tests for test in own]
    keys, headed = _in_order(columns, every_test), {c for test in every_test for c in test.heads}
    columns = [
        lines | {t.key: _Line(t.label, ["", printed.p_value(t.test.p_value)]) for t in own}
        for lines, own in zip(columns, tests, strict=True)
    ]
    rows = []
    for key in keys:
        label = max((lines[key].label for lines in columns if key in lines), key=len)
        cells = [cell for lines in columns for cell in lines.get(key, _Line("")).cells]
        cells = [label, *[counts.get(key, "")] * bool(counts), *cells]
        rows.append(Row(list(map(printable, cells)), bool(key[1]) or key[0] in headed))
    return rows


def _refuse(options: Mapping[str, object], what: str) -> None:
    if given := [name for name, value in options.items() if value is not None]:
        raise InputError(f"a table of {what} takes no {listing(given)}")


def table(
    results: Fit | SavedFit | _Result | Sequence[_Result] | Mapping[str, _Result],
    *,
    labels: Mapping[str, str] | None = None,
    per: Units = None,
    exponentiate: bool | None = None,
    digits: int | None = None,
    intercept: bool = False,
    effects: _Effects | Mapping[str, _Effects] | None = None,
    tests: _Tests | Mapping[str, _Tests] | None = None,
    times: Data = None,
) -> Table:
    """A table for a journal, to `save` as Word, Excel, LaTeX, HTML or Markdown.

    Args:
        results: Those of `penci.confint`, `penci.pool`, `penci.validate` or
            `penci.treatment_effect`. Several go side by side; in a dict, under their keys. Or one
            fit, fitted or loaded: its table has the coefficients, the equation and any baseline
            survival, from which a reader can predict.
        labels: Words for variables, and for levels such as "stage[II]".
        per: "sd" gives the effect of each continuous variable per standard deviation. A dict such
            as `{"age": 10, "bmi": "sd"}` chooses a unit for each. Beside pooled intervals, every
            column takes their standard deviations.
        exponentiate: By default, ratios are given wherever the family has them.
        digits: Decimals to show. By default each row has enough to tell its ends from each other
            and from no effect.
        intercept: Show its row.
        effects: Results of `penci.effects` for the same model. Each takes the place of its
            variable's own rows, such as a spline's coefficients. With several columns, a dict by
            their titles; in a list, each goes to the one column whose model and data it has.
        tests: Results of `penci.joint_test`, given likewise. The p-value of a spline or a factor
            stands in its heading, and any other gets a row of its own.
        times: For a Cox fit, when to give the baseline survival. By default, a few round times.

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
    named: Mapping[str, Any] = results if isinstance(results, Mapping) else {"": results}
    labels = labels or {}
    if not named:
        raise InputError("table needs at least one result")
    exponentiate = None if exponentiate is None else check_flag("exponentiate", exponentiate)
    digits = None if digits is None else check_count("digits", digits, 0)
    of_intervals = {"per": per, "effects": effects, "tests": tests}
    if any(isinstance(result, Fit | SavedFit) for result in named.values()):
        if len(named) > 1:
            raise InputError("a fit's table has its equation, so it stands alone; pass one fit")
        _refuse(of_intervals, "a fit")
        return model_table(next(iter(named.values())), labels, exponentiate, digits, times)
    if all(isinstance(result, Validation) for result in named.values()):
        _refuse(of_intervals | {"exponentiate": exponentiate, "times": times}, "a validation")
        return performance_table({str(k): v for k, v in named.items()}, labels, digits)
    if all(isinstance(result, TreatmentEffect) for result in named.values()):
        _refuse(of_intervals | {"exponentiate": exponentiate, "times": times}, "a treatment effect")
        return treatment_table({str(k): v for k, v in named.items()}, labels, digits)
    _refuse({"times": times}, "intervals")
    blocks = [
        b for title, result in named.items() for b in blocks_of(str(title), result, exponentiate)
    ]
    compared = by_block("effects", effects, Effects, "penci.effects", blocks)
    tested = by_block("tests", tests, JointTest, "penci.joint_test", blocks)
    blocks = [replace(block, effects=compared[block], tests=tested[block]) for block in blocks]
    _check_names(blocks, labels, per)
    columns = []
    for block in blocks:
        lines = _coefficients(block, blocks, labels, per, digits)
        lines = {key: line for key, line in lines.items() if key[0] != INTERCEPT or intercept}
        columns.append(_with_effects(lines, block, labels, digits))
    places, counts = [joint_rows.placed(b, labels) for b in blocks], _counts(blocks, columns)
    shown = [[line.term for line in lines.values() if line.term] for lines in columns]
    numbers = [[key[0] for key in lines if key[1] is None] for lines in columns]
    said = dict.fromkeys(
        [*footnotes(blocks, shown, places), *unit_notes(blocks, numbers, per, labels)]
    )
    lead = [
        "Variable",
        *["N" if events_of(blocks[0].design) is None else "Events/N"] * bool(counts),
    ]
    spans = [("", len(lead)), *((printable(block.title), 2) for block in blocks)]
    return Table(
        tuple(printable(note) for note in said if note),
        [*lead, *(name for block in blocks for name in block.header)],
        spans * any(block.title for block in blocks),
        _rows(columns, places, counts),
    )
