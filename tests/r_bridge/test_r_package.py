"""The R package passes R CMD check, which runs its own tests, and gives Python's numbers."""

import re
import shlex
import shutil
import subprocess
import sys
from functools import cache

import numpy as np
import pandas as pd
import pytest

import penci
from r_bridge import from_r, reticulated
from tests.r_bridge.r_package import PACKAGE, ROOT, install, run
from tests.test_docs import blocks

README, MANUAL = ROOT / "README.md", ROOT / "docs" / "r-package.md"


@cache
def is_installed(package):
    asking = ["Rscript", "-e", f"quit(status = !nzchar(system.file(package = '{package}')))"]
    return shutil.which("Rscript") is not None and subprocess.run(asking).returncode == 0


@pytest.fixture(scope="module")
def variables(lacking, tmp_path_factory):
    """Those under which R has the package. rpy2 is not needed."""
    for package in ("reticulate", "glmnet", "generics", "survival"):
        if not is_installed(package):
            lacking("base", f"R or its package {package} is not installed")
    return install(tmp_path_factory.mktemp("library")) | {"LC_ALL": "C.UTF-8"}


def in_r(code, folder, variables):
    (folder / "script.R").write_text("options(warn = 2)\n" + code, encoding="utf-8")
    return run("Rscript", "script.R", cwd=folder, **variables)


def test_r_cmd_check_finds_nothing(variables, tmp_path):
    # An empty repository keeps the check from asking CRAN about circles of dependencies.
    (index := tmp_path / "src" / "contrib").mkdir(parents=True)
    (index / "PACKAGES").touch()
    (profile := tmp_path / "profile.R").write_text(f'options(repos = "{tmp_path.as_uri()}")\n')
    variables = variables | {"R_PROFILE_USER": str(profile), "PENCI_REQUIRE_R": "1"}
    run("R", "CMD", "build", PACKAGE, cwd=tmp_path, **variables)
    (built,) = tmp_path.glob("penci_*.tar.gz")
    log = run("R", "CMD", "check", "--no-manual", built, cwd=tmp_path, **variables)
    assert "Status: OK" in log, log
    assert "Running ‘penci.R’" in log
    assert "Each interval covers" in (tmp_path / "penci.Rcheck" / "penci-Ex.Rout").read_text(
        "utf-8"
    )


def test_the_examples_in_r_give_the_numbers_of_python(variables, tmp_path):
    lines = [line for block in blocks(README, "sh") for line in block.splitlines()]
    assert f"R CMD INSTALL {PACKAGE.relative_to(ROOT).as_posix()}" in lines
    (writing,) = (shlex.split(line) for line in lines if line.startswith("python -c"))
    run(sys.executable, *writing[1:], cwd=tmp_path)
    saving = """
        save <- function(x, name) write.csv(format(x[], digits = 17), name, row.names = FALSE)
        save(lasso, "lasso.csv")
        save(model, "model.csv")
        save(confint(model, target = "penalized"), "ends.csv")
        saveRDS(fit, "fit.rds")
    """
    examples = [block for block in blocks(MANUAL, "r") if "install.packages" not in block]
    in_r("\n".join([*blocks(README, "r"), saving, *examples]), tmp_path, variables)

    exec(blocks(README, "python")[0], python := {})
    for name in ("lasso", "model"):
        table = pd.read_csv(tmp_path / f"{name}.csv", index_col="term")
        pd.testing.assert_frame_equal(table, python[name].tidy(), rtol=1e-9, atol=0)
    patients = penci.datasets.diabetes()
    y = patients.pop("progression")
    fit = from_r(tmp_path / "fit.rds", patients, y, lam="lambda.min")
    ends = penci.confint(fit, target="penalized").tidy()[["conf_low", "conf_high"]]
    np.testing.assert_allclose(pd.read_csv(tmp_path / "ends.csv"), ends, rtol=1e-9)


def test_a_python_without_penci_gets_the_command_to_install_it(variables, tmp_path):
    run(sys.executable, "-m", "venv", "--without-pip", "bare", cwd=tmp_path)
    bare = {"RETICULATE_PYTHON": shutil.which("python", path=tmp_path / "bare" / "bin")}
    code = "cat(tryCatch(penci::penci(mpg ~ wt, mtcars), penci_error = conditionMessage))"
    said = in_r(code, tmp_path, variables | bare | {"PYTHONPATH": ""})
    assert "bare/bin/python" in said
    assert "python -m pip install ." in said
    assert "Traceback" not in said


def test_both_packages_have_one_version():
    stated = re.search(r"^Version: (.*)", (PACKAGE / "DESCRIPTION").read_text(), re.M)[1]
    assert stated == penci.__version__, "change the Version in the R package's DESCRIPTION too"
    assert f'install.packages("{PACKAGE.as_posix()}"' in reticulated.answer({}, "0.1")["error"]


def test_what_r_leaves_to_penci_is_in_its_formulas():
    from penci.design.formula.names import FUNCTIONS

    source = (PACKAGE / "R" / "formula.R").read_text()
    shared = re.findall(r'"(\w[\w.]*)"', re.search(r"^shared <- c\(.*?^\)", source, re.M | re.S)[0])
    assert len(shared) > 50
    assert set(shared) <= set(FUNCTIONS)


def test_a_new_option_of_fit_needs_no_change_here(monkeypatch):
    def fit(X, y, *, constraints=None):
        raise penci.InputError(repr(constraints))

    monkeypatch.setattr(penci, "fit", fit)
    one = {"kind": "scalar", "value": "a + b = 0"}
    two = {"kind": "text", "values": np.array([2.0, 1.0]).tobytes(), "levels": ["a > 0", "b = c"]}
    for given, passed in ((one, "a + b = 0"), (two, ["b = c", "a > 0"])):
        request = {"X": one, "y": one, "options": {"constraints": given}}
        assert reticulated.answer(request, penci.__version__)["error"] == repr(passed)
