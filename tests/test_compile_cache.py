"""The cache of compiled kernels is used when it is current, and never when it is not."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import penci

CALLEE = """
from typing import NamedTuple
from penci._jit import subroutine

class Shape(NamedTuple):
    size: float

@subroutine
def inner(x):
    return x + 1
"""
CALLER = """
from penci import callee
from penci._jit import kernel
from penci.constants import SCALE

@kernel
def outer(shape):
    return SCALE * callee.inner(shape.size)
"""
PROGRAM = """
from penci import callee, caller
shape = next(value for value in vars(callee).values() if hasattr(value, "_fields"))
print(caller.outer(shape(1.0)), bool(caller.outer.stats.cache_hits))
"""


@pytest.fixture
def package(tmp_path):
    """penci's decorators, around a kernel that uses a callee, a class and a constant."""
    folder = tmp_path / "penci"
    folder.mkdir()
    for name in ("__init__.py", "_errors.py", "_jit.py"):
        shutil.copy(Path(penci.__file__).with_name(name), folder)
    for name, source in {"callee": CALLEE, "caller": CALLER, "constants": "SCALE = 10"}.items():
        (folder / f"{name}.py").write_text(source)
    return folder


def run(package, before=""):
    """The kernel's value in a new process, and whether it came from the cache."""
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA", "PYTHONPATH"))}
    command = [sys.executable, "-B", "-c", before + PROGRAM]
    done = subprocess.run(command, cwd=package.parent, env=kept, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


def test_a_kernel_is_compiled_again_only_if_something_that_it_uses_changes(package):
    assert run(package) == "20.0 False"
    assert run(package) == "20.0 True"
    edit(package / "callee.py", "x + 1", "x + 2")
    assert run(package) == "30.0 False"
    edit(package / "constants.py", "10", "100")
    assert run(package) == "300.0 False"


def test_an_upgrade_that_renames_a_class_ignores_the_old_index(package):
    # pip leaves the cache behind, and its index names the classes of the kernel's arguments.
    run(package)
    assert any(b"Shape" in index.read_bytes() for index in package.glob("__pycache__/*.nbi"))
    edit(package / "callee.py", "Shape", "Renamed")
    assert run(package) == "20.0 False"


@pytest.mark.skipif(os.name == "nt", reason="needs a limit on the size of files")
def test_a_full_disk_only_costs_the_cache(package):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))"
    assert run(package, before=limit) == "20.0 False"
    assert not list(package.glob("__pycache__/*.nbc"))


def test_a_cache_that_is_cut_short_is_made_again(package):
    run(package)
    for file in package.glob("__pycache__/*.nb?"):
        file.write_bytes(file.read_bytes()[:40])
    assert [run(package), run(package)] == ["20.0 False", "20.0 True"]
