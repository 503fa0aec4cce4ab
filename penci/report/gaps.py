"""Plots of missing values: where they are, and what was put in their place."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from penci._types import Array
from penci.report.plots import (
    BLUE,
    GREY,
    ORANGE,
    OWNED,
    distinct_labels,
    divide,
    entitle,
    literal,
    prepare,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PATTERNS, _MOST_COLUMNS, _MOST_LEVELS = 15, 30, 12


def patterns(gaps: pd.DataFrame, ax: "Axes | None") -> "Axes":
    """A row for each combination of gaps, the commonest first."""
    from matplotlib.colors import ListedColormap

    shown = gaps[gaps.sum().sort_values(ascending=False, kind="stable").index[:_MOST_COLUMNS]]
    found, counts = np.unique(shown.to_numpy(), axis=0, return_counts=True)
    order = np.argsort(-counts, kind="stable")[:_MOST_PATTERNS]
    ax = prepare(ax, order.size + 4)
    colours = ListedColormap(["#dbe5f1", ORANGE])
    ax.pcolormesh(found[order], cmap=colours, vmin=0, vmax=1, edgecolor="white", linewidth=1.5)
    names = [
        f"{name} ({count:,})"
        for name, count in zip(distinct_labels(shown, 20), shown.sum(), strict=True)
    ]
    ax.set_xticks(
        np.arange(len(names)) + 0.5, names, rotation=45, ha="right", rotation_mode="anchor"
    )
    ax.set_yticks(np.arange(order.size) + 0.5, [f"{count:,}" for count in counts[order]])
    ax.set(ylim=(order.size, 0), ylabel="rows")
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    title = "Patterns of missing values, in orange"
    if order.size < counts.size:
        title += f": the {order.size} commonest of {counts.size:,}"
    if shown.shape[1] < gaps.shape[1]:
        title += f", in the {shown.shape[1]} columns with the most"
    return entitle(ax, title)


def panels(
    names: Sequence[str], draw: Callable[[str, "Axes"], None], title: str, ax: "Axes | None"
) -> "Axes":
    """One for each column. Gives the first."""
    ax, across = prepare(ax), min(len(names), 3)
    figure: Any = ax.figure
    found = divide(ax, len(names), across)
    for name, panel in zip(names, found, strict=True):
        draw(name, panel)
        panel.set_title(literal(name, 24), fontsize="medium", fontweight="bold", loc="left")
        panel.tick_params(labelsize="small")
    handles = found[0].get_legend_handles_labels()
    if figure.get_label() == OWNED:
        figure.set_size_inches(7.5, 1.1 + 2 * max(-(-len(names) // across), 1.5))
        figure.suptitle(title, fontsize="medium")
    if handles[0] and figure.get_label() == OWNED:
        figure.legend(*handles, loc="outside lower center", ncols=2, frameon=False)
    elif handles[0]:
        found[0].legend(frameon=False)
    return found[0]


def amounts(observed: Array, imputed: Array, is_logged: bool, ax: "Axes") -> None:
    """Two histograms of equal area."""
    both = np.append(observed, imputed)
    edges = (np.geomspace if is_logged else np.linspace)(both.min(), both.max(), 21)
    if not is_logged and np.array_equal(both, np.rint(both)):
        width = np.ceil(edges[1] - edges[0])
        edges = np.arange(both.min() - 0.5, both.max() + width, width)
    shares = [np.histogram(each, edges)[0] / each.size for each in (observed, imputed)]
    ax.stairs(shares[0], edges, fill=True, color=BLUE, alpha=0.35, label="observed")
    ax.stairs(shares[1], edges, color=ORANGE, linewidth=1.5, label="imputed")
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    if is_logged:
        ax.set_xscale("log")
        marks = np.geomspace(both.min(), both.max(), 9)[1::2]
        digits = 1 if both.max() > 20 * both.min() else 2
        ticks = sorted({float(f"{mark:.{digits}g}") for mark in marks})
        ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        ax.minorticks_off()


def categories(observed: pd.Series, imputed: pd.Series, ax: "Axes") -> None:
    """The share of each; of many, the commonest."""
    shares = pd.concat(
        [each.value_counts(normalize=True, sort=False) for each in (observed, imputed)], axis=1
    )
    shares = shares[shares.iloc[:, 0].rank(ascending=False, method="first") <= _MOST_LEVELS].fillna(
        0
    )
    shares = shares if shares.index.dtype == object else shares.sort_index()
    places = np.arange(len(shares))
    ax.bar(places - 0.2, shares.iloc[:, 0], 0.4, color=BLUE, alpha=0.35, label="observed")
    ax.bar(places + 0.2, shares.iloc[:, 1], 0.4, color=ORANGE, label="imputed")
    labels = distinct_labels([f"{v:g}" if isinstance(v, float) else v for v in shares.index], 12)
    is_long = sum(map(len, labels)) > 22
    ax.set_xticks(places, labels, rotation=45 * is_long, ha="right" if is_long else "center")
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")


def chains(trace: Array, ax: "Axes") -> None:
    """A line for each chain, and their mean."""
    sweeps = np.arange(1, len(trace) + 1)
    ax.plot(sweeps, trace, color=GREY, linewidth=0.6, alpha=0.6)
    ax.plot(sweeps, trace.mean(axis=1), color=ORANGE)
    ax.locator_params(axis="x", integer=True, nbins=5)
    ax.set_xlabel("sweep", fontsize="small")
