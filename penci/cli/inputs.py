"""From flags and a file to the arguments of penci's functions."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import typer

from penci._errors import InputError
from penci.cli.flags import DataFlags, ErrorFlags, FitFlags, PenaltyFlags
from penci.cli.outputs import in_flags
from penci.fitting.api import fit
from penci.fitting.results import Fit
from penci.io.api import read_table
from penci.io.names import match_name
from penci.io.table import ReadOptions
from penci.penalties.penalty import Penalty
from penci.penalties.table import as_penalty

_ROLES = ("response", "weights", "offset", "exposure", "trials")


def match_column(name: str, frame: pd.DataFrame, flag: str) -> str:
    return match_name(name, frame.columns.tolist(), flag, "column")


def _split(given: list[str] | None, whole: Any = ()) -> list[str]:
    """The names in repeated, comma-separated flags. A name in `whole` may hold commas itself."""
    names = [
        name for text in given or () for name in ([text] if text in whole else text.split(","))
    ]
    return [name if name in whole else name.strip() for name in names if name.strip()]


def _number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag} needs a number, not {text!r}") from None


def _penalty(text: str) -> Penalty:
    name, _, parameter = text.lower().partition(":")
    penalty = as_penalty(name)
    if not parameter:
        return penalty
    if penalty._parameter is None:
        raise InputError(f"--penalty {name} takes no parameter")
    return replace(penalty, **{penalty._parameter: _number("--penalty", parameter)})


@dataclass(frozen=True, eq=False)
class Inputs:
    """A file's columns in their roles.

    Attributes:
        shared: The options that fitting and screening share.
        frame: Every column of the file.
        unused: For each column that is not a predictor, the flag that says so.
    """

    X: pd.DataFrame
    y: pd.Series
    cluster: pd.Series | None
    shared: dict[str, Any]
    frame: pd.DataFrame
    unused: dict[str, str]

    def terms(self, given: list[str] | None, flag: str = "--terms") -> list[str] | None:
        """Terms as penci names them: a column in any letter case, a level, or the intercept."""
        names = _split(given, self.frame.columns)
        return [self._term(name, flag) for name in names] or None

    def _term(self, name: str, flag: str) -> str:
        if name not in self.frame.columns and (name.endswith("]") or name.lower() == "intercept"):
            return name if name.endswith("]") else "Intercept"
        name = match_column(name, self.frame, flag)
        if name in self.unused:
            raise InputError(f"{name!r} is in both {flag} and {self.unused[name]}")
        return name

    def options(self, flags: PenaltyFlags) -> dict[str, Any]:
        fixed: Any = flags.keep_coef
        if fixed not in (None, "initial"):
            fixed = [_number("--keep-coef", text) for text in fixed.split(",")]
        options = {
            "penalty": _penalty(flags.penalty),
            "keep_coef": fixed,
            "standardize": flags.standardize,
        }
        if isinstance(flags, FitFlags):
            is_rule = flags.lam[:1].isalpha()
            options["lam"] = flags.lam.lower() if is_rule else _number("--lam", flags.lam)
        return self.shared | options

    def fit(self, flags: FitFlags) -> Fit:
        return fit(self.X, self.y, **self.options(flags))


def load(data: DataFlags, quiet: bool, errors: ErrorFlags | None = None) -> Inputs:
    """Read the file, and say on standard error what had to be inferred."""
    reading = ReadOptions(
        encoding=data.encoding,
        delimiter=data.delimiter,
        decimal=data.decimal,
        header_row=data.header_row,
        sheet=data.sheet,
        na=tuple(data.na or ()),
        categorical=tuple(_split(data.categorical)),
    )
    table = read_table(data.file, reading)
    frame = table.frame
    for note in () if quiet else table.notes:
        typer.echo(f"note: {in_flags(note)}", err=True)
    named = {"response": data.response, "weights": data.weights, "offset": data.offset}
    named["cluster"] = errors.cluster if errors else None
    roles = {
        role: match_column(name, frame, f"--{role}")
        for role, name in named.items()
        if name is not None
    }
    dropped = [match_column(name, frame, "--drop") for name in _split(data.drop, frame.columns)]
    unused = {name: f"--{role}" for role, name in roles.items()} | dict.fromkeys(dropped, "--drop")
    for role, name in roles.items():
        if role != "response" and name == roles["response"]:
            raise InputError(f"{name!r} is in both --response and --{role}")
    vectors = {role: frame[name] for role, name in roles.items()}
    inputs = Inputs(
        X=frame.drop(columns=list(unused)),
        y=vectors.pop("response"),
        cluster=vectors.pop("cluster", None),
        shared={},
        frame=frame,
        unused=unused,
    )
    inputs.shared.update(
        vectors,
        keep=inputs.terms(data.keep, "--keep") or (),
        family=data.family.lower(),
        intercept=data.intercept,
        missing=data.missing,
        seed=data.seed,
        n_jobs=data.n_jobs,
    )
    return inputs
