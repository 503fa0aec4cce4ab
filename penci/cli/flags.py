"""Every flag, defined once, in bundles that the commands share.

A command's parameter whose type is a bundle is expanded into the bundle's flags.
"""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from penci._types import USUAL_TARGET, PenaltyName
from penci.families.table import FAMILY_NAMES


def flag(text: str, panel: str | None = None, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, **settings)


def columns_flag(text: str, panel: str | None = None) -> Any:
    return flag(text, panel, metavar="A,B")


def column_flag(text: str) -> Any:
    return flag(text, "Data", metavar="NAME")


def times_flag(text: str) -> Any:
    return flag(text, metavar="T1,T2")


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"
    markdown = "markdown"
    latex = "latex"


@dataclass(frozen=True)
class FileFlags:
    """Which file, and how to read it."""

    file: Annotated[
        Path,
        typer.Argument(
            help="CSV, TSV, Excel, Parquet, Stata, SAS, SPSS, rds or RData.", metavar="FILE"
        ),
    ]
    categorical: Annotated[
        list[str] | None, columns_flag("Columns to treat as categories.", "Reading")
    ] = None
    numeric: Annotated[
        list[str] | None, columns_flag("Labelled columns to read as their codes.", "Reading")
    ] = None
    encoding: Annotated[str | None, flag("The text encoding, such as cp1252.", "Reading")] = None
    delimiter: Annotated[str | None, flag("One character, or tab or space.", "Reading")] = None
    decimal: Annotated[str | None, flag("The decimal mark: . or ,", "Reading")] = None
    header_row: Annotated[
        int | None, flag("The line with the column names, from 1.", "Reading")
    ] = None
    skip_footer: Annotated[
        int | None, flag("Rows to leave out at the end. 0 keeps totals and notes.", "Reading")
    ] = None
    transpose: Annotated[
        bool, flag("The file has a row for each variable.", "Reading", "--transpose")
    ] = False
    catalog: Annotated[Path | None, flag("A SAS file's catalog of labels.", "Reading")] = None
    sheet: Annotated[str | None, flag("The sheet, or the object in an RData file.", "Reading")] = (
        None
    )
    na: Annotated[list[str] | None, flag("Another spelling of a missing value.", "Reading")] = None


@dataclass(frozen=True)
class DataFlags(FileFlags):
    """The part that each column plays."""

    response: Annotated[
        str | None, column_flag("The column to explain, or several as A,B; for cox, the time.")
    ] = None
    formula: Annotated[
        str | None,
        flag('In place of --response, as in "y ~ ns(age, 3) + sex". Runs Python.', "Data"),
    ] = None
    keep: Annotated[list[str] | None, columns_flag("Columns known to matter.", "Data")] = None
    drop: Annotated[list[str] | None, columns_flag("Columns to leave out.", "Data")] = None
    family: Annotated[str, flag(f"One of {', '.join(FAMILY_NAMES)}.", "Data")] = "gaussian"
    weights: Annotated[str | None, column_flag("A column of row weights.")] = None
    weight_type: Annotated[str | None, flag("sampling, frequency or precision.", "Data")] = None
    offset: Annotated[str | None, column_flag("A column to use as an offset.")] = None
    exposure: Annotated[str | None, column_flag("A column of time or population at risk.")] = None
    trials: Annotated[str | None, column_flag("A column of trials, if y counts successes.")] = None
    event: Annotated[str | None, column_flag("For cox: 1 for an event, 0 if censored.")] = None
    start: Annotated[str | None, column_flag("For cox: when each row comes to be at risk.")] = None
    id: Annotated[str | None, column_flag("For cox: the subject of each row.")] = None
    strata: Annotated[str | None, column_flag("For cox: each row's stratum.")] = None
    cluster: Annotated[
        str | None,
        column_flag("Labels of correlated rows, which folds and errors follow."),
    ] = None
    ties: Annotated[str | None, flag("For cox: efron or breslow.", "Data")] = None
    dispersion: Annotated[float | None, flag("For negbin: 1 / theta, if known.", "Data")] = None
    missing: Annotated[str, flag("raise, drop or impute: for rows with gaps.", "Data")] = "raise"
    imputations: Annotated[int, flag("With --missing impute: how many.", "Data")] = 20
    imputed_range: Annotated[
        list[str] | None, flag("Limits for imputed values.", "Data", metavar="NAME=LOW:HIGH")
    ] = None
    intercept: Annotated[bool, flag("Include an intercept.", "Data")] = True
    seed: Annotated[int, flag("Seeds all randomness.", "Running")] = 0
    n_jobs: Annotated[int | None, flag("Workers; by default every core.", "Running")] = None


