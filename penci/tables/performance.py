"""For `penci.table`: one or several validations, side by side."""

from collections.abc import Mapping

from penci._errors import InputError, suggestion
from penci.performance.measures import MEASURES
from penci.performance.results import Validation
from penci.performance.words import row_titles
from penci.report import digits as printed
from penci.report.journal import Row, Table
from penci.report.tables import printable


def performance_table(
    results: Mapping[str, Validation], labels: Mapping[str, str], digits: int | None
) -> Table:
    for name in labels.keys() - MEASURES.keys():
        raise InputError(
            f"labels names {name!r}, which is no measure; {suggestion(name, list(MEASURES))}"
        )
    columns, header, notes = list[dict[str, str]](), ["Measure"], list[str]()
    for title, result in results.items():
        table, page = result.tidy(), result._page()
        titles = [
            own.replace(MEASURES[name].title, labels.get(name, MEASURES[name].title), 1)
            for name, own in zip(table.index, row_titles(table), strict=True)
        ]
        values = table[["estimate", "conf_low", "conf_high"]].to_numpy()
        cells = (printed.with_interval(a, b, c, False, digits) for a, b, c in values)
        columns.append(dict(zip(titles, cells, strict=True)))
        header.append(f"{'Difference' if result.each else 'Estimate'} ({100 * result.level:g}% CI)")
        counts = [note for note in page.remarks if "left out" in note or " rows have " in note]
        said = " ".join([*page.methods[1:], *counts, *page.warnings])
        notes.append(f"{title}: " * bool(title) + f"{page.methods[0]} {said}")
    names = dict.fromkeys(name for column in columns for name in column)
    return Table(
        tuple(map(printable, notes)),
        header,
        [("", 1), *((printable(title), 1) for title in results)] * any(results),
        [Row([printable(name), *(column.get(name, "") for column in columns)]) for name in names],
    )
