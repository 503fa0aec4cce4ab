"""Plots of a quantity against time, or against a variable."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from penci._types import Array
from penci.report.plots import BLUE, GREY, entitle, literal, prepare, ratio_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Labels = tuple[str, str, str]


def label_axes(ax: "Axes", labels: Labels) -> "Axes":
    """`labels` are the title and the two axes'."""
    ax.set(xlabel=literal(labels[1]), ylabel=literal(labels[2]))
    return entitle(ax, labels[0])


def steps(
    times: Array,
    values: Mapping[str, Array],
    names: Sequence[Any],
    labels: Labels,
    ax: "Axes | None",
) -> "Axes":
    """Survival curves, one for each row of the arrays in `values`, with their intervals."""
    ax, order, lines = prepare(ax), np.argsort(times), []
    at = np.append(0.0, times[order])
    for k in range(len(names)):
        curve, low, high = (
            np.append(1.0, values[name][k, order]) for name in ("estimate", "conf_low", "conf_high")
        )
        lines += ax.step(at, curve, where="post")
        ax.fill_between(at, low, high, step="post", color=lines[-1].get_color(), alpha=0.15, lw=0)
    ax.legend(lines, [" " + literal(name, 24) for name in names], frameon=False, title="row")
    ax.set(xlim=(0, None), ylim=(0, 1.02))
    return label_axes(ax, labels)


def with_bands(table: pd.DataFrame, labels: Labels, ratios: bool, ax: "Axes | None") -> "Axes":
    """Estimates against the index's last level, with a curve for each value of the others."""
    ax, outer, lines = prepare(ax), list(range(table.index.nlevels - 1)), {}
    for name, rows in (
        table.groupby(level=outer[0] if len(outer) == 1 else outer, sort=False)
        if outer
        else [("", table)]
    ):
        rows = rows.set_axis(rows.index.get_level_values(-1)).sort_index()
        (lines[name],) = ax.plot(rows.index, rows["estimate"], color=None if outer else BLUE)
        ends = rows["conf_low"], rows["conf_high"]
        ax.fill_between(rows.index, *ends, color=lines[name].get_color(), alpha=0.17, linewidth=0)
    ax.axhline(float(ratios), color="0.25", linewidth=0.8)
    if ratios:
        ratio_axis(ax, "y", table["conf_high"].max() / max(table["conf_low"].min(), 1e-300))
    if outer:
        names = [f" {literal(name, 24)}" for name in lines]
        ax.legend(
            lines.values(), names, title=literal(tuple(table.index.names[:-1])), frameon=False
        )
    return label_axes(ax, labels)


def histogram(table: pd.DataFrame, labels: Labels, ax: "Axes | None") -> "Axes":
    """Of each column."""
    ax = prepare(ax)
    for name, values in table.items():
        values = values if values.dtype.kind == "f" else values.map(literal)
        ax.hist(values, 20, alpha=0.6, label=f" {literal(name)}")
    ax.legend(frameon=False)
    return label_axes(ax, labels)


def binned_means(x: Array, y: Array, labels: Labels, ax: "Axes | None") -> "Axes":
    """The mean of y, with two standard errors, in groups of equal size along x."""
    ax = prepare(ax)
    groups = np.array_split(np.argsort(x, kind="stable"), int(np.clip(x.size // 15, 2, 10)))
    means = [y[group].mean() for group in groups]
    margins = [2 * y[group].std() / np.sqrt(max(group.size - 1, 1)) for group in groups]
    ax.axhline(0, color="0.25", linewidth=0.8)
    ax.axhline(y.mean(), color=GREY, linestyle="--", label="if constant")
    ax.errorbar([np.median(x[group]) for group in groups], means, margins, fmt="o", color=BLUE)
    ax.legend(frameon=False)
    return label_axes(ax, labels)
