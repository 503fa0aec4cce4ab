"""A table in each output format. In all of them, the user's text stays text."""

import math
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

_LATEX = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "†": r"\dag{}",
    "≥": r"$\geq$",
    "≤": r"$\leq$",
    "\xa0": "~",
    **dict.fromkeys("\u2009\u202f", r"\,"),
}
_SIGNS = {"±": r"\pm", "×": r"\times", "−": "-", "≈": r"\approx", "≠": r"\neq", "∞": r"\infty"}
_SIGNS |= {"µ": r"\mu", "→": r"\to", "√": r"\surd", "′": "'", "·": r"\cdot", "°": r"^\circ"}
_SIGNS |= {c: f"^{{{plain}}}" for c, plain in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-", strict=True)}
_SIGNS |= {c: f"_{digit}" for digit, c in enumerate("₀₁₂₃₄₅₆₇₈₉")}
# LaTeX has no command for a Greek letter that looks like a Latin one.
_SIGNS |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΥΧο", "ABEZHIKMNOPTYXo", strict=True)) | {"ς": r"\varsigma"}
for _letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ":
    _name = unicodedata.name(_letter).split()[-1].lower().replace("lamda", "lambda")
    _SIGNS[_letter] = "\\" + (_name if _letter.islower() else _name.capitalize())
_LATEX |= {c: f"${command}$" for c, command in _SIGNS.items()}

# A number, or one with its interval, which a spreadsheet can only show.
_NUMBERS = re.compile(r"-[\d.,]+(e[-+]?\d+)?( \((-?([\d.,]+(e[-+]?\d+)?|∞|inf|Inf)(, |\))){2}†?)?")


def _is_harmless(character: str) -> bool:
    """Besides what prints, the spaces, joiners and soft hyphen that ordinary text has."""
    is_space = unicodedata.category(character) == "Zs"
    return character.isprintable() or is_space or character in "\u200c\u200d\xad"


def printable(text: Any) -> str:
    """`text` with its control characters spelled out, so that they cannot act on a terminal."""
    if (text := str(text)).isprintable():
        return str(text)
    return "".join(c if _is_harmless(c) else ascii(c)[1:-1] for c in text)


def format_value(value: Any) -> str:
    """Four significant digits for a number; anything else as it is."""
    if value is None or value is pd.NA:
        return "NA"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float | np.floating):
        return printable(value)
    value = float(value)
    if math.isnan(value):
        return "NA"
    if value == 0:
        return "0"
    if 999.95 <= abs(value) < 1e7:
        return f"{value:.0f}"
    return f"{value:#.4g}" if 1e-4 <= abs(value) < 1e3 else f"{value:.2e}"


def cells(table: pd.DataFrame) -> list[list[str]]:
    """The header and the rows as strings, with the index first."""
    flat = table.reset_index()
    rows = flat.itertuples(index=False, name=None)
    return [[printable(name) for name in flat.columns], *([*map(format_value, r)] for r in rows)]


def to_text(table: pd.DataFrame) -> str:
    rows = cells(table)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )


def escape_markdown(text: str) -> str:
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"([\\`*_\[\]|$~])", r"\\\1", text)


def escape_latex(text: str) -> str:
    return "".join(_LATEX.get(c, c) for c in text)


def to_markdown(table: pd.DataFrame) -> str:
    header, *rows = (list(map(escape_markdown, row)) for row in cells(table))
    rule = [":--", *["--:"] * (len(header) - 1)]
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *rows))


def to_latex(table: pd.DataFrame) -> str:
    header, *rows = (" & ".join(map(escape_latex, row)) + r" \\" for row in cells(table))
    columns = "l" * table.index.nlevels + "r" * table.shape[1]
    start = rf"\begin{{tabular}}{{{columns}}}"
    return "\n".join([start, r"\hline", header, r"\hline", *rows, r"\hline", r"\end{tabular}", ""])


def to_csv(table: pd.DataFrame) -> str:
    """Full precision. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def defuse(value: Any) -> Any:
        risky = isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value)
        return f"'{value}" if risky and not _NUMBERS.fullmatch(value) else value

    flat = table.reset_index()
    for position, dtype in enumerate(flat.dtypes):
        if dtype.kind not in "biuf":
            flat.isetitem(position, flat.iloc[:, position].map(defuse))
    return str(flat.rename(columns=defuse).to_csv(index=False, lineterminator="\n"))


def to_json(table: pd.DataFrame) -> str:
    """One object per row. JSON has no infinity, so that is a string; NaN is null."""
    import json

    def plain(value: Any) -> Any:
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else ("Infinity" if value > 0 else "-Infinity")
        return value

    records = table.reset_index().to_dict(orient="records")
    rows = [{name: plain(value) for name, value in row.items()} for row in records]
    return json.dumps(rows, indent=1, allow_nan=False, default=str) + "\n"
