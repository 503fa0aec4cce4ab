"""New rows from a file, and a saved fit's predictions for them."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import pandas as pd

from penci.cli.flags import FileFlags
from penci.cli.inputs import match_column, read_file
from penci.fitting.predictor import Kind, Predictor
from penci.fitting.saved import SavedFit
from penci.report import curves
from penci.report.page import Page
from penci.report.result import Result, leading_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class _Predicted(Result):
    words: Page

    def tidy(self) -> pd.DataFrame:
        return self.words.table.copy()

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        return curves.histogram(self.words.table, (self.words.title, "prediction", "rows"), ax)

    def _page(self) -> Page:
        table, trimmed = leading_rows(self.tidy(), range(len(self.words.table)), "that come first")
        return replace(self.words, table=table, notes=(*trimmed, *self.words.notes))


def new_rows(predictor: Predictor, data: FileFlags, quiet: bool) -> pd.DataFrame:
    """The file's rows, with levels spelled as the fit has them."""
    encoder = predictor.encoder
    table = read_file(data, list(getattr(encoder, "columns", ())), quiet)
    frame = table.frame if table.row_names is None else table.frame.set_axis(table.row_names)
    for name, levels in getattr(encoder, "levels", {}).items():
        if name in frame:
            spelled = {str(level): level for level in levels}
            frame[name] = [spelled.get(str(value), value) for value in frame[name]]
    return frame


def survived(
    fit: SavedFit,
    data: FileFlags,
    quiet: bool,
    times: list[float],
    offset: str | None,
    strata: str | None,
) -> Result:
    from penci.inference.survival.curves import survival

    rows = new_rows(fit._predictor, data, quiet)
    labels = None if strata is None else rows[match_column(strata, rows, "--strata")]
    return survival(fit, rows, times, offset=offset, strata=labels)


def predicted(
    fit: SavedFit,
    data: FileFlags,
    quiet: bool,
    kind: Kind,
    offset: str | None,
    exposure: str | None,
) -> Result:
    rows, words = new_rows(fit._predictor, data, quiet), fit._words
    values = fit.predict(rows, kind=kind, offset=offset, exposure=exposure)
    names = list(fit.coef) if values.ndim > 1 else ["prediction"]
    table = pd.DataFrame(values, rows.index.rename("row"), list(map(str, names)))
    title = words.title.replace("Penalized fit", "Predictions", 1)
    notes: tuple[str, ...] = ()
    if fit.family == "cox":
        scale = "log hazard" if kind == "link" else "hazard"
        notes = (f"Each is a {scale}, relative to that of a row of zeros; none is a time.",)
    return _Predicted(replace(words, title=title, lead=words.lead[:1], table=table, notes=notes))
