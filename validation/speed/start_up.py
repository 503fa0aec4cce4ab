"""How long a new process takes to be useful."""

import os
import subprocess
import sys
import tempfile
from functools import partial

from validation.speed.timing import clocked
from validation.study import Study


def run(study: Study) -> None:
    if not study.section("Start-up, in new processes"):
        return
    with tempfile.TemporaryDirectory() as cache:
        start = partial(
            subprocess.run,
            env=os.environ | {"NUMBA_CACHE_DIR": cache},
            check=True,
            capture_output=True,
        )
        rows = [
            [
                name,
                study.check(
                    name,
                    clocked(partial(start, [sys.executable, *arguments]), repeats)[0],
                    high=most,
                ),
            ]
            for name, arguments, repeats, most in (
                ("import penci", ["-c", "import penci"], 3, 1),
                ("penci demo, compiling its kernels", ["-m", "penci", "demo"], 1, 25),
                ("penci demo, after that", ["-m", "penci", "demo"], 3, 3),
            )
        ]
    study.table(["command", "seconds"], rows)
