"""Plots of every column at once, for wide data."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from penci._types import Array
from penci.report.curves import label_axes
from penci.report.plots import BLUE, GREY, literal, prepare

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 10
# With more points than this, they are drawn as one picture, which keeps a report small.
_MOST_DRAWN = 2000


def _dots(ax: "Axes", x: Array, y: Array) -> None:
    ax.scatter(x, y, color=GREY, s=8, linewidth=0, rasterized=len(x) > _MOST_DRAWN)


def _name_points(ax: "Axes", names: Sequence[Any], x: Array, y: Array) -> None:
    """Label points, moving a label down while it would cover an earlier one."""
    ax.autoscale_view()
    taken: list[Array] = []
    for name, point in zip(names, np.column_stack([x, y]), strict=True):
        place = ax.transLimits.transform(point)
        while any(np.all(np.abs(place - other) < (0.15, 0.045)) for other in taken):
            place = place - (0, 0.015)
        taken.append(place)
        side = -1 if place[0] > 0.8 else 1
        ax.annotate(
            literal(name, 18),
            tuple(point),
            (place[0] + 0.02 * side, place[1]),
            textcoords="axes fraction",
            ha="left" if side > 0 else "right",
            va="center",
            fontsize="small",
            arrowprops={"arrowstyle": "-", "color": "0.7", "linewidth": 0.5},
        )


def marked_scores(scores: pd.Series, groups: list[Array], title: str, ax: "Axes | None") -> "Axes":
    """Each variable's score by its position, with each group in a colour and its lead named."""
    ax, values = prepare(ax), scores.to_numpy()
    _dots(ax, np.arange(values.size), values)
    for k, group in enumerate(groups):
        colour = f"C{(0, 1, 2, 3, 4, 5, 6, 8, 9)[k % 9]}"  # all but matplotlib's grey
        ax.vlines(group, 0, values[group], color=colour, linewidth=0.6)
        ax.scatter(group, values[group], color=colour, s=26, zorder=3)
    ax.set_ylim(-0.03, 1.05)
    ax.locator_params(axis="x", integer=True)
    leads = np.array([group[0] for group in groups[:_MOST_NAMED]], dtype=np.intp)
    _name_points(ax, scores.index[leads], leads, values[leads])
    return label_axes(ax, (title, "position of the variable", str(scores.name)))


def _heights(p_values: pd.Series) -> Array:
    return -np.log10(np.maximum(p_values.to_numpy(), 1e-300))


def volcano(
    table: pd.DataFrame, labels: tuple[str, str], found: Array, ax: "Axes | None"
) -> "Axes":
    """P-values against estimates. `labels` are the title and the estimates'."""
    ax, x, y = prepare(ax), table["estimate"].to_numpy(), _heights(table["p_value"])
    _dots(ax, x, y)
    ax.scatter(x[found], y[found], color=BLUE, s=22)
    ax.axhline(np.log10(20 * y.size), color="0.25", linewidth=0.8, linestyle="--")
    ax.text(
        0.01,
        np.log10(20 * y.size),
        "Bonferroni, 5%",
        va="bottom",
        fontsize="small",
        transform=ax.get_yaxis_transform(),
    )
    top = np.argsort(-y)[:5]
    _name_points(ax, table.index[top], x[top], y[top])
    return label_axes(ax, (*labels, "-log10 p"))


def quantiles(p_values: pd.Series, title: str, ax: "Axes | None") -> "Axes":
    """Sorted p-values against uniform ones, with the band that independent ones would keep to."""
    ax, ordered = prepare(ax), p_values.sort_values()
    ranks, observed = np.arange(1, ordered.size + 1), _heights(ordered)
    expected = -np.log10(ranks / (ranks.size + 1))
    some = np.unique(np.geomspace(1, ranks.size, 100).astype(int))
    ends = -np.log10(special.betaincinv(some, ranks.size + 1 - some, [[0.025], [0.975]]))
    ax.fill_between(expected[some - 1], *ends, color=BLUE, alpha=0.12, linewidth=0)
    ax.axline((0, 0), slope=1, color="0.25", linewidth=0.8)
    _dots(ax, expected, observed)
    _name_points(ax, ordered.index[:5], expected[:5], observed[:5])
    return label_axes(ax, (title, "-log10 p expected if nothing matters", "-log10 p"))
