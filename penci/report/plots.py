"""Plots of tables. Each takes axes or makes its own, and returns them."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from penci._types import Array
from penci.report.tables import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, GREY, ORANGE = "#1f5fa8", "#8a96a3", "#d0700a"

#: The label of figures that penci made, and may therefore resize or divide.
OWNED = "penci"


def literal(text: Any, most: int = 40) -> str:
    """A label that matplotlib will not read as mathematics. A long one loses its middle."""
    text = printable(", ".join(map(str, text)) if isinstance(text, tuple) else text)
    text = text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most + most // 2 :]}"
    return text.replace("$", r"\$")


def distinct_labels(names: Iterable[Any], most: int = 40) -> list[str]:
    """Shortened names. Those that would look alike stay longer."""
    names = list(names)
    for limit in (most, 2 * most):
        if len(set(labels := [literal(name, limit) for name in names])) == len(set(names)):
            return labels
    return [f"{literal(name, most)} ({k + 1})" for k, name in enumerate(names)]


def entitle(ax: "Axes", title: str) -> "Axes":
    """A long title is folded to the width of the figure."""
    ax.set_title(literal(title, 160), fontsize="medium", wrap=True)
    return ax


def prepare(ax: "Axes | None", rows: int | None = None, square: bool = False) -> "Axes":
    """Axes to draw on. A figure of our own is made tall enough for `rows` labels, or `square`."""
    if ax is None:
        import matplotlib.pyplot as plt

        figure, ax = plt.subplots(figsize=(7.5, 4.2), layout="constrained")
        figure.set_label(OWNED)
    figure_of: Any = ax.figure
    if rows is not None and figure_of.get_label() == OWNED:
        figure_of.set_figheight(1.3 + 0.25 * max(rows, 4))
    if square and figure_of.get_label() == OWNED:
        figure_of.set_size_inches(5.2, 5.2)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def label_rows(ax: "Axes", names: Iterable[Any]) -> Array:
    labels = distinct_labels(names)
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(max(len(labels), 1) - 0.5, -0.5)
    return np.arange(len(labels))


def ratio_axis(ax: "Axes", which: str, span: float) -> None:
    """A logarithmic axis, so that a ratio and its inverse look equally large."""
    from matplotlib import ticker

    ax.set(**{f"{which}scale": "log"})
    if span < 1000:
        axis = getattr(ax, f"{which}axis")
        axis.set_major_locator(
            ticker.MaxNLocator(6) if span < 8 else ticker.LogLocator(subs=(1, 2, 5))
        )
        axis.set_major_formatter("{x:g}")
    ax.minorticks_off()


def bars(
    values: pd.Series, title: str, xlabel: str, ax: "Axes | None", strong: Any = True
) -> "Axes":
    """One horizontal bar per row; those that are not `strong` are grey."""
    ax = prepare(ax, len(values))
    colours = np.where(np.broadcast_to(strong, len(values)), BLUE, GREY)
    ax.barh(label_rows(ax, values.index), values.to_numpy(float), color=list(colours), height=0.6)
    if values.empty:
        ax.text(0.5, 0.5, "no column to show", ha="center", color=GREY, transform=ax.transAxes)
        ax.set_xticks([])
    else:
        ax.axvline(0, color="0.25", linewidth=0.8)
    ax.set(title=literal(title, 90), xlabel=xlabel)
    return ax


def ranks(values: pd.Series, title: str, ax: "Axes | None", strong: Array) -> "Axes":
    """One dot per row, since a longer bar would look like a better rank."""
    ax = prepare(ax, len(values))
    colours = np.where(strong, BLUE, GREY)
    ax.scatter(values, label_rows(ax, values.index), c=list(colours), zorder=3)
    ax.grid(axis="y", color="0.92")
    ax.locator_params(axis="x", integer=True)
    ax.set(title=literal(title, 90), xlabel="rank")
    return ax


def lam_axis(ax: "Axes", lams: Array) -> None:
    if np.all(lams > 0) and lams.size > 1:
        ax.set_xscale("log")
    ax.xaxis.set_inverted(True)
    ax.set_xlabel("lam")


def traces(lams: Array, coef: Array, names: Sequence[str], title: str, ax: "Axes | None") -> "Axes":
    """Coefficients against lam, with the first ten to enter named in that order."""
    ax, order = (
        prepare(ax),
        np.lexsort((-np.abs(coef).max(axis=0, initial=0.0), np.argmax(coef != 0, axis=0))),
    )
    ax.axhline(0, color="0.25", linewidth=0.8)
    if order.size > 10:
        ax.plot(lams, coef[:, order[10:]], color="0.8", linewidth=0.7)
    if order.size:
        lines = ax.plot(lams, coef[:, order[:10]], marker="o" if lams.size == 1 else None)
        # The space keeps matplotlib from hiding a name that starts with an underscore.
        labels = [f" {label}" for label in distinct_labels([names[j] for j in order[:10]], 24)]
        ax.legend(
            lines,
            labels,
            title="first to enter",
            frameon=False,
            loc="center left",
            bbox_to_anchor=(1, 0.5),
        )
    lam_axis(ax, lams)
    ax.set(title=literal(title, 90), ylabel="coefficient")
    return ax


def tuning_curve(
    curve: pd.DataFrame,
    chosen: float,
    label: str,
    sizes: Array | None,
    ax: "Axes | None",
    higher_is_better: bool = False,
) -> "Axes":
    """A criterion against lam, with its standard error if it has one, and the model's `sizes`."""
    ax, lams, values = prepare(ax), curve.index.to_numpy(), curve["criterion"].to_numpy()
    if "std_error" in curve:
        spread = curve["std_error"].to_numpy()
        ax.fill_between(lams, values - spread, values + spread, color=BLUE, alpha=0.18, linewidth=0)
        sign = -1 if higher_is_better else 1
        best = np.nanargmin(sign * values)
        ax.axhline(
            values[best] + sign * spread[best],
            color=GREY,
            linestyle=":",
            label="best, and one standard error",
        )
    ax.plot(lams, values, color=BLUE, marker=".", markersize=3)
    ax.axvline(chosen, color=ORANGE, linestyle="--", label=f"chosen lam = {chosen:.3g}")
    ax.legend(edgecolor="none", framealpha=0.9)
    lam_axis(ax, lams)
    ax.set(title="Choice of lam", ylabel=label)
    if sizes is not None:
        some, top = (
            np.unique(np.linspace(0, lams.size - 1, 12).astype(int)),
            ax.secondary_xaxis("top"),
        )
        top.set_xticks(lams[some], map(str, sizes[some]))
        top.minorticks_off()
        top.set_xlabel("columns selected", fontsize="small")
    return ax


