"""A MkDocs hook that runs each page's Python examples, and puts their output below them.

As in a notebook, a page's blocks share their names, and a block shows its last expression.
"""

import ast
import base64
import contextlib
import io
import re
import tempfile
import warnings
from typing import Any

import matplotlib
import matplotlib.pyplot as plt

import penci
from penci.report.references import bibliography
from r_bridge import RUnavailableError

_BLOCK = re.compile(r"^```(?:python|\{\.python \.needs-r\})\n(.*?)^```\n", re.M | re.S)


def _printed(source: str, names: dict[str, Any]) -> str:
    statements, stream = ast.parse(source).body, io.StringIO()
    last = statements.pop() if isinstance(statements[-1], ast.Expr) else None
    with contextlib.redirect_stdout(stream), warnings.catch_warnings():
        warnings.simplefilter("ignore", penci.PenciWarning)  # each summary repeats its own
        exec(compile(ast.Module(statements, []), "example", "exec"), names)
        if isinstance(last, ast.Expr):
            value = eval(compile(ast.Expression(last.value), "example", "eval"), names)
            if value is not None and not isinstance(value, matplotlib.artist.Artist):
                print(value)
    return stream.getvalue()


def _pictures() -> str:
    found = ""
    for number in plt.get_fignums():
        figure, image = plt.figure(number), io.BytesIO()
        figure.savefig(image, format="png", dpi=110)
        title = re.sub(r"[][]", "", figure.get_suptitle() or figure.axes[0].get_title())
        found += (
            f"\n![{title}](data:image/png;base64,{base64.b64encode(image.getvalue()).decode()})\n"
        )
    plt.close("all")
    return found


def on_page_markdown(markdown: str, **_: Any) -> str:
    names: dict[str, Any] = {"__name__": "example"}

    def with_output(block: re.Match[str]) -> str:
        try:
            text = _printed(block[1], names)
        except RUnavailableError:
            return f"{block[0]}\n*This was not run, because R is not installed.*\n"
        return block[0] + (f"\n```{{.text .output}}\n{text}```\n" if text else "") + _pictures()

    matplotlib.use("Agg")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        markdown = _BLOCK.sub(with_output, markdown)
    return markdown.replace("<!-- bibliography -->", "\n\n".join(bibliography()))
