"""Plots of how well a model predicts. Each takes its curves under the names for its legend."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from penci._types import Array
from penci.report.curves import Labels, label_axes
from penci.report.plots import BLUE, GREY, ORANGE, label_rows, literal, prepare, ratio_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Curves = Mapping[str, pd.DataFrame]

_COLOURS = (BLUE, ORANGE, "#2a8c55", "#a23b8f", "#7a5c28", "#b22222")
_GUIDE: dict[str, Any] = {"color": "0.35", "linewidth": 0.8, "linestyle": "--"}


def _coloured(curves: Curves) -> list[tuple[str, pd.DataFrame, str]]:
    return [
        (f" {literal(name, 60)}", table, _COLOURS[k % len(_COLOURS)])
        for k, (name, table) in enumerate(curves.items())
    ]


def _finish(ax: "Axes", labels: Labels, place: str) -> "Axes":
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, loc=place, fontsize="small")  # type: ignore[call-overload]
    return label_axes(ax, labels)


def _square(ax: "Axes", low: float, high: float) -> None:
    ax.set(xlim=(low, high), ylim=(low, high))
    ax.set_box_aspect(1)


def _room(values: Array, is_risk: bool) -> tuple[float, float]:
    low, high = 0.0 if is_risk else values.min(), values.max()
    margin = 0.05 * (high - low) or 0.05 * abs(high) or 1.0
    return (0.0, min(high + margin, 1.0)) if is_risk else (low - margin, high + margin)


def calibration(
    curves: Curves, groups: Curves, spread: Array, is_risk: bool, labels: Labels, ax: "Axes | None"
) -> "Axes":
    """With a dot for each tenth of the rows, and along the bottom where the predictions lie."""
    ax = prepare(ax, square=True)
    ax.axline((0, 0), slope=1, label=" perfect", **_GUIDE)
    for (name, curve, colour), dots in zip(_coloured(curves), groups.values(), strict=True):
        x, ends = curve["predicted"], (curve["conf_low"], curve["conf_high"])
        ax.fill_between(x, *ends, color=colour, alpha=0.15, linewidth=0)
        ax.plot(x, curve["observed"], color=colour, label=name)
        ax.plot(dots["predicted"], dots["observed"], "o", color=colour, markersize=3.5)
    shown = pd.concat([*curves.values(), *groups.values()])[["predicted", "observed"]].to_numpy()
    _square(ax, *(limits := _room(shown, is_risk)))
    if len(curves) == 1:
        counts, edges = np.histogram(spread, 40, limits)
        heights, bottom = 0.09 * counts / max(counts.max(), 1), ax.get_xaxis_transform()
        ax.stairs(heights, edges, fill=True, color=GREY, alpha=0.45, transform=bottom)
    return _finish(ax, labels, "upper left")


def roc(curves: Curves, labels: Labels, ax: "Axes | None") -> "Axes":
    ax = prepare(ax, square=True)
    ax.axline((0, 0), slope=1, **_GUIDE)
    for name, curve, colour in _coloured(curves):
        ax.plot(curve["false_positive_rate"], curve["sensitivity"], color=colour, label=name)
    _square(ax, -0.01, 1.01)
    return _finish(ax, labels, "lower right")


def net_benefit(curves: Curves, labels: Labels, ax: "Axes | None") -> "Axes":
    """Up to the threshold beyond which no model treats anyone to advantage."""
    ax, coloured = prepare(ax), _coloured(curves)
    for name, curve, colour in coloured:
        ax.plot(curve["threshold"], curve["net_benefit"], color=colour, label=name)
    everyone = {
        tuple(curve["treat_all"].round(9)): (curve, colour) for _, curve, colour in coloured
    }
    for k, (curve, colour) in enumerate(everyone.values()):
        style: dict[str, Any] = _GUIDE | ({"color": colour} if len(everyone) > 1 else {})
        ax.plot(curve["threshold"], curve["treat_all"], label=" treat all" * (k == 0), **style)
    ax.axhline(0, color="0.25", linewidth=0.8, label=" treat none")
    whole = pd.concat(curves.values())
    top = max(whole["treat_all"].max(), whole["net_benefit"].max(), 1e-3)
    last = whole["threshold"][whole["net_benefit"] > 0.01 * top].max()
    ax.set(xlim=(0, min(1.15 * np.nan_to_num(last, nan=1.0), 1.0)), ylim=(-0.15 * top, 1.08 * top))
    return _finish(ax, labels, "upper right")


def instability(table: pd.DataFrame, scale: str, labels: Labels, ax: "Axes | None") -> "Axes":
    """A line for each row. The `scale` is "risk", "ratio" or "amount"."""
    ax, x = prepare(ax, square=True), table["predicted"]
    ax.vlines(x, table["low"], table["high"], color=BLUE, alpha=0.3, linewidth=0.9)
    low, high = np.quantile(table["low"], 0.005), np.quantile(table["high"], 0.995)
    if scale == "ratio":
        low, high = low / 1.1, high * 1.1
        for axis in "xy":
            ratio_axis(ax, axis, high / low)
    else:
        low, high = _room(np.array([low, high]), scale == "risk")
    ax.plot([low, high], [low, high], **_GUIDE)
    _square(ax, low, high)
    return label_axes(ax, labels)


def measures(table: pd.DataFrame, guide: float | None, labels: Labels, ax: "Axes | None") -> "Axes":
    """Estimates with their intervals, and as rings the values on the training data."""
    ax = prepare(ax, 2 * len(table))
    places = label_rows(ax, table.index)
    ax.hlines(places, table["conf_low"], table["conf_high"], color=BLUE)
    ax.plot(table["estimate"], places, "o", color=BLUE, label=" validated")
    if table["apparent"].notna().any():
        ax.plot(table["apparent"], places, "o", color=ORANGE, fillstyle="none", label=" apparent")
    if guide is not None:
        ax.axvline(guide, **_GUIDE)
    ax.set_ylim(top=-1)  # room for the legend
    ax.legend(frameon=False, loc="upper right", fontsize="small", ncols=2)
    return label_axes(ax, labels)
