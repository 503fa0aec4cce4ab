"""Programs written for release 1.0.0 still run: its examples, its signatures and its flags."""

import json
import os
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from sklearn.datasets import load_diabetes
from typer.testing import CliRunner

from penci.cli.commands import app
from r_bridge import RUnavailableError
from tests.release.interface import interface, parameters

RELEASED, EXAMPLES = (
    json.loads(Path(__file__).with_name(name).read_text(encoding="utf-8"))
    for name in ("interface.json", "examples.json")
)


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


def test_nothing_was_removed_and_no_default_changed():
    today = interface()
    assert RELEASED.keys() - today.keys() == set()
    found = [f"{name}: {how}" for name, old in RELEASED.items() for how in breaks(old, today[name])]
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


@pytest.mark.parametrize("page", [page for page in EXAMPLES if page != "commands"])
@pytest.mark.filterwarnings("default::penci.PenciWarning")
def test_released_python_examples_run(page, tmp_path, monkeypatch):
    if page == "large-data.md":
        pytest.importorskip("scipy", minversion="1.15", reason="the example passes rng= to scipy")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    try:
        for block in EXAMPLES[page]:
            exec(compile(block, page, "exec"), names)
    except RUnavailableError as error:
        if os.environ.get("PENCI_REQUIRE_R"):
            raise
        pytest.skip(f"the examples that need R were not run: {error}")
    finally:
        plt.close("all")
    assert "penci" in names


@pytest.mark.parametrize("command", EXAMPLES["commands"])
def test_released_commands_run(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    X.assign(progression=y).to_csv("diabetes.csv", index=False)
    result = CliRunner().invoke(app, shlex.split(command, comments=True)[1:])
    assert result.exit_code == 0, result.output
