"""How people and programs spell missing values, truth values and numbers."""

from penci.io.names import fold

#: Missing in any column, as spelled here.
MISSING = ("", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", ".")

#: Missing among numbers, in any letter case. Among words, "None" or "-" may well be a level.
_PLACEHOLDERS = {
    *map(fold, MISSING),
    *("n.a.", "none", "missing", "?", "-", "--", "–", "—", "..", "\\n"),
    "#nv",
}

#: What a spreadsheet shows for a formula that fails, in any language: #DIV/0!, #NAME?, #¡VALOR!
ERROR_CELL = r"(?i)^#[¡¿]?\pL[\pL/0_.]+[!?]$"

TRUTH = {"true": 1.0, "false": 0.0}


def is_placeholder(text: str) -> bool:
    """Whether `text`, among numbers, stands for a missing one."""
    return fold(text) in _PLACEHOLDERS


def number_pattern(decimal: str) -> str:
    """A regular expression for numbers with this decimal mark, and thousands grouped or not."""
    group = "[,' \xa0\u202f]" if decimal == "." else "[.' \xa0\u202f]"
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+)"
    return rf"^[-+−]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?$"
