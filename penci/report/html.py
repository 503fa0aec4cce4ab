"""A page as HTML: a fragment for notebooks, or one self-contained document."""

import base64
import io
import platform
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from importlib.metadata import version
from typing import Any

import jinja2
import pandas as pd

from penci import __version__
from penci.report import tables
from penci.report.page import Page
from penci.report.references import cited_in

# Past this, a browser struggles, and the CSV output is the better home for the table.
_MOST_ROWS = 25_000


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("penci.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: value if hasattr(value, "__html__") else tables.printable(value),
    )
    environment.filters |= {"cells": tables.cells, "shown": tables.format_value}
    return environment


def fragment(page: Page) -> str:
    return _templates().get_template("fragment.html").render(page=page)


def _svg(plot: Callable[..., Any]) -> str:
    """A plot whose labels stay text, so that the browser finds a font for any script."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    from penci.report.plots import OWNED

    figure, image = Figure(figsize=(7.5, 4.2), layout="constrained", label=OWNED), io.BytesIO()
    plot(ax=figure.subplots())
    # A fixed salt and no date make the same analysis give the same bytes.
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "penci"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure.savefig(image, format="svg", metadata={"Date": None})
    return base64.b64encode(image.getvalue()).decode()


def document(
    page: Page,
    full: pd.DataFrame,
    plots: Sequence[Callable[..., Any]],
    provenance: Mapping[str, str] | None = None,
) -> str:
    """The report. `provenance` adds lines, such as a command, to its last section."""
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas", "numba")
    )
    is_shown = full.index.equals(page.table.index)
    repeat = {
        **(provenance or {}),
        "Seed": str(page.facts.get("Seed", "none needed")),
        "Versions": f"penci {__version__}, Python {platform.python_version()}, {libraries}",
    }
    return (
        _templates()
        .get_template("report.html")
        .render(
            page=page,
            full=full if len(full) <= _MOST_ROWS and not is_shown else full.iloc[:0],
            images=[_svg(plot) for plot in plots],
            repeat=repeat,
            references=cited_in([*page.methods, *page.lead, *page.notes]),
        )
    )
