"""Install and run the R package, as a user with a clone would."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
PACKAGE = ROOT / "r_bridge" / "r-package"


def run(*command, cwd, **variables):
    """What the command prints. If it fails, so does the test, with that output."""
    done = subprocess.run(
        list(map(str, command)),
        cwd=cwd,
        env=os.environ | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stdout
    return done.stdout


def install(library):
    """Install it there, and give the variables under which R finds it and this Python."""
    run("R", "CMD", "INSTALL", "--no-byte-compile", f"--library={library}", PACKAGE, cwd=ROOT)
    libraries = filter(None, [str(library), os.environ.get("R_LIBS")])
    return {"R_LIBS": os.pathsep.join(libraries), "RETICULATE_PYTHON": sys.executable}
