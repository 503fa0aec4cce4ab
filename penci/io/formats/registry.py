"""The kinds of file that can be read, and how each is recognized."""

import re
from dataclasses import dataclass
from importlib import import_module

from penci._errors import InputError
from penci.io.table import Columns, ReadOptions

#: The options that only some formats can honour.
_OPTIONS = ("encoding", "delimiter", "decimal", "header_row", "sheet", "catalog")


@dataclass(frozen=True)
class Format:
    """A kind of file.

    Attributes:
        reader: A function in this package. It is named, so that only its own libraries load.
        options: Those of `_OPTIONS` that it honours.
        signature: A regular expression for the start of such a file.
    """

    name: str
    reader: str
    options: tuple[str, ...] = ()
    signature: bytes = b""
    suffixes: tuple[str, ...] = ()

    @property
    def is_grid(self) -> bool:
        """Whether names and values are all just cells, to be arranged before they are typed."""
        return "header_row" in self.options

    def read(self, data: bytes, options: ReadOptions, notes: list[str]) -> Columns:
        for option in _OPTIONS:
            if getattr(options, option) is not None and option not in self.options:
                raise InputError(f"{option}= does not apply to {self.name} files; leave it out")
        module, _, function = self.reader.rpartition(".")
        return getattr(import_module(f"{__package__}.{module}"), function)(data, options, notes)


_TEXT = Format(
    "text", "delimited.read_delimited", ("encoding", "delimiter", "decimal", "header_row")
)
_FORMATS = (
    # No suffixes: many programs export plain text under the name .xls.
    Format(
        "spreadsheet",
        "spreadsheet.read_spreadsheet",
        ("sheet", "decimal", "header_row"),
        rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    ),
    Format("Parquet", "parquet.read_parquet", (), rb"PAR1\x15", (".parquet",)),
    Format("Stata", "statistical.read_stata", ("encoding",), rb"<stata_dta>", (".dta",)),
    Format("SPSS", "statistical.read_spss", ("encoding",), rb"\$FL[23]@", (".sav", ".zsav")),
    Format(
        "SPSS portable",
        "statistical.read_spss_portable",
        (),
        rb"(?s).{400,500}SPSSPORT",
        (".por",),
    ),
    Format(
        "SAS",
        "statistical.read_sas_transport",
        ("encoding", "catalog"),
        rb"HEADER RECORD\*{7}",
        (".xpt",),
    ),
    Format(
        "SAS",
        "statistical.read_sas",
        ("encoding", "catalog"),
        rb"\0{12}\xc2\xea\x81",
        (".sas7bdat",),
    ),
    Format(
        "R",
        "r.tables.read_r",
        ("encoding", "sheet"),
        rb"RD[XAB][23]\r?\n|X\n\0\0",
        (".rds", ".rda", ".rdata"),
    ),
)


def recognize(data: bytes, suffix: str) -> Format:
    """The format of a file. Its contents outrank its name."""
    if not data:
        raise InputError("the file is empty")
    by_contents = [kind for kind in _FORMATS if re.match(kind.signature, data)]
    by_name = [kind for kind in _FORMATS if suffix in kind.suffixes]
    return [*by_contents, *by_name, _TEXT][0]
