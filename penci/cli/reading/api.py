"""From a path to a table: recognize the format, read it, and settle the columns."""

import re
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from penci._errors import InputError
from penci.cli.reading.source import load
from penci.cli.reading.table import ReadOptions, Table


@dataclass(frozen=True)
class Format:
    """A kind of file. Its reader is named, not imported, so that only its libraries load."""

    name: str
    reader: str
    options: tuple[str, ...] = ()
    signature: bytes = b""
    suffixes: tuple[str, ...] = ()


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
    Format("Parquet", "typed.read_parquet", (), rb"PAR1\x15", (".parquet",)),
    Format("Stata", "typed.read_stata", (), rb"<stata_dta>", (".dta",)),
    Format("SAS", "sas.read_transport", ("encoding",), rb"HEADER RECORD\*{7}", (".xpt",)),
    Format("SAS", "sas.read_data_set", ("encoding",), rb"\0{12}\xc2\xea\x81", (".sas7bdat",)),
    Format("R", "r_data.read_r", ("sheet",), rb"RD[XA][23]\n|X\n\0\0", (".rds", ".rda", ".rdata")),
)


def read_table(path: Path, options: ReadOptions = ReadOptions()) -> Table:  # noqa: B008
    """The table in a text, spreadsheet, Parquet, Stata, SAS or R file, compressed or not.

    Raises `InputError` if the file cannot be read, or can be read in more than one way.
    """
    from penci.cli.reading.frame import build_frame

    notes: list[str] = []
    try:
        data = load(path)
        if not data:
            raise InputError("the file is empty")
        kind = _recognize(data, path.suffix.lower())
        _check_options(kind, options)
        module, reader = kind.reader.split(".")
        columns = getattr(import_module(f"{__package__}.{module}"), reader)(data, options, notes)
        return Table(build_frame(columns, options, notes), tuple(notes))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__
    except OSError as error:
        raise InputError(f"{path}: cannot be opened ({error.strerror})") from None
    except MemoryError:
        raise InputError(f"{path}: does not fit in memory; save a part of it") from None


def _recognize(data: bytes, suffix: str) -> Format:
    """The contents outrank the name."""
    by_contents = [kind for kind in _FORMATS if re.match(kind.signature, data)]
    by_name = [kind for kind in _FORMATS if suffix in kind.suffixes]
    return [*by_contents, *by_name, _TEXT][0]


def _check_options(kind: Format, options: ReadOptions) -> None:
    for option in ("encoding", "delimiter", "decimal", "header_row", "sheet"):
        if getattr(options, option) is not None and option not in kind.options:
            flag = "--" + option.replace("_", "-")
            raise InputError(f"{flag} does not apply to {kind.name} files; leave it out")
