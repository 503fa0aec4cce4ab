"""Read SAS data sets and transport files."""

import io
import math

import pandas as pd

from penci._errors import InputError
from penci.cli.reading.decoding import to_utf8
from penci.cli.reading.limits import check_shape
from penci.cli.reading.source import parsing
from penci.cli.reading.table import Columns, ReadOptions
from penci.cli.reading.typed import from_frame

#: pandas turns a zero in IBM's floating-point format into this, the format's smallest number.
_IBM_ZERO = 16.0**-65


def read_data_set(data: bytes, options: ReadOptions, notes: list[str]) -> Columns:
    """The columns of a sas7bdat file, which states its own encoding."""
    encoding = options.encoding or "infer"
    with (
        parsing("a SAS data set"),
        pd.read_sas(io.BytesIO(data), format="sas7bdat", encoding=encoding, iterator=True) as file,
    ):
        check_shape(file.row_count, file.column_count)
        return from_frame(file.read())


def read_transport(data: bytes, options: ReadOptions, notes: list[str]) -> Columns:
    """The columns of an xpt file."""
    if b"LIBV8" in data[:80]:
        raise InputError("this SAS transport file has version 8; save it as version 5, or as CSV")
    if data.count(b"HEADER RECORD*******MEMBER") > 1:
        raise InputError("this SAS transport file has several data sets; save one on its own")
    with (
        parsing("a SAS transport file"),
        pd.read_sas(io.BytesIO(data), format="xport", encoding=None, iterator=True) as file,
    ):
        if len(data) % 80:
            raise ValueError("its last record is incomplete")
        # pandas takes blanks within the last rows for the file's padding, and so loses rows.
        file.nobs = math.ceil((len(data.rstrip(b" ")) - file.record_start) / file.record_length)
        frame = file.read().replace(_IBM_ZERO, 0.0)
    frame.columns = [field["name"].decode("latin-1") for field in file.fields]
    for name, field in zip(frame.columns, file.fields, strict=True):
        if field["ntype"] == "char":
            # The encoding is not stated, and is best judged from the whole column.
            cells = b"\n".join(cell.replace(b"\n", b" ") for cell in frame[name])
            frame[name] = to_utf8(cells, options.encoding, notes).decode().split("\n")
        elif field["nform"].upper().startswith((b"DATE", b"YYMMDD", b"MMDDYY", b"DDMMYY")):
            notes.append(f"Column {name!r} holds SAS dates, read as the time since 1960.")
    return from_frame(frame)