@dataclass(frozen=True)
class PenaltyFlags:
    """The penalty."""

    penalty: Annotated[
        str,
        flag(f"One of {', '.join(get_args(PenaltyName))}. mcp:2 sets gamma to 2.", "Fit"),
    ] = "lasso"
    keep_coef: Annotated[
        str | None, flag("Fix the kept coefficients: initial, or numbers.", "Fit")
    ] = None
    lower: Annotated[str | None, flag("A lower bound: 0, or age=0,bmi=-1.", "Fit")] = None
    upper: Annotated[str | None, flag("An upper bound, likewise.", "Fit")] = None
    constraints: Annotated[
        list[str] | None, flag('A linear constraint, such as "a + b = 0" or "a <= b".', "Fit")
    ] = None
    relax: Annotated[str | None, flag("The share of shrinkage to keep, or cv.", "Fit")] = None
    standardize: Annotated[bool, flag("Penalize as if columns had unit variance.", "Fit")] = True


@dataclass(frozen=True)
class FitFlags(PenaltyFlags):
    """The penalty and its strength."""

    lam: Annotated[str, flag("A number, auto, cv, cv1se, aic, bic, ebic, gic or ric.", "Fit")] = (
        "auto"
    )

    measure: Annotated[
        str | None, flag("For cv: deviance, mse, mae, class, auc or concordance.", "Fit")
    ] = None


@dataclass(frozen=True)
class ErrorFlags:
    """The standard errors."""

    cov: Annotated[str, flag("robust or classical.", "Errors")] = "robust"


@dataclass(frozen=True)
class OutputFlags:
    """Where the result goes."""

    format: Annotated[
        Format | None, flag("By default table, or what --output's name implies.", "Output")
    ] = None
    output: Annotated[Path | None, flag("Write the result here.", "Output", metavar="FILE")] = None
    report: Annotated[
        Path | None, flag("Also write an HTML report.", "Output", metavar="FILE.html")
    ] = None
    quiet: Annotated[
        bool, flag("Show no progress and no notes but warnings.", "Output", "--quiet")
    ] = False


@dataclass(frozen=True)
class TableFlags:
    """A table for a journal."""

    journal: Annotated[
        bool,
        flag(
            "Lay the table out for a journal, as .docx and .xlsx always are.", "Output", "--journal"
        ),
    ] = False
    label: Annotated[list[str] | None, flag('For a journal: "bmi=Body mass index".', "Output")] = (
        None
    )
    per: Annotated[list[str] | None, flag("For a journal: sd, or age=10,bmi=sd.", "Output")] = None


Level = Annotated[float, flag("The confidence level.")]
Terms = Annotated[list[str] | None, columns_flag("The terms wanted.")]


def _target(context: typer.Context, value: str) -> str:
    source = context.get_parameter_source("target")
    return USUAL_TARGET if source is not None and source.name == "DEFAULT" else value


Target = Annotated[
    str,
    flag(
        "What is covered: model, penalized or selected. A method implies its own.", callback=_target
    ),
]
Assume = Annotated[str | None, flag("sparse: shorter, if few coefficients are nonzero.")]
ModelMethod = Annotated[str, flag("auto, or a method of confint for the model, such as firth.")]
Sigma = Annotated[float | None, flag("The errors' standard deviation, if it is known.")]
Simultaneous = Annotated[bool, flag("Cover all the terms at once.")]
ListSize = Annotated[int | None, flag("How many columns to select.")]


def expand_bundles(command: Callable[..., Any]) -> Callable[..., Any]:
    """Show typer the flags inside a command's bundles, and hand the command the bundles."""
    own = inspect.signature(command).parameters
    bundles: dict[str, Any] = {
        name: p.annotation for name, p in own.items() if is_dataclass(p.annotation)
    }
    shown = [p for name, p in own.items() if name not in bundles]
    for bundle in bundles.values():
        shown += inspect.signature(bundle).parameters.values()

    @functools.wraps(command)
    def expanded(**given: Any) -> Any:
        for name, bundle in bundles.items():
            given[name] = bundle(**{field.name: given.pop(field.name) for field in fields(bundle)})
        return command(**given)

    signature = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in shown])
    expanded.__signature__ = signature  # type: ignore[attr-defined]
    expanded.__annotations__ = {p.name: p.annotation for p in shown}
    return expanded
