"""The same data, saved in any form, give the same frame as pandas reads from the clean file."""

import csv
import gzip
import lzma
import zipfile

import pandas as pd
import pyreadstat
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st

from penci.io.api import read_table
from penci.io.table import ReadOptions


def plain(frame, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n", **options})


def spaced(frame):
    lines = plain(frame).splitlines()
    return "\n".join(["", *lines[:5], "", "  ", "," * (frame.shape[1] - 1), *lines[5:], "", ""])


TEXT_FORMS = {
    "clean": plain,
    "utf-8 mark": lambda frame: plain(frame).encode("utf-8-sig"),
    "utf-16": lambda frame: plain(frame, sep="\t", lineterminator="\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda frame: plain(frame).encode("utf-16-be"),
    "code page": lambda frame: f"Données\n{plain(frame)}".encode("cp1252"),
    "gzip": lambda frame: gzip.compress(plain(frame, sep="\t").encode()),
    "xz": lambda frame: lzma.compress(plain(frame).encode()),
    "carriage returns": lambda frame: plain(frame, lineterminator="\r"),
    "semicolons": lambda frame: plain(frame, sep=";"),
    "decimal commas": lambda frame: plain(frame, sep=";", decimal=","),
    "quoted decimal commas": lambda frame: plain(frame, decimal=","),
    "sep line": lambda frame: "sep=:\n" + plain(frame, sep=":"),
    "title": lambda frame: "Study 4, final\nExported,2024\n\n" + plain(frame),
    "padded title": lambda frame: "Study" + "," * (frame.shape[1] - 1) + "\n" + plain(frame),
    "empty rows": spaced,
    "padded cells": lambda frame: plain(frame, quoting=csv.QUOTE_ALL).replace(",", " , "),
    "trailing delimiter": lambda frame: plain(frame, lineterminator=",\n"),
    "write.csv": lambda frame: plain(frame, index=True, quoting=csv.QUOTE_NONNUMERIC),
    "write.table": lambda frame: plain(frame, index=True, index_label=False, sep=" "),
    "pandas twice": lambda frame: plain(frame, index=True, index_label="Unnamed: 0"),
}


def write_ods(frame, path):
    def cell(value):
        kind = {str: "string", bool: "boolean"}.get(type(value), "float")
        attribute = "value" if kind == "float" else f"{kind}-value"
        text = str(value).lower() if kind == "boolean" else value
        return f'<table:table-cell office:value-type="{kind}" office:{attribute}="{text}"/>'

    rows = [frame.columns, *frame.itertuples(index=False)]
    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="data">{body}</table:table>')


def for_r(frame):
    """rdata cannot write the text columns that pandas backs with Arrow."""
    return frame.astype(dict.fromkeys(frame.select_dtypes(exclude=["number", bool]), object))


def write_xpt(frame, path):
    pyreadstat.write_xport(frame, path, file_format_version=5)


BINARY_FORMS = {
    "plain.xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "offset.xlsx": lambda frame, path: frame.to_excel(path, startrow=2, startcol=1),
    "data.ods": write_ods,
    "data.parquet": lambda frame, path: frame.set_axis(frame.index.astype(str)).to_parquet(path),
    "data.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "old.dta": lambda frame, path: frame.to_stata(path, write_index=False),
    "data.xpt": write_xpt,
    "eight.xpt": lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=8),
    "data.sav": pyreadstat.write_sav,
    "data.zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "data.rds": lambda frame, path: rdata.write_rds(path, for_r(frame)),
    "data.RData": lambda frame, path: rdata.write_rda(path, {"study": for_r(frame), "seed": 1}),
}


@pytest.fixture(scope="module", params=["prostate", "heart"])
def clean(request, shared_file):
    return pd.read_csv(shared_file(f"{request.param}.csv"), engine="pyarrow")


def assert_reads_as(path, expected, **options):
    frame = read_table(path, ReadOptions(**options)).frame.reset_index(drop=True)
    pd.testing.assert_frame_equal(frame, expected, check_exact=True)


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_text_forms(clean, form, tmp_path):
    saved, path = TEXT_FORMS[form](clean), tmp_path / "data.txt"
    path.write_bytes(saved.encode() if isinstance(saved, str) else saved)
    assert_reads_as(path, clean)


@pytest.mark.parametrize("name", BINARY_FORMS)
def test_binary_forms(clean, name, tmp_path):
    if name.endswith((".dta", ".xpt", "sav")):  # These formats have no truth values.
        clean = clean.astype(dict.fromkeys(clean.select_dtypes(bool), "int64"))
    if name.endswith(".xpt"):  # Names have at most eight letters.
        clean = clean.rename(columns=lambda name: name[:8])
    BINARY_FORMS[name](clean, tmp_path / name)
    assert_reads_as(tmp_path / name, clean)


ROWS = st.tuples(
    st.floats(allow_infinity=False),
    st.integers(-(10**15), 10**15),
    st.booleans(),
    st.text("abé漢 ,;\t\n\"'|", max_size=6).map(lambda text: f"<{text}>"),
)


@settings(derandomize=True, database=None, deadline=None, max_examples=80)
@given(
    rows=st.lists(ROWS, max_size=8),
    marks=st.sampled_from([",.", ",,", ";.", ";,", "\t.", "\t,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    index=st.booleans(),
)
def test_round_trip(tmp_path_factory, rows, marks, encoding, quoting, index):
    frame = pd.DataFrame([(0.5, 1, True, "a"), *rows], columns=["x", "count", "flag", "label"])
    text = plain(frame, sep=marks[0], decimal=marks[1], quoting=quoting, index=index)
    path = tmp_path_factory.getbasetemp() / "round_trip.csv"
    path.write_bytes(text.encode(encoding))
    assert_reads_as(path, frame)
