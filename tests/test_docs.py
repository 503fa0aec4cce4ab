"""Every example in the README and the manual runs, and every study starts."""

import os
import re
import shlex
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from typer.testing import CliRunner

import penci
from penci.cli.commands import app
from validation.__main__ import STUDIES, main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, fence):
    return re.findall(rf"^```(?:{fence})\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def pages_with(fence):
    return pytest.mark.parametrize(
        "page", [p for p in PAGES if blocks(p, fence)], ids=lambda p: p.name
    )


@pages_with(r"python|\{\.python \.needs-r\}")
@pytest.mark.filterwarnings("default::penci.PenciWarning")
def test_python_examples_run(page, tmp_path, monkeypatch):
    from r_bridge import RUnavailableError

    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    try:
        for block in blocks(page, r"python|\{\.python \.needs-r\}"):
            exec(compile(block, page.name, "exec"), names)
    except RUnavailableError as error:
        if os.environ.get("PENCI_REQUIRE_R"):
            raise
        pytest.skip(f"the examples that need R were not run: {error}")
    finally:
        plt.close("all")
    assert names.keys() & {"penci", "r_bridge", "FAMILY"}


@pytest.fixture(scope="module")
def data_folder(tmp_path_factory):
    """Commands share it, since one may read what the one before it wrote."""
    folder = tmp_path_factory.mktemp("examples")
    for name in penci.datasets.__all__:
        getattr(penci.datasets, name)().to_csv(folder / f"{name}.csv", index=False)
    return folder


@pytest.mark.parametrize(
    "command",
    [
        line
        for page in PAGES
        for block in blocks(page, "sh")
        for line in block.splitlines()
        if line.startswith("penci ")
    ],
)
def test_command_examples_run(command, data_folder, monkeypatch):
    monkeypatch.chdir(data_folder)
    result = CliRunner().invoke(app, shlex.split(command, comments=True)[1:])
    assert result.exit_code == 0, result.output


@pytest.mark.parametrize("module", STUDIES.values())
def test_every_study_loads(module):
    assert callable(import_module(f"validation.{module}").run)


def test_a_study_fails_on_a_miss(shared_file, monkeypatch, capsys):
    shared_file("prostate.csv")
    assert main(["prostate"]) == 0
    table = import_module("validation.papers.prostate").TABLE_2_11
    monkeypatch.setitem(table, (0.45, False), table[0.45, False].replace("0.77", "0.87"))
    assert main(["prostate"]) == 1
    assert "MISS" in capsys.readouterr().out


def test_the_readme_shows_what_its_example_prints(capsys):
    exec(blocks(PAGES[0], "python")[0], {})
    assert capsys.readouterr().out.split() == blocks(PAGES[0], "text")[0].split()
