"""What the reader infers, what it refuses, and the options that settle each doubt."""

import gzip
import shutil
import subprocess
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st

from penci import InputError
from penci.io import limits
from penci.io.api import read_table
from penci.io.names import match_name
from penci.io.table import ReadOptions
from tests.io.helpers import saved, values


@pytest.mark.parametrize(
    ("text", "expected", "note"),
    [
        ("x\n1.5\n2\n", {"x": [1.5, 2]}, ""),
        ("dose in mg\n1.5\n2\n", {"dose in mg": [1.5, 2]}, ""),
        ("x;y\n1,234;0,5\n", {"x": [1.234], "y": [0.5]}, ""),
        ("x,y\n1.234,−２\n", {"x": [1.234], "y": [-2]}, ""),
        ("x,y\n1,(1.5)\n2,2.5-\n", {"x": [1, 2], "y": [-1.5, -2.5]}, ""),
        ("x,zip\n0,02134\n", {"x": [0], "zip": [2134]}, "'zip' as numbers despite"),
        ("x,g\n1,u;v\n2,w;z\n", {"x": [1, 2], "g": ["u;v", "w;z"]}, ""),
        ("x,g\nNA,a\n2,\n", {"x": [None, 2], "g": ["a", None]}, "'NA' as missing"),
        ("x,g\n1,None\n-,a\n", {"x": [1, None], "g": ["None", "a"]}, "'-' as missing"),
        ("x,b\n1,TRUE\n2,\n3,false", {"x": [1, 2, 3], "b": [1, None, 0]}, ""),
        ("x;y\n1,5;1\n2,5;2\nlow;3", {"x": ["1.5", "2.5", "low"], "y": [1, 2, 3]}, ""),
        ("x,g\n1,Yes\n2,yes\n", {"x": [1, 2], "g": ["Yes", "yes"]}, "different values"),
        ("x,g\n1,e\u0301\n2,é\n", {"x": [1, 2], "g": ["é", "é"]}, ""),
        ("Title\nx,y\n1,2\n", {"x": [1], "y": [2]}, "'Title'"),
        ("Site,Oslo\nx,y,z\n1,2,3\n", {"x": [1], "y": [2], "z": [3]}, "'Site, Oslo'"),
        (",x\nr1,1\nr2,2\n", {"x": [1, 2]}, "row names (r1, r2)"),
        ("x,y\n1,2,\n3,4,\n", {"x": [1, 3], "y": [2, 4]}, ""),
        ("x,y\n1,\n3,\n", {"x": [1, 3], "y": [None, None]}, ""),
        ('x,g\n1,"a\nb"\n', {"x": [1], "g": ["a\nb"]}, "several lines"),
    ],
)
def test_inferred(read, text, expected, note):
    table = read(text)
    assert values(table) == expected
    assert note in " ".join(table.notes)
    assert bool(note) == bool(table.notes)


@pytest.mark.parametrize(
    ("text", "message", "options", "expected"),
    [
        ('x,y\n"1,234",5\n', "'1,234' .line 2.*decimal=", {"decimal": "."}, [1234]),
        ("x\ty\n1,234\t5\n", "'1,234' .line 2.*decimal=", {"decimal": ","}, [1.234]),
        ("x;y\n1.234;5\n", "'1.234' .line 2.*decimal=", {"decimal": ","}, [1234]),
        ("x;y\n1.234,5;5\n", "both commas.*decimal=", {"decimal": ","}, [1234.5]),
        ("x;y\n1.5;0,5\n1.234;1\n", "both commas", {"decimal": ","}, [1.5, 1.234]),
        ("x\n1,5\n2,5\n", "delimiter=", {"delimiter": "semicolon"}, [1.5, 2.5]),
        ("x,2019,2020\n1,2,3\n", "header_row=1", {"header_row": 1}, [1]),
        ("x,y\nkg,cm\n1,2\n", "header_row=1 to skip", {"header_row": 1}, [1]),
        ("x,y\n-,-\n1,2\n", "header_row=1 to skip", {"header_row": 1}, [1]),
        ("a,b\nx,y\n1,2\n", "header_row=2 if", {"header_row": 2}, [1]),
        (b"x,y\n\xc3\xa9,1\n\xe9,2", "line 3.*encoding=", {"encoding": "cp1252"}, ["Ã©", "é"]),
    ],
)
def test_ambiguous_until_settled(read, text, message, options, expected):
    with pytest.raises(InputError, match=message):
        read(text)
    assert values(read(text, **options))["x"] == expected


