"""`Table`: cells of text for a journal, and the formats that they are written in."""

import html
import io
from dataclasses import dataclass
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from penci._errors import InputError
from penci._files import write_whole
from penci.report.tables import escape_latex, escape_markdown, to_csv


class Row(NamedTuple):
    """A level of a categorical variable is indented under it."""

    cells: list[str]
    is_indented: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """A table for a paper. Made by `penci.table`. In every format, its text stays text.

    Attributes:
        footnotes: What the intervals cover, and anything else that a reader must know.
    """

    footnotes: tuple[str, ...]
    _header: list[str]
    #: The title of each result, with the number of columns that it spans.
    _spans: list[tuple[str, int]]
    _rows: list[Row]

    @property
    def _flat_header(self) -> list[str]:
        titles = [title for title, width in self._spans for _ in range(width)]
        titles = titles or [""] * len(self._header)
        return [": ".join(filter(None, pair)) for pair in zip(titles, self._header, strict=True)]

    def _lines(self, indent: str, escape: Any = str) -> list[list[str]]:
        return [
            [indent * row.is_indented + escape(row.cells[0]), *map(escape, row.cells[1:])]
            for row in self._rows
        ]

    def tidy(self) -> pd.DataFrame:
        """The cells, as a frame of text."""
        frame = pd.DataFrame(self._lines("  "), columns=self._flat_header)
        return frame.set_index(frame.columns[0])

    def __repr__(self) -> str:
        import textwrap

        lines = [self._header, *self._lines("  ")]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        top, at = [], 0
        for title, span in self._spans:
            widths[at] += max(len(title) - sum(widths[at : at + span]) - 2 * (span - 1), 0)
            top.append(title.rjust(sum(widths[at : at + span]) + 2 * (span - 1)))
            at += span
        body = [[line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])] for line in lines]
        text = ["  ".join(line).rstrip() for line in filter(None, (top, *body))]
        return "\n".join([*text, "", *(textwrap.fill(note, 100) for note in self.footnotes)])

    def to_markdown(self) -> str:
        """A pipe table, with the footnotes below it."""
        header = list(map(escape_markdown, self._flat_header))
        lines = [
            header,
            [":--", *["--:"] * (len(header) - 1)],
            *self._lines("&emsp;", escape_markdown),
        ]
        notes = "".join(f"\n{escape_markdown(note)}\n" for note in self.footnotes)
        return "".join(f"| {' | '.join(line)} |\n" for line in lines) + notes

    def to_latex(self) -> str:
        """A `tabular` with the footnotes below it, which needs no packages."""
        spans = [
            rf"\multicolumn{{{width}}}{{c}}{{{escape_latex(title)}}}"
            for title, width in self._spans
        ]
        head, body = (
            [" & ".join(line) + r" \\" for line in part if line]
            for part in (
                [spans, list(map(escape_latex, self._header))],
                self._lines(r"\quad ", escape_latex),
            )
        )
        start = rf"\begin{{tabular}}{{l{'r' * (len(self._header) - 1)}}}"
        notes = [
            rf"\par\smallskip\noindent{{\footnotesize {escape_latex(note)}\par}}"
            for note in self.footnotes
        ]
        return "\n".join(
            [start, r"\hline", *head, r"\hline", *body, r"\hline", r"\end{tabular}", *notes, ""]
        )

    def to_html(self) -> str:
        """A `table` element, with the footnotes in its foot."""

        def cell(tag: str, text: str, style: str, span: int = 1) -> str:
            return f'<{tag} colspan="{span}" style="padding:.15em .7em;{style}">{text}</{tag}>'

        def line(tag: str, cells: list[str], style: str = "") -> str:
            sides = ["left", *["right;white-space:nowrap"] * (len(cells) - 1)]
            return "".join(
                cell(tag, c, f"text-align:{s};{style}") for c, s in zip(cells, sides, strict=True)
            )

        top = "".join(
            cell("th", html.escape(title), "text-align:center", n) for title, n in self._spans
        )
        head = [top, line("th", list(map(html.escape, self._header)), "border-bottom:1px solid")]
        body = [line("td", cells) for cells in self._lines("&emsp;", html.escape)]
        notes, style = (
            "<br>".join(map(html.escape, self.footnotes)),
            "border-top:1px solid;font-size:85%;text-align:left",
        )
        parts = {
            "thead": head,
            "tbody": body,
            "tfoot": [cell("td", notes, style, len(self._header))],
        }
        inner = "".join(
            f"<{part}>\n" + "".join(f"<tr>{row}</tr>\n" for row in rows if row) + f"</{part}>\n"
            for part, rows in parts.items()
        )
        style = "border-collapse:collapse;border-top:1px solid;max-width:55em"
        return f'<table class="tex2jax_ignore mathjax_ignore" style="{style}">\n{inner}</table>\n'

    def _repr_html_(self) -> str:
        return self.to_html()

    @property
    def _top(self) -> list[list[str]]:
        """The heading's rows, with each title in the first column that it spans."""
        titles = [text for title, width in self._spans for text in [title, *[""] * (width - 1)]]
        return [line for line in (titles, self._header) if line]

    def _to_word(self) -> bytes:
        docx = import_module("docx")
        document, top, points = docx.Document(), self._top, import_module("docx.shared").Pt
        lines = [*top, *self._lines("\u2003")]
        if len(self._header) > 6:
            page = document.sections[0]
            page.orientation, page.page_width, page.page_height = (
                1,
                page.page_height,
                page.page_width,
            )
        grid = document.add_table(len(lines), len(self._header))
        for j, column in enumerate(grid.columns):
            column.width = points(
                14 + 6.2 * min(max(len(line[j]) for line in lines[len(top) - 1 :]), 34)
            )
            for i, cell in enumerate(column.cells):
                paragraph, cell.width = cell.paragraphs[0], column.width
                run = paragraph.add_run(lines[i][j])
                run.bold, run.font.size, paragraph.alignment = i < len(top), points(10), 2 * (j > 0)
                paragraph.paragraph_format.space_after = points(2)
                sides = {"top": i == 0, "bottom": i in (len(top) - 1, len(lines) - 1)}
                rules = "".join(
                    f'<w:{side} w:val="single" w:sz="6"/>' for side in sides if sides[side]
                )
                borders = f"<w:tcBorders {docx.oxml.ns.nsdecls('w')}>{rules}</w:tcBorders>"
                cell._tc.get_or_add_tcPr().append(docx.oxml.parse_xml(borders))
        at = 0
        for _, width in self._spans:
            merged, at = grid.cell(0, at).merge(grid.cell(0, at + width - 1)), at + width
            for spare in merged.paragraphs[1:]:
                spare._p.getparent().remove(spare._p)
            merged.paragraphs[0].alignment = 1
        for note in self.footnotes:
            paragraph = document.add_paragraph()
            paragraph.add_run(note).font.size, paragraph.paragraph_format.space_after = (
                points(8),
                points(2),
            )
        document.save(stream := io.BytesIO())
        return stream.getvalue()

    def _to_excel(self) -> bytes:
        book, styles = import_module("openpyxl").Workbook(), import_module("openpyxl.styles")
        sheet, top = book.active, self._top
        lines = [*top, *self._lines("   ")]
        for i, line in enumerate([*lines, [], *([note] for note in self.footnotes)]):
            for j, text in enumerate(line):
                cell = sheet.cell(i + 1, j + 1, text)
                cell.data_type, cell.number_format = "s", "@"  # text, and never a formula
                cell.font = styles.Font(bold=i < len(top))
                cell.alignment = styles.Alignment("right" if j and i >= len(top) - 1 else "left")
        for column, texts in zip(
            sheet.columns, zip(*lines[len(top) - 1 :], strict=True), strict=True
        ):
            sheet.column_dimensions[column[0].column_letter].width = 3 + max(map(len, texts))
        book.save(stream := io.BytesIO())
        return stream.getvalue()

    def _content(self, suffix: str) -> str | bytes:
        writers: dict[str, Any] = {
            ".docx": self._to_word,
            ".xlsx": self._to_excel,
            ".tex": self.to_latex,
            ".html": lambda: f'<!doctype html>\n<meta charset="utf-8">\n{self.to_html()}',
            ".md": self.to_markdown,
            ".csv": lambda: to_csv(self.tidy()),
            ".txt": lambda: f"{self!r}\n",
        }
        if suffix.lower() not in writers:
            raise InputError(
                f"a table's file must end in one of {', '.join(writers)}, not {suffix!r}"
            )
        content: str | bytes = writers[suffix.lower()]()
        return content

    def save(self, path: str | PathLike[str]) -> None:
        """Write the format that the name implies: .docx, .xlsx, .tex, .html, .md, .csv or .txt."""
        write_whole({Path(path): self._content(Path(path).suffix)})
