"""Programs written for a release still run: its examples, its signatures and its flags."""

import os
import shlex

import matplotlib.pyplot as plt
import pytest
from typer.testing import CliRunner

import penci
from penci.cli.commands import app
from r_bridge import RUnavailableError
from tests.release.interface import interface, parameters
from tests.release.recordings import RELEASES, read

EXAMPLES = {release: read(release, "examples") for release in RELEASES}
COMMANDS = {release: pages.pop("commands") for release, pages in EXAMPLES.items()}


def positional(signature):
    return [name for name, (kind, _) in signature.items() if kind.startswith("POSITIONAL")]


def breaks(old, new):
    """The ways in which a call written for `old` could fail, or mean something else, in `new`."""
    if positional(new)[: len(positional(old))] != positional(old):
        yield "the positional arguments moved"
    for name, (kind, default) in old.items():
        if name not in new:
            yield f"{name} is gone"
        elif default not in ("required", new[name][1]):
            yield f"the default of {name} was {default} and is {new[name][1]}"
        elif kind == "REPEATABLE_FLAG" and new[name][0] != kind:
            yield f"{name} can no longer be repeated"
    for name, (kind, default) in new.items():
        if name not in old and default == "required" and not kind.startswith("VAR_"):
            yield f"{name} is new and required"


@pytest.mark.parametrize("release", RELEASES)
def test_nothing_was_removed_and_no_default_changed(release):
    released, today = read(release, "interface"), interface()
    assert released.keys() - today.keys() == set()
    found = [f"{name}: {how}" for name, old in released.items() for how in breaks(old, today[name])]
    assert found == []


@pytest.mark.parametrize(
    ("changed", "compatible"),
    [
        (lambda x, y=1, z=3, *, seed=0, new=None, **options: None, True),
        (lambda x=None, y=1, seed=0: None, True),
        (lambda x, y=2, *, seed=0: None, False),
        (lambda x, *, y=1, seed=0: None, False),
        (lambda x, z=3, y=1, *, seed=0: None, False),
        (lambda x, y=1: None, False),
        (lambda x, y=1, *, new, seed=0: None, False),
    ],
)
def test_additions_pass_and_other_changes_do_not(changed, compatible):
    old = parameters(lambda x, y=1, *, seed=0: None)
    assert any(breaks(old, parameters(changed))) is not compatible


@pytest.mark.parametrize(("release", "page"), [(r, page) for r in RELEASES for page in EXAMPLES[r]])
@pytest.mark.filterwarnings("default::penci.PenciWarning")
def test_released_python_examples_run(release, page, tmp_path, monkeypatch):
    if page == "large-data.md":
        pytest.importorskip("scipy", minversion="1.15", reason="the example passes rng= to scipy")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    try:
        for block in EXAMPLES[release][page]:
            exec(compile(block, page, "exec"), names)
    except RUnavailableError as error:
        if os.environ.get("PENCI_REQUIRE_R"):
            raise
        pytest.skip(f"the examples that need R were not run: {error}")
    finally:
        plt.close("all")
    assert names.keys() & {"penci", "r_bridge", "FAMILY"}


@pytest.mark.parametrize("release", RELEASES)
def test_released_commands_run(release, tmp_path, monkeypatch):
    """In their order, since one may read what the one before it wrote."""
    monkeypatch.chdir(tmp_path)
    for name in penci.datasets.__all__:
        getattr(penci.datasets, name)().to_csv(f"{name}.csv", index=False)
    for command in COMMANDS[release]:
        result = CliRunner().invoke(app, shlex.split(command, comments=True)[1:])
        assert result.exit_code == 0, f"{command}\n{result.output}"
