"""Find out in child processes whether R can be embedded, since a failed start can kill Python."""

import os
import shlex
import shutil
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from r_bridge.errors import RUnavailableError

_SECONDS = 120
_START = "import rpy2.rinterface as r; r.initr(); r.baseenv['sum'](1)"


@dataclass(frozen=True)
class Installation:
    """An R that runs."""

    rscript: str
    version: tuple[int, ...]

    def __str__(self) -> str:
        return f"R {'.'.join(map(str, self.version))}"

    @property
    def rpy2(self) -> str:
        """The requirement for this R. The newest rpy2 3.6 calls `R_getVar`, which came in R 4.5."""
        return "rpy2>=3.6,<3.7" if self.version >= (4, 5) else "rpy2==3.5.17"

    @property
    def pip_command(self) -> list[str]:
        return [sys.executable, "-m", "pip", "install", self.rpy2]

    def package_version(self, package: str) -> str | None:
        """The version of an R package, if it loads."""
        source = "cat(getNamespaceVersion(commandArgs(TRUE)))"
        ran, output = _attempt(self.rscript, "-e", source, package)
        return output if ran else None


def _attempt(*command: str) -> tuple[bool, str]:
    """Whether a command succeeded; and its last line of output, or of complaint."""
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            timeout=_SECONDS,
            check=False,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return False, str(error)
    lines = (done.stderr if done.returncode else done.stdout).strip().splitlines()
    return done.returncode == 0, lines[-1] if lines else f"exit status {done.returncode}"


def command_text(command: list[str]) -> str:
    """A command as this system's shell needs it quoted."""
    return subprocess.list2cmdline(command) if sys.platform == "win32" else shlex.join(command)


def _registered_rscript() -> str | None:
    """R's installer for Windows leaves the PATH alone, and records its folder in the registry."""
    if sys.platform == "win32":
        import winreg

        for hive in (winreg.HKEY_CURRENT_USER, winreg.HKEY_LOCAL_MACHINE):
            with suppress(OSError), winreg.OpenKey(hive, r"Software\R-core\R") as key:
                home = winreg.QueryValueEx(key, "InstallPath")[0]
                return shutil.which("Rscript", path=Path(home, "bin"))
    return None


def r_command() -> str:
    """The command that installs R on this system."""
    if sys.platform == "darwin":
        return "brew install r"
    if sys.platform == "win32":
        return "winget install RProject.R"
    return "sudo dnf install R" if shutil.which("dnf") else "sudo apt-get install r-base-dev"


def package_command(package: str) -> str:
    """The command that installs an R package."""
    return f"Rscript -e \"install.packages('{package}')\""


def find_r() -> Installation:
    """The R that rpy2 would embed: that of `R_HOME`, or else of the PATH or Windows' registry."""
    if home := os.environ.get("R_HOME"):
        rscript = shutil.which("Rscript", path=Path(home, "bin"))
        if rscript is None:
            raise RUnavailableError(
                f"R_HOME is {home!r}, which holds no R; unset R_HOME to use the R on the "
                f"PATH, or install one with `{r_command()}`"
            )
    elif (rscript := shutil.which("Rscript") or _registered_rscript()) is None:
        raise RUnavailableError(
            f"R is not on the PATH; install it with `{r_command()}`, or set R_HOME to its folder"
        )
    ran, output = _attempt(rscript, "--vanilla", "-e", "cat(format(getRversion()))")
    if not (ran and output.replace(".", "").isdigit()):
        raise RUnavailableError(f"{rscript} fails ({output}); reinstall R with `{r_command()}`")
    return Installation(rscript, tuple(map(int, output.split("."))))


def check_rpy2(r: Installation) -> str:
    """The version of rpy2, if it can start this R."""
    remedy = f"{r} needs {r.rpy2}; run `{command_text(r.pip_command)}`"
    try:
        version = metadata.version("rpy2")
    except metadata.PackageNotFoundError:
        raise RUnavailableError(f"rpy2 is not installed. {remedy}") from None
    ran, output = _attempt(sys.executable, "-c", _START)
    if not ran:
        raise RUnavailableError(f"rpy2 {version} cannot start R ({output}). {remedy}")
    return version
