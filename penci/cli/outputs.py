"""Run a command: results to standard output or whole files, and the rest to standard error."""

import functools
import os
import re
import shlex
import sys
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from penci._errors import InputError, PenciWarning
from penci._files import writable_mode, write_whole
from penci.cli.flags import Format, OutputFlags, TableFlags
from penci.cli.values import as_value, numbers, pairs

if TYPE_CHECKING:
    from penci.report.result import Result

_SUFFIXES = {".csv": Format.csv, ".json": Format.json, ".md": Format.markdown, ".tex": Format.latex}
_DOCUMENTS = (".docx", ".xlsx", ".html")
#: Names that promise a kind of file which `--output` does not write.
_UNWRITABLE = re.compile(
    r"\.(xls[xmb]?|od[stp]|docx?|rtf|pptx?|pdf|png|jpe?g|svg|html?|parquet|feather|rds|rda|rdata"
    r"|dta|sav|sas7bdat|xpt|pkl|gz|bz2|xz|zip)"
)
_OPTION = (
    r"\b(family|missing|method|target|lam|cov|adjust|level|terms|keep_coef|weight_type|weights"
    r"|offset|exposure|trials|encoding|delimiter|decimal|header_row|skip_footer|sheet|catalog"
    r"|transpose|na|categorical|numeric|theta|assume|covers|factors|times|against|new|cluster|strata|keep"
    r"|randomized|among|scale|reference|measure)="
    r'(?:"([\w-]+)"|([\d.]+\b)|True)?'
)


def in_flags(message: str) -> str:
    """A message about `option="value"`, reworded for `--option value`."""

    from penci.report.tables import printable

    def reword(match: re.Match[str]) -> str:
        value = match[2] or match[3]
        return f"--{match[1].replace('_', '-')}" + (
            f" {value}" if value else " " * match.string.startswith(("'", '"'), match.end())
        )

    text = re.sub(_OPTION, reword, message).replace('.astype("category") or ', "")
    text = text.replace("tidy() has", "--format csv has").replace(
        "penci.discover", "penci discover"
    )
    return printable(text)


def _check_destinations(given: dict[str, Any]) -> None:
    """Refuse, before any work, a file that cannot be written or must not be."""
    output = given["output"]
    sources = [getattr(given.get("data"), "file", None), given.get("model"), given.get("new")]
    sources += [name for name in given.get("against") or () if name.lower().endswith(".json")]
    taken = {Path(os.path.realpath(source)): "an input file" for source in sources if source}
    for flag, path in (
        ("--output", output.output),
        ("--report", output.report),
        ("--save", given.get("save")),
    ):
        if path is None:
            continue
        place = Path(os.path.realpath(path))
        if place in taken:
            raise InputError(f"{flag} {path} would overwrite {taken[place]}; choose another name")
        exists = writable_mode(path) is not None
        if place.is_dir() or not (exists or place.parent.is_dir()):
            raise InputError(f"{flag} {path} must be a file in a folder that exists")
        taken[place] = flag
    suffix = output.output.suffix.lower() if output.output else ""
    # A fit's table for a journal is another thing than its coefficients, so it must be asked for.
    has_table = "layout" in given and (given["layout"].journal or "save" not in given)
    if _UNWRITABLE.fullmatch(suffix) and not (suffix in _DOCUMENTS and has_table):
        raise InputError(
            f"--output cannot write {suffix}; use .csv, .json, .md, .tex or .txt, or --report. "
            f"confint also writes {', '.join(_DOCUMENTS)}, as do validate, treatment-effect "
            "and fit --journal"
        )


def _suffix(output: OutputFlags) -> str:
    return output.output.suffix.lower() if output.output else ".txt"


def wants_journal(output: OutputFlags, layout: TableFlags) -> bool:
    return bool(layout.journal or layout.label or layout.per or _suffix(output) in _DOCUMENTS)


