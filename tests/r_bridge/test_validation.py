"""The cross-checks pass, and fail when they should."""

from dataclasses import replace

import numpy as np
import pytest

import penci
from r_bridge import RUnavailableError, session
from validation.r import grid, main, recordings, references, study

CASES = grid.cases()
PACKAGES = pytest.mark.parametrize("package", ["glmnet", "ncvreg", "SIS"])


def cases_of(package):
    return [case for case in CASES if case.package == package]


@pytest.fixture
def few(monkeypatch):
    """The command, on one convex problem and one that leaves its locally convex range."""
    names = ("path/binomial/enet/tall/0.5/weights", "path/gaussian/mcp/wide/0.5/plain")
    monkeypatch.setattr(grid, "cases", lambda: [case for case in CASES if case.name in names])


def test_the_grid_is_large_and_every_case_has_its_own_data():
    assert len({case.seed for case in CASES}) == len(CASES) >= 200


@pytest.mark.filterwarnings("ignore:Constant columns")
@PACKAGES
def test_every_case_is_recorded(package):
    recording = recordings.load(package)
    assert len([recording.output(case) for case in cases_of(package)]) == len(recording.entries)


@PACKAGES
def test_replay(package):
    """Only a share of glmnet's many cases, since CI runs them all live."""
    section = study.replay(package, cases_of(package)[:: 4 if package == "glmnet" else 1])
    assert section.source.startswith(f"recorded from {package} ")
    assert section.misses == []


@PACKAGES
def test_a_sample_runs_live(needs, package):
    needs(package)
    assert study.live(package, cases_of(package)[::19]).misses == []


def test_a_sample_runs_against_python_glmnet():
    if references.python_glmnet_version() is None:
        pytest.skip("python-glmnet is not installed")
    section = study.python_glmnet(CASES[::13])
    assert section.outcomes
    assert section.misses == []


@pytest.mark.usefixtures("few")
@pytest.mark.parametrize("package", ["glmnet", "ncvreg"])
@pytest.mark.parametrize("row", [12, 39])
def test_one_coefficient_off_by_a_thousandth_fails(monkeypatch, capsys, package, row):
    """Row 39 of the MCP path is past the convex range, where only stationarity can tell."""
    command, solve = ["--replay", "--only", package], penci.path

    def spoilt(*data, **options):
        path = solve(*data, **options)
        coef = path.sparse_coef.copy()
        coef.data[coef.indptr[row]] += 1e-3
        return replace(path, sparse_coef=coef)

    assert main(command) == 0
    monkeypatch.setattr(penci, "path", spoilt)
    assert main(command) == 1
    assert f"MISS {package}" in capsys.readouterr().out


def test_a_recorded_coefficient_off_by_a_thousandth_fails(monkeypatch):
    case, recording = cases_of("glmnet")[0], recordings.load("glmnet")
    recording.output(case)["rows"][0]["values"][0] += 1e-3
    monkeypatch.setattr(recordings, "load", lambda package: recording)
    (miss,) = study.replay("glmnet", [case]).misses
    assert "differ by 1.0e-03" in miss


@pytest.mark.parametrize(("change", "stale"), [(1e-13, False), (1e-3, True)])
def test_the_checksum_ignores_round_off_only(change, stale):
    case = replace(cases_of("glmnet")[0])
    case.inputs[0][0, 0] += change
    misses = study.replay("glmnet", [case]).misses
    assert ["--record" in miss for miss in misses] == [True] * stale


@pytest.mark.usefixtures("few")
def test_without_r_it_replays_unless_r_is_required(monkeypatch, capsys):
    def absent(package):
        raise RUnavailableError("no R here")

    monkeypatch.setattr(session, "require", absent)
    monkeypatch.delenv("PENCI_REQUIRE_R", raising=False)
    assert main(["--only", "glmnet"]) == 0
    assert "recorded from glmnet" in capsys.readouterr().out
    assert main(["--only", "glmnet", "--record"]) == 1
    monkeypatch.setenv("PENCI_REQUIRE_R", "1")
    assert main(["--only", "glmnet"]) == 1
    assert main(["--only", "ncvreg"]) == 0


@pytest.mark.usefixtures("few")
def test_a_new_recording_replays(needs, monkeypatch, tmp_path):
    needs("glmnet")
    monkeypatch.setattr(recordings, "FOLDER", tmp_path)
    assert main(["--only", "glmnet", "--record"]) == 0
    (outcome,) = study.replay("glmnet", grid.cases()[:1]).outcomes
    assert np.less(outcome.gap, 1e-6)
