"""`python -m r_bridge doctor`: what is installed, and the command for what is not."""

import subprocess

from r_bridge.errors import RUnavailableError
from r_bridge.probe import Installation, check_rpy2, command_text, find_r, package_command

#: The packages that the bridge calls, and those that only the example notebooks need.
PACKAGES = ("glmnet", "ncvreg", "grpreg", "SIS")
FOR_NOTEBOOKS = ("IRkernel", "reticulate")

# R searches the user's library only if it exists, and a script is never asked to create it.
_INSTALL = (
    "lib <- path.expand(strsplit(Sys.getenv('R_LIBS_USER'), .Platform$path.sep)[[1]][1]); "
    "dir.create(lib, showWarnings = FALSE, recursive = TRUE); .libPaths(c(lib, .libPaths())); "
    "if ('@CRAN@' %in% getOption('repos')) chooseCRANmirror(ind = 1); "
    "install.packages(commandArgs(TRUE), lib)"
)


def install_missing(r: Installation) -> None:
    """Try to install rpy2 and the R packages. What still fails shows in the report."""
    commands = []
    try:
        check_rpy2(r)
    except RUnavailableError:
        commands.append(r.pip_command)
    if missing := [package for package in PACKAGES if r.package_version(package) is None]:
        commands.append([r.rscript, "-e", _INSTALL, *missing])
    for command in commands:
        print(f"Running {command_text(command)}", flush=True)
        subprocess.run(command, stdin=subprocess.DEVNULL, check=False)


def doctor(install: bool = False) -> bool:
    """Print one line for each part, and say whether all that the bridge calls is there."""

    def show(part: str, state: str) -> None:
        print(f"{part:<12}{state}", flush=True)

    try:
        r = find_r()
    except RUnavailableError as error:
        show("R", f"MISSING: {error}")
        show("the rest", "not checked, since it depends on R")
        return False
    if install:
        install_missing(r)
    show("R", f"{str(r).removeprefix('R ')} at {r.rscript}")
    try:
        show("rpy2", f"{check_rpy2(r)} starts R (the release for {r} is {r.rpy2})")
        complete = True
    except RUnavailableError as error:
        show("rpy2", f"MISSING: {error}")
        complete = False
    for package in (*PACKAGES, *FOR_NOTEBOOKS):
        version = r.package_version(package)
        absent = "MISSING" if package in PACKAGES else "absent (only the R notebook needs it)"
        show(package, version or f"{absent}: run `{package_command(package)}`")
        complete &= version is not None or package in FOR_NOTEBOOKS
    return complete
