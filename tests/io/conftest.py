"""Fixtures that make a file and read it."""

import shutil
import subprocess

import pytest

from penci.io.api import read_table
from penci.io.table import ReadOptions


@pytest.fixture
def read(tmp_path):
    def read(contents, name="data.csv", **options):
        path = tmp_path / name
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return read_table(path, ReadOptions(**options))

    return read


@pytest.fixture(scope="session")
def saved_by_r(tmp_path_factory):
    """Run an R script in a new folder, and return the folder."""
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")

    def run(script):
        folder = tmp_path_factory.mktemp("r")
        (folder / "script.R").write_text(script, encoding="utf-8")
        subprocess.run(["Rscript", "--vanilla", "script.R"], cwd=folder, check=True)
        return folder

    return run