def _journal(result: Any, given: dict[str, Any]) -> str | bytes | None:
    """The table for a journal, if that is what the flags ask for."""
    output, layout, suffix = given["output"], given.get("layout"), _suffix(given["output"])
    if layout is None or not wants_journal(output, layout):
        return None
    from penci.tables.api import table

    if output.format is not None and suffix not in _DOCUMENTS:
        suffix = {kind: name for name, kind in _SUFFIXES.items()}.get(output.format, ".txt")
    per: Any = (
        "sd"
        if layout.per == ["sd"]
        else {k: as_value(v) for k, v in pairs(layout.per, "--per").items()}
    )
    times = numbers(given["times"], "--times") if given.get("times") and "save" in given else None
    labels = pairs(layout.label, "--label", False)
    return table(result, labels=labels, per=per or None, times=times)._content(suffix)


def _print(text: str, is_for_reading: bool) -> None:
    """Text for a person follows the terminal's encoding. For a program it is UTF-8, like files."""
    if sys.stdout is None:
        raise InputError("standard output is closed; name a file with --output")
    if is_for_reading:
        encoding = sys.stdout.encoding or "utf-8"
        typer.echo(text.encode(encoding, "backslashreplace").decode(encoding), nl=False)
    else:
        typer.echo(text.encode() if hasattr(sys.stdout, "buffer") else text, nl=False)


def _deliver(result: "Result", given: dict[str, Any], caught: list[str]) -> None:
    from dataclasses import replace

    from penci._errors import Doubt
    from penci.report import tables

    output = given["output"]
    implied = _SUFFIXES.get(output.output.suffix.lower()) if output.output else None
    kind, page = output.format or implied or Format.table, result._page()
    said = [*page.notes, *(Doubt(note) for note in caught if note not in page.notes)]
    journal = _journal(result, given)
    if journal is not None:  # it has ratios
        said = [note for note in said if not note.startswith("Estimates are log")]
    is_summary = journal is None and kind is Format.table and output.output is None
    if journal is not None:
        text = journal
    elif is_summary:
        text = replace(page, notes=()).text() + "\n"
    elif kind is Format.table:
        notes = tuple(note for note in said if not note.startswith("Showing"))
        text = replace(page, table=result._marked(), notes=notes).text() + "\n"
    else:
        text = getattr(tables, f"to_{kind.value}")(result.tidy())
    files: dict[Path, str | bytes] = {output.output: text} if output.output else {}
    if output.report:
        from penci.report.html import document

        command = {"Command": shlex.join(["penci", *sys.argv[1:]])}
        notes = tuple(type(note)(in_flags(note)) for note in said)
        files[output.report] = document(
            replace(page, notes=notes), result._marked(), result._plots(), command
        )
    write_whole(files)
    if output.output is None:
        _print(str(text), is_for_reading=kind is Format.table)
    for note in said:
        if isinstance(note, Doubt):
            typer.echo(f"warning: {in_flags(note)}", err=True)
        elif not output.quiet and (is_summary or not note.startswith("Showing")):
            typer.echo(f"note: {in_flags(note)}", err=True)


def _messages(caught: list[warnings.WarningMessage]) -> list[str]:
    ours = (str(each.message) for each in caught if issubclass(each.category, PenciWarning))
    return list(dict.fromkeys(ours))


def _say_compiling() -> None:
    typer.echo("note: Compiling for this kind of model. That happens only once.", err=True)


def delivered(command: Callable[..., "Result"]) -> Callable[..., None]:
    """Wrap a command that returns a result. Bad input exits with 2 and one message."""

    @functools.wraps(command)
    def run(**given: Any) -> None:
        from penci._jit import on_first_compile
        from penci._parallel import show_progress

        output = given["output"]
        token, caught = show_progress.set(not output.quiet), list[warnings.WarningMessage]()
        try:
            _check_destinations(given)
            notice = nullcontext() if output.quiet else on_first_compile(_say_compiling)
            with warnings.catch_warnings(record=True) as caught, notice:
                warnings.simplefilter("always", PenciWarning)
                result = command(**given)
            _deliver(result, given, _messages(caught))
        except (InputError, MemoryError) as error:
            for message in _messages(caught):  # one of them may be the cause
                typer.echo(f"warning: {in_flags(message)}", err=True)
            typer.echo(f"error: {in_flags(str(error)) or 'there is not enough memory'}", err=True)
            raise typer.Exit(2) from None
        finally:
            show_progress.reset(token)

    return run
