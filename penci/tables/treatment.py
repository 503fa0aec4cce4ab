"""For `penci.table`: one or several treatment effects, side by side."""

from collections.abc import Iterator, Mapping

from penci._errors import InputError, suggestion
from penci.inference.treatment import comparisons, words
from penci.inference.treatment.reading import word
from penci.inference.treatment.results import TreatmentEffect
from penci.report import digits as printed
from penci.report.journal import Row, Table
from penci.report.tables import printable
from penci.tables.footnotes import for_a_reader

#: A row: the heading of its time and subgroup, and its own label.
_Key = tuple[str, str]
_FOR_READERS = ("Left out", "In ", "A test that", "Of the ", "To bring")


def _names(result: TreatmentEffect) -> Iterator[str]:
    """All that can be given a label."""
    question = result._question
    for name, levels in ((question.treatment, question.arms), (question.by, question.groups)):
        yield from () if name is None else (name, *(f"{name}[{word(k)}]" for k in levels))


def _cells(
    result: TreatmentEffect, labels: Mapping[str, str], digits: int | None
) -> dict[_Key, list[str]]:
    """In each time and subgroup, the arms and then their comparisons."""
    question, table = result._question, result.tidy()
    count, first = len(question.arms), comparisons.compared(question).stop
    arms = [labels.get(f"{question.treatment}[{word(arm)}]", word(arm)) for arm in question.arms]
    sizes = result.arms["rows"].to_numpy().reshape(-1, count)
    cells = {}
    for place in range(first // (count - 1)):
        time, group = divmod(place, len(question.groups))
        heading = [f"At {at:g}"] if (at := question.times[time]) is not None else []
        if (by := question.by) is not None:
            level = word(question.groups[group])
            heading.append(f"{labels.get(by, by)} = {labels.get(f'{by}[{level}]', level)}")
        rows = [
            (first + place * count + k, arms[k], f"{sizes[group, k]:,.0f}") for k in range(count)
        ]
        for k, arm in enumerate(arms[1:]):
            label = f"{words.comparison(question).capitalize()}, {arm} vs {arms[0]}"
            rows.append((place * (count - 1) + k, label, ""))
        for position, label, size in rows:
            estimate, _, low, high, p_value = table.iloc[position]
            is_ratio = position < first and question.scale != "difference"
            interval = printed.with_interval(estimate, low, high, is_ratio, digits)
            cells[", ".join(heading), label] = [size, interval, printed.p_value(p_value)]
    return cells


def _footnotes(results: Mapping[str, TreatmentEffect]) -> Iterator[str]:
    """One that is not true of every column names its own."""
    notes = {}
    for title, result in results.items():
        page = result._page()
        doubts = map(for_a_reader, page.warnings)
        notes[title] = [
            *page.lead,
            *doubts,
            *(n for n in page.remarks if n.startswith(_FOR_READERS)),
        ]
    for title, own in notes.items():
        for note in own:
            is_shared = all(note in others for others in notes.values())
            yield printable(note if is_shared else f"{title}: {note}")


def treatment_table(
    results: Mapping[str, TreatmentEffect], labels: Mapping[str, str], digits: int | None
) -> Table:
    known = [name for result in results.values() for name in _names(result)]
    for name in labels.keys() - set(known):
        raise InputError(f"labels names {name!r}, which has no such row; {suggestion(name, known)}")
    if len(treatments := {result.treatment for result in results.values()}) > 1:
        raise InputError("the effects in one table must be those of one treatment")
    columns = [_cells(result, labels, digits) for result in results.values()]
    keys, rows = dict.fromkeys(key for column in columns for key in column), []
    for heading in dict.fromkeys(key[0] for key in keys):
        rows += [Row([printable(heading), *[""] * 3 * len(columns)])] * bool(heading)
        for key in (key for key in keys if key[0] == heading):
            cells = (cell for column in columns for cell in column.get(key, [""] * 3))
            rows.append(Row([printable(key[1]), *cells], bool(heading)))
    header = [printable(labels.get(name, name)) for name in treatments]
    for result in results.values():
        header += ["N", f"Estimate ({100 * result.level:g}% CI)", "p"]
    spans = [("", 1), *((printable(title), 3) for title in results)] * any(results)
    return Table(tuple(dict.fromkeys(_footnotes(results))), header, spans, rows)
