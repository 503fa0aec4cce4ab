"""A broken installation gives an exception with the remedy, and the interpreter survives."""

import os
import subprocess
import sys
from importlib import metadata

import pytest

from r_bridge import RUnavailableError, doctor, probe
from r_bridge.__main__ import main

posix = pytest.mark.skipif(os.name != "posix", reason="the stand-in for R is a shell script")


@pytest.fixture
def fake_r(tmp_path, monkeypatch):
    """An R 4.2.2 that has only glmnet, and logs what it is asked to install."""
    script = tmp_path / "bin" / "Rscript"
    script.parent.mkdir()
    script.write_text(f"""#!/bin/sh
case "$*" in
  *getRversion*) printf 4.2.2 ;;
  *install.packages*) shift 2; echo "$@" > "{tmp_path}/asked" ;;
  *" glmnet") printf 4.1-6 ;;
  *) exit 1 ;;
esac
""")
    script.chmod(0o755)
    monkeypatch.setenv("R_HOME", str(tmp_path))
    return tmp_path


def test_python_survives_with_no_r_and_imports_no_rpy2(tmp_path):
    code = f"""
import os, sys, penci, r_bridge
for home in ("", {str(tmp_path)!r}):
    os.environ.update(R_HOME=home, PATH={str(tmp_path)!r})
    try:
        r_bridge.to_r(__import__("pandas").DataFrame())
    except r_bridge.RUnavailableError as error:
        print(error)
print("rpy2" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    missing, wrong, imported = done.stdout.splitlines()
    assert "not on the PATH" in missing
    assert "install" in missing.split("`")[1]
    assert "unset R_HOME" in wrong
    assert imported == "False"


@pytest.mark.parametrize(
    ("version", "wanted"), [((4, 2, 2), "rpy2==3.5.17"), ((4, 5, 0), "rpy2>=3.6,<3.7")]
)
def test_a_missing_rpy2_names_the_release_for_this_r(monkeypatch, version, wanted):
    def absent(name):
        raise metadata.PackageNotFoundError(name)

    monkeypatch.setattr(metadata, "version", absent)
    with pytest.raises(RUnavailableError, match=f"pip install '?{wanted}"):
        probe.check_rpy2(probe.Installation("Rscript", version))


@posix
@pytest.mark.parametrize(
    ("start", "cause"),
    [("raise OSError('no symbol R_getVar')", "R_getVar"), ("import os; os._exit(9)", "status 9")],
)
def test_an_rpy2_that_fails_or_dies_does_so_in_a_child(fake_r, monkeypatch, start, cause):
    (fake_r / "rpy2").mkdir()
    (fake_r / "rpy2" / "__init__.py").write_text(start)
    monkeypatch.setenv("PYTHONPATH", str(fake_r))
    monkeypatch.setattr(metadata, "version", lambda name: "3.6.9")
    with pytest.raises(RUnavailableError, match=rf"3\.6\.9.*{cause}.*pip install rpy2==3\.5\.17"):
        probe.check_rpy2(probe.find_r())


@posix
def test_the_doctor_reports_and_installs_only_what_is_missing(fake_r, monkeypatch, capsys):
    monkeypatch.setattr(doctor, "check_rpy2", lambda r: "3.5.17")
    assert main(["doctor"]) == 1
    lines = dict(line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines())
    assert lines["glmnet"] == "4.1-6"
    assert lines["ncvreg"] == "MISSING: run `Rscript -e \"install.packages('ncvreg')\"`"
    assert not (fake_r / "asked").exists()

    assert main(["doctor", "--install"]) == 0
    assert (fake_r / "asked").read_text().split() == ["ncvreg", "grpreg", "SIS"]
    assert "MISSING" in capsys.readouterr().out


def test_the_doctor_without_r(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("R_HOME", str(tmp_path))
    assert main(["doctor"]) == 1
    assert "unset R_HOME" in capsys.readouterr().out