@pytest.mark.parametrize(
    ("contents", "options", "message"),
    [
        ("", {}, "is empty"),
        (" \n\n", {}, "no data"),
        ("x,y\n", {}, "no rows of data"),
        ("1,2\n3,4\n", {}, "line 1.*looks like data"),
        ("x,y,x \n1,2,3\n", {}, "columns 1, 3 are all named 'x'"),
        ("x,,z\n1,2,3\n", {}, "column 2 has no name.*'2' on line 2"),
        ("x,y\n1,2\n3\n4,5\n", {}, "line 3.*1 cell"),
        ("x,y\n1,2\n3,4,5\n6,7\n", {}, "line 3.*3 cells"),
        ("x,y\n1,2,3\n4,5\n6,7\n", {}, "line 2.*3 cells"),
        ("x,y\n0.5,2,3\n1.5,5,6\n", {}, "2 names.*3 cells"),
        ('x,y\n1,2\n3,"a\n5,b\n', {}, "line 3.*never closed"),
        ('{"x": [1, 2]}', {}, "JSON"),
        (bytes(range(1, 256)), {}, "neither text"),
        (gzip.compress(b"x,y\n1,2\n", mtime=0)[:-6], {}, "cut short"),
        ("x\n1\n", {"encoding": "klingon"}, "encoding='klingon'"),
        ("x\n1\n", {"delimiter": "::"}, "delimiter= must"),
        ("x\n1\n", {"decimal": ";"}, "decimal= must"),
        ("x\n1\n", {"header_row": 0}, "header_row= must"),
        ("x\n1\n", {"header_row": 9}, "header_row=9"),
        ("x\n1\n", {"sheet": "a"}, "sheet= does not apply"),
        ("site\n1\n", {"categorical": ("sight",)}, "categorical=.*'site'"),
    ],
)
def test_refused(read, contents, options, message):
    with pytest.raises(InputError, match=message):
        read(contents, **options)


