"""`penci.load`, and the `SavedFit` that it gives."""

import json
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from penci._errors import Doubt, InputError
from penci._types import Array, Data
from penci.design.names import INTERCEPT
from penci.design.outline import Outline
from penci.fitting.baseline import BaselineHazard
from penci.fitting.predictor import Kind, Predictor
from penci.io import saved
from penci.report import plots
from penci.report.page import Page
from penci.report.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LIMITS = "This fit was loaded from a file. It predicts, but holds no data to give intervals from."
# A baseline hazard with more steps would take the file beyond its limit.
_MOST_STEPS = 1_000_000


@dataclass(frozen=True, eq=False, repr=False)
class SavedFit(Result):
    """A fit that was read by `penci.load`. It has no data, so it gives no intervals of its own.

    `penci.survival`, `penci.table` and `penci.validate` take it.

    Attributes:
        intercept: As in `Fit`, like `coef`, `lam`, `family` and `classes`.
    """

    intercept: Any
    coef: Any
    lam: float
    family: str
    classes: tuple[Any, ...] | None
    _predictor: Predictor
    _words: Page
    _baseline: BaselineHazard | None = None

    @property
    def selected(self) -> list[str]:
        """The names of the columns with nonzero coefficients."""
        return list(self.coef.index[pd.DataFrame(self.coef).any(axis=1)])

    def predict(
        self, X: Data, *, kind: Kind = "mean", offset: Data = None, exposure: Data = None
    ) -> Array:
        """Predictions for new rows, as `Fit.predict` gave them."""
        return self._predictor(X, kind, offset, exposure)

    def tidy(self) -> pd.DataFrame:
        """The estimates, indexed by term, with any intercept first."""
        layers, parts = pd.DataFrame(self.coef), []
        for (layer, coef), level in zip(layers.items(), np.atleast_1d(self.intercept), strict=True):
            has_intercept = self._words.table.index.str.endswith(INTERCEPT).any()
            coef = pd.concat([pd.Series({INTERCEPT: level})] * int(has_intercept) + [coef])
            parts.append(coef.add_prefix(f"{layer}: " * (layers.shape[1] > 1)))
        return pd.concat(parts).rename_axis("term").to_frame("estimate")

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the largest coefficients."""
        shown = self._words.table["estimate"]
        return plots.bars(
            shown[~shown.index.str.endswith(INTERCEPT)], self._words.title, "coefficient", ax
        )

    @property
    def _response(self) -> str:
        return self._words.title.partition(" for ")[2]

    def _page(self) -> Page:
        return replace(self._words, notes=(*self._words.notes, _LIMITS))

    def _text(self) -> str:
        """The file's text, once it is known to load."""
        from penci.design.stored import describe_encoder, describe_outline

        predictor, words = self._predictor, self._words
        content = {
            "family": self.family,
            "settings": {
                name: getattr(predictor.family, name) for name in predictor.family.settings
            },
            "classes": self.classes,
            "layers": list(self.coef) if self.coef.ndim > 1 else None,
            "lam": self.lam,
            "intercept": predictor.intercept.tolist(),
            "coef": predictor.coef,
            "encoder": describe_encoder(predictor.encoder),
            "offsets": dict(predictor.offset_sources),
            "summary": {
                "title": words.title,
                "lead": words.lead,
                "table": words.table["estimate"].to_dict(),
                "notes": [(note, isinstance(note, Doubt)) for note in words.notes],
                "methods": words.methods,
                "facts": dict(words.facts),
            },
            "outline": describe_outline(predictor.outline),
            "baseline": _described(self._baseline),
        }
        text = saved.to_text(content)
        _rebuilt(saved.revived(json.loads(text)["fit"]))
        return text


def _described(baseline: BaselineHazard | None) -> dict[str, Any] | None:
    if baseline is None or baseline.times.size > _MOST_STEPS:
        return None
    labels = [
        label.item() if isinstance(label, np.generic) else label for label in baseline.strata or ()
    ]
    is_plain = all(
        isinstance(label, str | int) or (isinstance(label, float) and np.isfinite(label))
        for label in labels
    )
    return vars(baseline) | {"strata": (labels if is_plain else list(map(str, labels))) or None}


def require_baseline(fit: Any) -> BaselineHazard:
    """That of a Cox fit, whether fitted or loaded."""
    if fit._baseline is None:
        raise InputError(
            "this saved fit has no baseline hazard, so it gives only relative hazards; fit and "
            f"save it again. One is stored for up to {_MOST_STEPS:,} times of events"
        )
    baseline: BaselineHazard = fit._baseline
    return baseline


def _rebuilt(content: Any) -> SavedFit:
    from penci.design.stored import rebuild_encoder, rebuild_outline
    from penci.fitting.schema import checked

    stored, family = checked(content)
    values, levels = np.array(stored.coef, dtype=float), np.array(stored.intercept, dtype=float)
    encoder, words = rebuild_encoder(stored.encoder, len(values)), stored.summary
    classes = None if stored.classes is None else tuple(stored.classes)
    if (layers := stored.layers) is None:
        intercept: Any = float(levels)
        coef = pd.Series(values, encoder.names.index, name="estimate", copy=True)
    else:
        values = values.reshape(len(values), len(layers))
        intercept = pd.Series(levels, layers, name=INTERCEPT, copy=True)
        coef = pd.DataFrame(values, encoder.names.index, layers, copy=True)
    shown = pd.Index(list(words.table), dtype=object, name="term")
    page = Page(
        words.title,
        tuple(words.lead),
        pd.DataFrame({"estimate": list(words.table.values())}, shown, dtype=float),
        tuple(Doubt(note) if is_doubt else note for note, is_doubt in words.notes),
        tuple(words.methods),
        words.facts,
    )
    offsets = {str(argument): column for argument, column in stored.offsets.items()}
    outline = rebuild_outline(stored.outline) if stored.outline else Outline()
    predictor = Predictor(encoder, family, offsets, classes, levels, values, outline)
    baseline = stored.baseline.rebuilt() if stored.baseline else None
    return SavedFit(intercept, coef, stored.lam, family.name, classes, predictor, page, baseline)


def load(path: str | PathLike[str]) -> SavedFit:
    """Read a fit that `Fit.save` wrote. Nothing in the file is run as code.

    Raises:
        InputError: If the file is damaged, is beyond the limits in the manual, or comes from
            a newer version of penci.

    Examples:
        >>> import pathlib, penci, tempfile
        >>> frame = penci.datasets.diabetes()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "fit.json")
        ...     penci.fit("progression ~ ns(bmi, 3) + s5", frame).save(path)
        ...     loaded = penci.load(path)
        >>> loaded.predict(frame.head(2)).shape
        (2,)
    """
    content = saved.read_content(Path(path))
    try:
        return _rebuilt(content)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise saved.damaged(Path(path), error) from None
