"""`Validation`: the table and the plots of `penci.validate`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, get_args

import pandas as pd

from penci._errors import InputError, check_choice, listing
from penci.performance import curves, words
from penci.performance.cross_validation import Stability
from penci.performance.evidence import Evidence
from penci.performance.outcomes import Outcome
from penci.report import performance as drawn
from penci.report import plots
from penci.report.page import Page
from penci.report.result import SHOWN_ROWS, Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Kind = Literal["calibration", "roc", "net-benefit", "instability", "selection", "measures"]

_MODELS = ("the fit", "the other model")
_MOST_PANELS = 6


def _value(outcome: Outcome) -> Any:
    return next(iter(outcome.label.values()), None)


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Result):
    """How well a model predicts new rows. Made by `penci.validate`.

    Attributes:
        level: The confidence level, which holds for each measure on its own.
        refits: How many times a model was fitted again; 0 on new data.
        notes: Everything that `summary()` says beside its table.
        each: With `against`, the validations of the fit and of the other model on their own.
    """

    level: float
    refits: int
    notes: tuple[str, ...]
    each: tuple["Validation", ...]
    _table: pd.DataFrame
    _words: Page
    _evidence: Evidence
    _models: tuple[int, ...]
    _stability: Stability | None

    def tidy(self) -> pd.DataFrame:
        """A row for each measure: estimate, std_error, conf_low, conf_high, apparent.

        `apparent` is the value on the training data, which is too hopeful. A first column gives
        the `time`, `class` or `response` of the measures that have one. With `against`, the values
        are the fit's less the other model's, and the columns `fit` and `against` have each one's.
        """
        return self._table.copy()

    def _outcomes(self, kind: str, of: Any = None) -> dict[int, Outcome]:
        """Those for which there is such a plot."""
        found = dict(enumerate(self._evidence.outcomes))
        if kind in ("roc", "net-benefit"):
            found = {k: outcome for k, outcome in found.items() if outcome.is_event}
        elif kind == "calibration" or len(found) > 1:
            found = {k: outcome for k, outcome in found.items() if not outcome.family.takes_times}
        if of is None or of in map(_value, found.values()):
            return {k: outcome for k, outcome in found.items() if of in (None, _value(outcome))}
        known = listing(repr(_value(outcome)) for outcome in found.values() if outcome.label)
        raise InputError(
            f"of={of!r} is no time, class or response here; there are {known or 'none'}"
        )

    def _require(self, kind: str, of: Any) -> dict[int, Outcome]:
        if found := self._outcomes(kind, of):
            return found
        if self._evidence.outcomes[0].family.takes_times:
            raise InputError(f'kind="{kind}" is of the risk at a time; pass times= to validate')
        raise InputError(f'kind="{kind}" is for a response of classes, or for survival')

    def _points(self, kind: str, k: int, model: int) -> pd.DataFrame:
        if kind == "instability":
            stability = curves.require_stability(self._stability)
            return curves.instability(stability, self._evidence.outcomes[k], k, self.level)
        if kind == "calibration":
            return curves.calibration(self._evidence, k, model, self.level)
        return (curves.roc if kind == "roc" else curves.net_benefit)(self._evidence, k, model)

    def points(self, kind: Kind = "calibration", *, of: Any = None) -> pd.DataFrame:
        """The numbers behind `plot`, to draw elsewhere. With `against`, these are the fit's."""
        if check_choice("kind", kind, get_args(Kind)) == "measures":
            return self.tidy()
        if kind == "selection":
            stability = curves.require_stability(self._stability)
            table = stability.selection.rename_axis("term").to_frame("share")
            return table.assign(selected=table.index.isin(stability.selected))
        parts = [
            self._points(kind, k, self._models[0]).assign(**outcome.label)
            for k, outcome in self._require(kind, of).items()
        ]
        return pd.concat(parts, ignore_index=True)

    def _named(self, outcomes: dict[int, Outcome]) -> dict[str, tuple[int, int]]:
        """The outcome and the model of each curve, under its name in the legend."""
        return {
            ", ".join(
                [
                    *[words.label_of(outcome.label)] * (len(outcomes) > 1),
                    *[_MODELS[model]] * bool(self.each),
                ]
            )
            or "the model": (k, model)
            for k, outcome in outcomes.items()
            for model in self._models
        }

    def plot(self, kind: Kind | None = None, *, of: Any = None, ax: "Axes | None" = None) -> "Axes":
        """Draw one plot. By default it is the calibration curve, if there is one.

        Args:
            kind: "calibration", what happened against what was predicted; "roc"; "net-benefit",
                the decision curve; "instability", how far each row's prediction would move in
                another sample; "selection", how often each column is selected; or "measures".
            of: One time, class or response. By default all times or classes are drawn together.
                Of several responses, and for "instability", the first is.
        """
        kind = kind or ("calibration" if self._outcomes("calibration") else "measures")
        if check_choice("kind", kind, get_args(Kind)) in ("measures", "selection"):
            return self._measures(ax) if kind == "measures" else self._selection(ax)
        outcomes = self._require(kind, of)
        k, first = next(iter(outcomes.items()))
        if kind == "instability" or "response" in first.label:
            outcomes = {k: first}
        labels = words.plot_labels(kind, list(outcomes.values()), self.level, bool(self.refits))
        if kind == "instability":
            scale = "ratio" if first.family.takes_times else "risk" if first.is_event else "amount"
            return drawn.instability(self._points(kind, k, self._models[0]), scale, labels, ax)
        named, evidence = self._named(outcomes), self._evidence
        found = {name: self._points(kind, *which) for name, which in named.items()}
        if kind == "calibration":
            groups = {name: curves.in_groups(evidence, *which) for name, which in named.items()}
            spread = curves.spread_of(evidence, k, self._models[0])
            return drawn.calibration(found, groups, spread, first.is_event, labels, ax)
        if kind == "net-benefit":
            return drawn.net_benefit(found, labels, ax)
        titled = {
            f"{name}: AUC {curves.area(evidence, *which):.2f}": found[name]
            for name, which in named.items()
        }
        return drawn.roc(titled, labels, ax)

    def _measures(self, ax: "Axes | None") -> "Axes":
        """Without the error in the response's units, which would dwarf the others or vanish."""
        table = self.tidy().set_axis(words.row_titles(self._table))[self._table.index != "rmse"]
        title = f"{self._words.title}, with {100 * self.level:g}% intervals"
        labels = title, "the fit less the other model" if self.each else "", ""
        return drawn.measures(table, 0.0 if self.each else None, labels, ax)

    def _selection(self, ax: "Axes | None") -> "Axes":
        table = self.points("selection")
        shown = table.head(SHOWN_ROWS)
        most = f": the top {len(shown)} of {len(table):,}" * (len(shown) < len(table))
        stability = curves.require_stability(self._stability)
        title = f"Selection in refits without {words.PARTS[stability.folds // 2]} of the rows{most}"
        label = "share of the refits; blue if the fit itself selects it"
        ax = plots.bars(shown["share"], title, label, ax, shown["selected"].to_numpy())
        ax.set_xlim(0, 1)
        return ax

    def _plots(self) -> list[Any]:
        found: list[Callable[..., Any]] = [partial(self.plot, "measures")] * (
            bool(self.each) or not self._outcomes("calibration")
        )
        kinds: list[Kind] = ["calibration", "roc", "net-benefit"]
        for kind in (*kinds, *["instability"] * bool(self._stability)):
            outcomes = list(self._outcomes(kind).values())
            is_apart = kind in ("calibration", "instability") or (self.each and len(outcomes) > 1)
            each = list(map(_value, outcomes)) if is_apart else [None] * bool(outcomes)
            found += [partial(self.plot, kind, of=of) for of in each[:_MOST_PANELS]]  # type: ignore[arg-type]
        return found + [partial(self.plot, "selection")] * bool(self._stability)

    def _page(self) -> Page:
        table = self.tidy().drop(columns="std_error")
        for name in table.columns.intersection(["time", "class", "response"]):
            table[name] = [
                "" if pd.isna(v) else f"{v:g}" if name == "time" else str(v) for v in table[name]
            ]
        is_exact = table.index.str.endswith("intercept") & (table["apparent"].abs() < 1e-7)
        table.loc[is_exact, "apparent"] = 0.0  # as the fit's own intercept makes it
        is_empty = table.columns.isin(["apparent"]) & table.isna().all()
        return replace(self._words, table=table.loc[:, ~is_empty], notes=self.notes)
