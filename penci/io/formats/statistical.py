"""Read Stata, SPSS and SAS files, with their value labels and missing codes, by pyreadstat."""

import io
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyreadstat

from penci._errors import InputError, listing
from penci.io.columns.labels import described, used_codes, without_missing_codes
from penci.io.decoding import choose_decoder
from penci.io.limits import check_shape
from penci.io.source import load, parsing
from penci.io.table import Coding, Columns, ReadOptions, is_text

_Reader = Callable[..., tuple[pd.DataFrame, Any]]

#: Maps each byte to one character, so that the bytes can be recovered and decoded later.
_RAW_BYTES = "ISO-8859-1"
#: Stata's text is UTF-8 from release 118 of its format. Earlier ones do not state an encoding.
_UNICODE_STATA = re.compile(rb"<stata_dta><header><release>(?!117)")
_SAS_DATE = re.compile(r"(WORD|WEEK)?DATE|YYMMDD|MMDDYY|DDMMYY|(E|IS)8601D[AT]", re.IGNORECASE)
#: The commonest of the formats that SAS comes with. They hold no value labels.
_SAS_BUILT_IN = re.compile(
    r"\$?(BEST|CHAR|COMMAX?|DOLLARX?|EUROX?|NUMX|PERCENTN?|TIME|HHMM|MONYY|YEAR|[DEFZ])?[\d.]*",
    re.IGNORECASE,
)
_TRANSPORT_RECORD_BYTES = 80


def read_stata(data: bytes, options: ReadOptions, notes: list[str]) -> Columns:
    """The columns of a dta file."""
    with parsing("a Stata file"):
        states_encoding = bool(_UNICODE_STATA.match(data))
        return _read(pyreadstat.read_dta, data, options, notes, states_encoding)[0]


def read_spss(data: bytes, options: ReadOptions, notes: list[str]) -> Columns:
    """The columns of a sav or zsav file."""
    with parsing("an SPSS file"):
        return _read(partial(pyreadstat.read_sav, user_missing=True), data, options, notes)[0]


def read_spss_portable(data: bytes, options: ReadOptions, notes: list[str]) -> Columns:
    """The columns of a por file. The library itself applies its missing codes."""
    with parsing("an SPSS portable file"):
        return _columns(pyreadstat.read_por, data, notes)[0]


def read_sas(data: bytes, options: ReadOptions, notes: list[str]) -> Columns:
    """The columns of a sas7bdat file."""
    with parsing("a SAS data set"):
        columns, about = _read(pyreadstat.read_sas7bdat, data, options, notes)
    return _with_sas_labels(columns, about, options, notes)


def read_sas_transport(data: bytes, options: ReadOptions, notes: list[str]) -> Columns:
    """The columns of an xpt file."""
    if len(re.findall(rb"HEADER RECORD\*{7}MEMB", data)) > 1:
        raise InputError("this SAS transport file has several data sets; save one on its own")
    with parsing("a SAS transport file"):
        if len(data) % _TRANSPORT_RECORD_BYTES:  # The format does not count its rows.
            raise ValueError("its last record is incomplete")
        columns, about = _read(pyreadstat.read_xport, data, options, notes, states_encoding=False)
    return _with_sas_labels(columns, about, options, notes)


def _read(
    reader: _Reader,
    data: bytes,
    options: ReadOptions,
    notes: list[str],
    states_encoding: bool = True,
) -> tuple[Columns, Any]:
    """The columns and the library's metadata, with text in the encoding that it really has."""
    if states_encoding and options.encoding is None:
        try:
            return _columns(reader, data, notes)
        except (UnicodeError, pyreadstat.ReadstatError):
            pass  # If the cause is not a wrong encoding, it comes up again below.
    columns, about = _columns(partial(reader, encoding=_RAW_BYTES), data, notes)
    raw = (text.encode(_RAW_BYTES) for text in _texts(columns))
    decode = choose_decoder(raw, options.encoding, notes)
    return _map_texts(columns, lambda text: decode(text.encode(_RAW_BYTES))), about


def _columns(reader: _Reader, data: bytes, notes: list[str]) -> tuple[Columns, Any]:
    with warnings.catch_warnings(action="ignore"):
        _, about = reader(io.BytesIO(data), metadataonly=True, disable_datetime_conversion=True)
        check_shape(about.number_rows or 0, about.number_columns)
        labels, ranges = about.variable_value_labels, about.missing_ranges
        codings = {
            name: Coding(
                labels.get(name, {}), tuple((r["lo"], r["hi"]) for r in ranges.get(name, ()))
            )
            for name in {*labels, *ranges}
        }
        frame = _frame(reader, data, codings, notes)
    return Columns.from_frame(frame, codings=codings), about