def _root_axis(ax: "Axes", lams: Array) -> None:
    """A square-root axis: most of a path happens at small lams, and it may end at zero."""
    if lams.size > 1:
        ax.set_xscale("function", functions=(_signed_root, _signed_square))
        places = np.linspace(np.sqrt(lams.min()), 0.95 * np.sqrt(lams.max()), 5) ** 2
        digits = 1 if lams.max() > 4 * lams.min() else 3
        ticks = sorted({float(f"{place:.{digits}g}") for place in places})
        ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        ax.set_xlim(lams.max(), lams.min())


def _signed_root(values: Any) -> Array:
    return np.sign(values) * np.sqrt(np.abs(values))


def _signed_square(values: Any) -> Array:
    return np.sign(values) * np.square(values)


def divide(ax: "Axes", count: int, across: int) -> list["Axes"]:
    """Divide the place of `ax` into a grid."""
    if count == 1:
        return [ax]
    figure: Any = ax.figure
    place: Any = ax.get_subplotspec()
    grid = place.subgridspec(-(-count // across), across)
    ax.remove()
    return [prepare(figure.add_subplot(grid[k])) for k in range(count)]


def band_panels(table: pd.DataFrame, names: Sequence[str], title: str, ax: "Axes | None") -> "Axes":
    """One panel per term, of a table indexed by (lam, term). Gives the first panel."""
    ax = prepare(ax)
    figure: Any = ax.figure
    across = min(len(names), 4 if len(names) != 9 else 3)
    down = -(-len(names) // across)
    panels = divide(ax, len(names), across)
    if figure.get_label() == OWNED:
        figure.set_size_inches(max(2.6 * across, 7.5), 0.9 + 2.2 * max(down, 1.5))
        figure.get_layout_engine().set(hspace=0.06, wspace=0.06, w_pad=0.08)
        figure.suptitle(literal(title, 110))
    for k, (panel, name) in enumerate(zip(panels, names, strict=True)):
        rows = table.xs(name, level="term")
        lams = rows.index.to_numpy()
        for prefix, label, alpha in (("joint", "simultaneous", 0.14), ("conf", "individual", 0.3)):
            if f"{prefix}_low" in rows:
                ends = rows[f"{prefix}_low"], rows[f"{prefix}_high"]
                panel.fill_between(lams, *ends, color=BLUE, alpha=alpha, linewidth=0, label=label)
                if lams.size == 1:
                    panel.vlines(lams, *ends, color=BLUE, alpha=alpha, linewidth=12)
        panel.axhline(0, color="0.25", linewidth=0.6)
        marker = "o" if lams.size == 1 else None
        panel.plot(lams, rows["estimate"], color=BLUE, marker=marker, label="estimate")
        _root_axis(panel, lams)
        panel.locator_params(axis="y", nbins=5)
        panel.tick_params(labelsize="small", color="0.6", labelcolor="0.25")
        panel.spines[["left", "bottom"]].set_color("0.6")
        panel.set_title(literal(name, 24), fontsize="medium", fontweight="bold", loc="left")
        if k >= len(names) - across:
            panel.set_xlabel("lam (square-root scale)", fontsize="small", color="0.25")
    handles = panels[0].get_legend_handles_labels()
    if figure.get_label() == OWNED:
        figure.legend(*handles, loc="outside lower center", ncols=3, frameon=False)
    else:
        panels[0].legend(*handles, frameon=False)
    return panels[0]


def outline(
    points: Array, center: Array, names: Sequence[str], title: str, ax: "Axes | None"
) -> "Axes":
    """A region in the plane of two terms, from points along its boundary."""
    ax = prepare(ax)
    ax.fill(points[:, 0], points[:, 1], facecolor=(BLUE, 0.25), edgecolor=BLUE, linewidth=2)
    ax.plot(center[0], center[1], "o", color=BLUE)
    ax.axhline(0, color="0.25", linewidth=0.6)
    ax.axvline(0, color="0.25", linewidth=0.6)
    ax.set(title=literal(title, 90), xlabel=literal(names[0]), ylabel=literal(names[1]))
    return ax


def scatter(x: Array, y: Array, labels: tuple[str, str, str], ax: "Axes | None") -> "Axes":
    """y against x, with the line of equality. `labels` are the title and the two axes'."""
    ax = prepare(ax)
    ax.axline((float(np.mean(x)), float(np.mean(x))), slope=1, color=GREY, linewidth=0.8)
    ax.scatter(x, y, color=BLUE, s=14)
    ax.set(title=literal(labels[0], 90), xlabel=literal(labels[1]), ylabel=literal(labels[2]))
    return ax


def lines(series: Array, labels: tuple[str, str, str], ax: "Axes | None") -> "Axes":
    """Each row of `series` against its position."""
    ax = prepare(ax)
    ax.plot(np.arange(1, series.shape[1] + 1), series.T, linewidth=0.8)
    ax.set(title=literal(labels[0], 90), xlabel=labels[1], ylabel=literal(labels[2]))
    return ax
