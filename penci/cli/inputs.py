"""From flags and a file to the arguments of penci's functions."""

import re
from dataclasses import dataclass, replace
from typing import Any, cast

import pandas as pd
import typer

from penci._errors import Doubt, InputError, warn
from penci.cli.flags import DataFlags, FileFlags, FitFlags, PenaltyFlags
from penci.cli.imputing import Gappy
from penci.cli.outputs import in_flags
from penci.cli.values import split_names
from penci.design.survival import Surv
from penci.families.family import Family
from penci.families.table import as_family
from penci.fitting.api import fit
from penci.fitting.results import Fit
from penci.fitting.tuning.cross_validation import CV
from penci.io.api import read_table
from penci.io.names import fold, match_name
from penci.io.table import ReadOptions, Table
from penci.penalties.penalty import Penalty
from penci.penalties.table import as_penalty

_LABELS = ("response", "cluster", "strata", "id", "event")
_ROLES = (*_LABELS, "weights", "offset", "exposure", "trials", "start")


def match_column(name: str, frame: pd.DataFrame, flag: str) -> str:
    return match_name(name, frame.columns.tolist(), flag, "column")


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
        X: The predictors, with the response as `y`; or a formula, with the table as `y`.
        shared: The options that fitting and screening share.
        frame: Every column of the file.
        unused: For each column that is not a predictor, the flag that says so.
        imputing: Further options of `penci.impute`, if gaps are to be imputed.
    """

    X: pd.DataFrame | str
    y: Any
    shared: dict[str, Any]
    frame: pd.DataFrame
    unused: dict[str, str]
    imputing: dict[str, Any] | None

    def terms(self, given: list[str] | None, flag: str = "--terms") -> list[str] | None:
        """Terms as penci names them: a column in any letter case, a level, or the intercept."""
        names = split_names(given, self.frame.columns)
        return [self._term(name, flag) for name in names] or None

    def _term(self, name: str, flag: str) -> str:
        if name not in self.frame.columns and (name.endswith("]") or name.lower() == "intercept"):
            return name if name.endswith("]") else "Intercept"
        if isinstance(self.X, str) and re.search(r"[(:{]", name):
            return name
        name = match_column(name, self.frame, flag)
        if name in self.unused and not (isinstance(self.X, str) and name in self.y):
            raise InputError(f"{name!r} is in both {flag} and {self.unused[name]}")
        return name

    def options(self, flags: PenaltyFlags) -> dict[str, Any]:
        fixed: Any = flags.keep_coef
        if fixed not in (None, "initial"):
            fixed = [_number("--keep-coef", text) for text in fixed.split(",")]
        options = {
            "penalty": _penalty(flags.penalty),
            "keep_coef": fixed,
            "lower": self._bound(flags.lower, "--lower"),
            "upper": self._bound(flags.upper, "--upper"),
            "constraints": flags.constraints or None,
            "relax": flags.relax
            if flags.relax in (None, "cv")
            else _number("--relax", str(flags.relax)),
            "standardize": flags.standardize,
        }
        if isinstance(flags, FitFlags):
            is_rule = flags.lam[:1].isalpha()
            options["lam"] = flags.lam.lower() if is_rule else _number("--lam", flags.lam)
            if flags.measure is not None:
                if options["lam"] not in ("cv", "cv1se"):
                    raise InputError("--measure needs --lam cv or --lam cv1se")
                options["lam"] = CV(
                    one_se=options["lam"] == "cv1se", measure=cast(Any, flags.measure)
                )
        return self.shared | options

    def _bound(self, text: str | None, flag: str) -> float | dict[str, float] | None:
        if text is None or "=" not in text:
            return None if text is None else _number(flag, text)
        pairs = (part.rpartition("=") for part in split_names([text]))
        return {self._term(name, flag): _number(flag, value) for name, _, value in pairs}

    def fit(self, flags: FitFlags) -> Fit:
        """With `--missing impute`, one fit to all of the copies."""
        if self.imputing is None:
            return fit(self.X, self.y, **self.options(flags))
        gappy = Gappy.of(self.X, self.y, self.shared)
        options: dict[str, Any] = self.options(flags) | gappy.roles | {"missing": "raise"}
        return fit(gappy.formula, gappy.copies(**self.imputing), **options)


def _imputing(data: DataFlags, frame: pd.DataFrame) -> dict[str, Any] | None:
    if data.missing != "impute":
        if data.imputed_range:
            raise InputError("--imputed-range needs --missing impute")
        return None
    bounds = {}
    for part in split_names(data.imputed_range):
        name, _, ends = part.rpartition("=")
        if not name or ends.count(":") != 1:
            raise InputError(f"--imputed-range needs the form NAME=LOW:HIGH, not {part!r}")
        pair = [_number("--imputed-range", end) if end else None for end in ends.split(":")]
        bounds[match_column(name, frame, "--imputed-range")] = pair
    return {"m": data.imputations, "bounds": bounds}


def read_file(data: FileFlags, mentioned: list[str], quiet: bool) -> Table:
    """Read the file, and say on standard error what had to be inferred."""
    options = ReadOptions(
        encoding=data.encoding,
        delimiter=data.delimiter,
        decimal=data.decimal,
        header_row=data.header_row,
        skip_footer=data.skip_footer,
        sheet=data.sheet,
        catalog=data.catalog,
        transpose=data.transpose,
        na=tuple(data.na or ()),
        categorical=tuple(split_names(data.categorical)),
        numeric=tuple(split_names(data.numeric)),
        mentioned=tuple(mentioned),
    )
    table = read_table(data.file, options)
    for note in table.notes:
        if isinstance(note, Doubt):  # a warning also reaches the report
            warn([note])
        elif not quiet:
            typer.echo(f"note: {in_flags(note)}", err=True)
    return table


def _with_codes(table: Table, names: list[str], quiet: bool) -> pd.DataFrame:
    """The frame, with the codes of those labelled columns whose role needs numbers."""
    labelled = [name for name in names if name in table.codes]
    for name in () if quiet else labelled:
        typer.echo(f"note: Used the codes of {name!r}, and not their labels.", err=True)
    return table.frame.assign(**{name: table.codes[name] for name in labelled})


def _roles(named: dict[str, str], table: Table) -> dict[str, str]:
    frame, response = table.frame, named.get("response", "")
    first = frame.iloc[:, 0] if table.row_names is None else table.row_names
    if (
        response
        and fold(response) not in map(fold, frame.columns)
        and fold(response) in map(fold, map(str, first))
    ):
        raise InputError(
            f"--response: {response!r} names a row, and no column; if the file has a row for each "
            "variable, pass --transpose"
        )
    roles = {role: match_column(name, frame, f"--{role}") for role, name in named.items()}
    for role, name in roles.items():
        if role != "response" and name == roles.get("response"):
            raise InputError(f"{name!r} is in both --response and --{role}")
    return roles


def _response(frame: pd.DataFrame, roles: dict[str, str], family: Family) -> Any:
    """The response. Its columns are taken out of `roles`."""
    names = [roles.pop(role) for role in list(roles) if role.startswith("response")]
    y = frame[names if len(names) > 1 else names[0]]
    parts = {role: frame[roles.pop(role)] for role in ("event", "start", "id") if role in roles}
    if parts and not family.takes_times:
        raise InputError(f"--{next(iter(parts))} is for --family cox")
    if family.takes_times and "event" not in parts:
        raise InputError("--family cox needs --event, the column that tells events from censoring")
    return Surv(y, **parts) if parts else y


def load(data: DataFlags, quiet: bool) -> Inputs:
    """The file's columns in the roles that the flags give them."""
    if (data.response is None) == (data.formula is None):
        raise InputError("name the column to explain with --response, or give --formula; not both")
    family = as_family(data.family.lower())
    given = {role: getattr(data, role) for role in _ROLES}
    named = {role: name for role, name in given.items() if name is not None}
    words = re.findall(r"[\w.]+", data.formula or "")
    table = read_file(
        data,
        [
            *named.values(),
            *split_names([data.response or ""]),
            *split_names(data.keep),
            *split_names(data.drop),
            *words,
        ],
        quiet,
    )
    responses = split_names([data.response], table.frame.columns) if data.response else []
    if len(responses) > 1:
        named |= {f"response {k}" if k else "response": name for k, name in enumerate(responses)}
    roles, frame = _roles(named, table), table.frame
    dropped = [
        match_column(name, frame, "--drop") for name in split_names(data.drop, frame.columns)
    ]
    unused = {name: f"--{role}" for role, name in roles.items()} | dict.fromkeys(dropped, "--drop")
    numeric = [name for role, name in roles.items() if role not in _LABELS]
    if not family.takes_labels or "trials" in roles:
        numeric += [roles["response"]] if data.formula is None else words[:1]
    frame = _with_codes(table, numeric, quiet)

    if data.formula is None:
        X, y = frame.drop(columns=list(unused)), _response(frame, roles, family)
    else:
        if roles.keys() & {"event", "start", "id"}:
            raise InputError('with --formula, write "Surv(start, stop, event) ~ ... + cluster(id)"')
        X, y = (
            data.formula,
            frame.drop(columns=[n for n in unused if n in dropped or n not in words]),
        )
    by_row = {role: frame[name] for role, name in roles.items()}
    inputs = Inputs(X, y, by_row, frame, unused, _imputing(data, frame))
    inputs.shared.update(
        keep=inputs.terms(data.keep, "--keep") or (),
        family=family.name,
        weight_type=data.weight_type,
        ties=data.ties,
        dispersion=data.dispersion,
        intercept=data.intercept,
        missing=data.missing,
        seed=data.seed,
        n_jobs=data.n_jobs,
    )
    return inputs