def _frame(
    reader: _Reader, data: bytes, codings: Mapping[str, Coding], notes: list[str]
) -> pd.DataFrame:
    """Dates become dates, unless they are codes for a gap. Times stay the file's numbers, since
    as times of day they would start again after 24 hours."""

    def stored(**options: Any) -> pd.DataFrame:
        return reader(io.BytesIO(data), disable_datetime_conversion=True, **options)[0]

    try:
        frame = reader(io.BytesIO(data), dates_as_pandas_datetime=True)[0]
    except (OverflowError, pd.errors.OutOfBoundsDatetime):
        notes.append(
            "Read all dates as the numbers that the file stores, since one is beyond the calendar; "
            "if it is a code for a missing date, pass it in na=."
        )
        return stored()
    times = [name for name in frame if pd.api.types.infer_dtype(frame[name]) == "time"]
    coded = [name for name in frame if name in codings and frame[name].dtype.kind == "M"]
    numbers = stored(usecols=times + coded) if times or coded else frame
    for name in times:
        frame[name] = numbers[name]
    for name in coded:
        left = without_missing_codes(name, numbers[name].to_numpy(), codings[name], [], notes)
        if codes := [code for code in used_codes(left) if code in codings[name].labels]:
            which = described(codes, codings[name].labels)
            notes.append(f"Read the labelled values of the dates in {name!r} as missing ({which}).")
        frame[name] = frame[name].mask(pd.isna(left) | np.isin(left, codes))
    return frame


def _texts(columns: Columns) -> Iterator[str]:
    """Every name, label and distinct text."""
    yield from columns.names
    for coding in columns.codings.values():
        yield from coding.labels.values()
    for values in filter(is_text, columns.values):
        yield from filter(None, pd.unique(values))


def _map_texts(columns: Columns, change: Callable[[str], str]) -> Columns:
    def changed(value: Any) -> Any:
        return change(value) if isinstance(value, str) else value

    def changed_coding(coding: Coding) -> Coding:
        labels = {changed(code): change(label) for code, label in coding.labels.items()}
        return Coding(labels, tuple((changed(low), changed(high)) for low, high in coding.missing))

    return replace(
        columns,
        names=list(map(change, columns.names)),
        values=[np.frompyfunc(changed, 1, 1)(v) if is_text(v) else v for v in columns.values],
        codings={change(name): changed_coding(coding) for name, coding in columns.codings.items()},
    )


def _sas_formats(columns: Columns, about: Any) -> dict[str, str]:
    """The name of each column's display format, without its width."""
    styles = (about.original_variable_types.get(name) or "" for name in about.column_names)
    names = (style.upper().rstrip("0123456789.") for style in styles)
    return dict(zip(columns.names, names, strict=True))


def _with_sas_labels(
    columns: Columns, about: Any, options: ReadOptions, notes: list[str]
) -> Columns:
    """SAS keeps value labels in a catalog, which a column refers to by the name of its format."""
    formats, catalog = _sas_formats(columns, about), _read_catalog(options)
    unlabelled = [
        repr(name)
        for (name, style), values in zip(formats.items(), columns.values, strict=True)
        if values.dtype.kind == "f"
        and not (style in catalog or _SAS_BUILT_IN.fullmatch(style) or _SAS_DATE.match(style))
    ]
    if unlabelled:
        notes.append(
            f"Read {listing(unlabelled)} as numbers, though their SAS formats may hold value "
            "labels; name the sas7bcat file with catalog=, or the categories with categorical=."
        )
    codings = {name: Coding(catalog[style]) for name, style in formats.items() if style in catalog}
    return replace(columns, codings=codings)


def _read_catalog(options: ReadOptions) -> Mapping[str, Mapping[Any, str]]:
    if options.catalog is None:
        return {}
    data = load(options.catalog)
    with parsing(f"a data set with the SAS catalog {options.catalog}"):
        _, about = pyreadstat.read_sas7bcat(io.BytesIO(data), encoding=options.encoding)
    return {name.upper(): labels for name, labels in about.value_labels.items()}
