"""A place that cannot or must not be written gives one message, and stays as it was."""

import io
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import penci
from tests.cli.test_commands import run
from tests.test_cases_calls import example

posix = pytest.mark.skipif(os.name == "nt", reason="needs links and limits")
SAVERS = {
    "fit": lambda fit, path: fit.save(path),
    "table": lambda fit, path: penci.table(penci.confint(fit)).save(path),
}


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    X, y = example()
    X.assign(y=y).rename(columns={"a": "IL-1β"}).to_csv(tmp_path / "data.csv", index=False)
    monkeypatch.chdir(tmp_path)


def read_only(path):
    path.write_text("final")
    path.chmod(0o444)
    return "read-only"


def loop_of_links(path):
    path.symlink_to("other")
    Path("other").symlink_to(path)
    return "symbolic links"


@pytest.mark.parametrize("make", [read_only, pytest.param(loop_of_links, marks=posix)])
@pytest.mark.parametrize("way", [*SAVERS, "--output", "--report", "--save"])
def test_a_file_that_must_not_be_replaced(make, way):
    cause = make(path := Path("out.csv"))
    before = path.lstat()
    if way in SAVERS:
        with pytest.raises(penci.InputError, match=f"cannot write out.csv: .*{cause}"):
            SAVERS[way](penci.fit(*example()), path)
    else:
        said = run("fit data.csv --response y", way, path, status=2).stderr
        assert (said.count("\n"), cause in said) == (1, True)
    assert (path.lstat().st_ino, path.lstat().st_mtime_ns) == (before.st_ino, before.st_mtime_ns)
    assert not list(Path().glob(".penci*"))


def command(flags, before="", **options):
    program = f"{before}\nfrom penci.cli import main; main()"
    words = [sys.executable, "-c", program, "fit", "data.csv", "--response", "y", "--quiet"]
    return subprocess.run([*words, *flags.split()], stderr=subprocess.PIPE, **options)


@posix
def test_a_full_standard_output():
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (20, 20))"
    with Path("out.txt").open("wb") as full:
        done = command("", limit, stdout=full, env=os.environ | {"PYTHONUNBUFFERED": ""})
    assert done.returncode == 2
    assert done.stderr == b"error: cannot write to standard output: File too large\n"


def test_csv_keeps_the_users_names_in_a_terminal_that_cannot_show_them():
    narrow = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = command("--format csv", stdout=subprocess.PIPE, env=narrow)
    assert pd.read_csv(io.BytesIO(done.stdout))["term"][1] == "IL-1β"