def test_not_a_table_file(read, tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: cannot be opened"):
        read_table(tmp_path / "absent.csv", ReadOptions())
    with pytest.raises(InputError, match="folder"):
        read_table(tmp_path, ReadOptions())
    with pytest.raises(InputError, match="unpack"):
        read(saved(lambda buffer: zipfile.ZipFile(buffer, "w").mkdir("data")))


@pytest.mark.parametrize("suffix", ["parquet", "dta", "xpt", "sas7bdat", "rds"])
def test_wrong_contents(read, suffix):
    with pytest.raises(InputError, match="cannot be read as"):
        read("x,y\n1,2\n" * 50, f"data.{suffix}")


@pytest.mark.parametrize("writer", ["to_excel", "to_parquet", "to_stata"])
def test_cut_short(read, writer):
    data = saved(getattr(pd.DataFrame({"x": np.arange(500.0)}), writer))
    with pytest.raises(InputError, match="cut short"):
        read(data[: len(data) // 2], "data.dta")


@pytest.mark.parametrize(
    ("limit", "contents"),
    [
        ("MAX_BYTES", b"x\n" + b"1\n" * 100),
        ("MAX_BYTES", gzip.compress(b"x\n" + b"1\n" * 1000, mtime=0)),
        ("MAX_CELLS", "x,y\n" + "1,2\n" * 51),
        ("MAX_COLUMNS", ",".join(f"x{j}" for j in range(101)) + "\n" + "1," * 100 + "1"),
    ],
    ids=["file", "decompressed", "cells", "columns"],
)
def test_limits(read, monkeypatch, limit, contents):
    monkeypatch.setattr(limits, limit, 100)
    with pytest.raises(InputError, match=r"limit.* 100 "):
        read(contents)


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(st.text('ab1.,,;\t "\n\n\r\0é-').map(str.encode) | st.binary())
def test_any_bytes_give_a_table_or_an_input_error(tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "anything.csv"
    path.write_bytes(data)
    with suppress(InputError):
        assert not read_table(path, ReadOptions()).frame.empty


@pytest.mark.parametrize(
    ("word", "encoding"),
    [("Größe", "cp1252"), ("Москва и область", "cp1251"), ("東京都の病院です", "cp932")],
)
def test_code_page_is_guessed_and_noted(read, word, encoding):
    table = read(f"x,g\n1,{word}\n".encode(encoding))
    assert values(table)["g"] == [word]
    assert encoding in table.notes[0]


def test_index_is_the_line_in_the_file(read):
    assert list(read('Title\nx,g\n1,"a\nb"\n\n2,c\n').frame.index) == [3, 6]
    assert list(read("x,g\n1,a\n\n2,c\n").frame.index) == [2, 4]


def test_missing_codes_and_categories(read):
    text = "x,site,code\n-99.0,10,1.1\n2,9,1.10\nrefused,,2\n"
    table = read(text, na=("-99", "refused"), categorical=("SITE", "code"))
    assert values(table)["x"] == [None, 2, None]
    assert list(map(str, table.frame["site"].cat.categories)) == ["9", "10"]
    assert list(table.frame["code"].cat.categories) == ["1.1", "1.10", "2"]


def test_sheets(read):
    def write(buffer, names):
        with pd.ExcelWriter(buffer, engine="openpyxl") as book:
            pd.DataFrame().to_excel(book, sheet_name="blank")
            for name in names:
                pd.DataFrame({name: [1.234]}).to_excel(book, sheet_name=name, index=False)

    assert values(read(saved(write, names="a"))) == {"a": [1.234]}
    both = saved(write, names="ab")
    with pytest.raises(InputError, match=r"'a', 'b'.*sheet="):
        read(both)
    assert values(read(both, sheet="B", decimal=",")) == {"b": [1.234]}


def test_stray_cell_in_the_far_corner_of_a_sheet(read):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["A2"], book.active["XFD20000"] = "x", 1, "stray"
    with pytest.raises(InputError, match="20,000 rows and 16,384 columns"):
        read(saved(book.save))


def test_stata_labels_make_a_category_only_if_complete(read):
    frame = pd.DataFrame({"sex": [1, 2], "age": [40, 99]})
    labels = {"sex": {1: "male", 2: "female"}, "age": {99: "unknown"}}
    table = read(saved(frame.to_stata, value_labels=labels, write_index=False), "a.dta", na=("99",))
    assert values(table) == {"sex": ["male", "female"], "age": [40, None]}
    assert list(table.frame["sex"].cat.categories) == ["male", "female"]


def test_transport_file_keeps_zeros_and_its_last_rows(tmp_path):
    frame = pd.DataFrame({"x": [0.0, 1.5, 0.0], "g": ["a long label of 24 bytes", "b", "c"]})
    path = tmp_path / "data.xpt"
    pyreadstat.write_xport(frame, path, file_format_version=5)
    assert values(read_table(path, ReadOptions())) == frame.to_dict("list")


def test_sas_data_set():
    # No Python library writes this format; the ReadStat C library wrote these made-up rows.
    table = read_table(Path(__file__).with_name("three_rows.sas7bdat.gz"), ReadOptions())
    assert values(table) == {"x": [0, 1.1, 2.5], "g": ["é", None, "b"]}


def test_several_r_tables(tmp_path):
    path = tmp_path / "data.RData"
    rdata.write_rda(path, {name: pd.DataFrame({name: [1.5]}) for name in "ab"})
    with pytest.raises(InputError, match=r"'a', 'b'.*sheet="):
        read_table(path, ReadOptions())
    assert values(read_table(path, ReadOptions(sheet="b"))) == {"b": [1.5]}


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_objects_saved_by_r(tmp_path):
    script = """
        d <- data.frame(n = c(1L, NA), b = c(NA, TRUE), s = c("u", NA), row.names = c("p", "q"),
                        f = factor(c("lo", "hi"), c("lo", "hi")), day = as.Date("2020-01-02"))
        d$m <- matrix(1:4, 2, dimnames = list(NULL, c("a", "b")))
        class(d) <- c("tbl_df", "tbl", "data.frame")
        m <- matrix(c(1.5, 2, 3, 4), 2)
        twice <- data.frame(x = 1, x = 2, check.names = FALSE)
        save(d, m, twice, file = "all.RData")
    """
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True)
    table = read_table(tmp_path / "all.RData", ReadOptions(sheet="d"))
    assert values(table) == {
        "n": [1, None],
        "b": [None, 1],
        "s": ["u", None],
        "f": ["lo", "hi"],
        "day": [pd.Timestamp("2020-01-02")] * 2,
        "m.a": [1, 2],
        "m.b": [3, 4],
    }
    assert list(table.frame["f"].cat.categories) == ["lo", "hi"]
    matrix = read_table(tmp_path / "all.RData", ReadOptions(sheet="m"))
    assert values(matrix) == {"V1": [1.5, 2], "V2": [3, 4]}
    with pytest.raises(InputError, match="all named 'x'"):
        read_table(tmp_path / "all.RData", ReadOptions(sheet="twice"))


def test_match_name():
    known = ["lpsa", "Age", "AGE"]
    assert match_name(" LPSA ", known, "--response", "column") == "lpsa"
    assert match_name("AGE", known, "--keep", "column") == "AGE"
    with pytest.raises(InputError, match="any of 'Age', 'AGE'"):
        match_name("age", known, "--keep", "column")
    with pytest.raises(InputError, match=r"--response.*did you mean 'lpsa'"):
        match_name("lspa", known, "--response", "column")
