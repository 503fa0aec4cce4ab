"""Plots of a treatment effect's diagnostics."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from penci._types import Array
from penci.report import plots
from penci.report.plots import BLUE, GREY, ORANGE, literal, prepare

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BINS, _MOST_COVARIATES = 40, 20
# A standardized difference beyond this is commonly taken to matter.
_IMBALANCE = 0.1
# The log odds of a chance are drawn no further out than this.
_FARTHEST = 9.0


def overlap(
    chances: Array, arm: Array, mass: Array, names: Sequence[str], limits: Array, ax: "Axes | None"
) -> "Axes":
    """Each arm's spread of the chances, on a logit axis. A chance below its limit is shaded."""
    from scipy.special import expit, logit

    ax, shown = prepare(ax), range(int(len(names) == 2), len(names))
    figure: Any = ax.figure
    panels = plots.divide(ax, len(shown), across=1)
    for panel, which in zip(panels, shown, strict=True):
        links = np.clip(logit(chances[which]), -_FARTHEST, _FARTHEST)
        low, high = logit(limits[which]), logit(1 - limits[0]) if len(names) == 2 else np.inf
        edges = np.linspace(
            min(links.min(), low) - 0.3, max(links.max(), min(high, 0)) + 0.3, _BINS + 1
        )
        for own, name in enumerate(names):
            heights = np.histogram(links[arm == own], edges, weights=mass[arm == own])[0]
            panel.stairs(
                100 * heights / heights.sum(),
                expit(edges),
                fill=True,
                alpha=0.45,
                label=literal(name),
            )
        for ends in ([edges[0], low], [min(high, edges[-1]), edges[-1]]):
            panel.axvspan(*expit(ends), color="0.92", zorder=0, linewidth=0)
        panel.set(xscale="logit", xlim=expit(edges[[0, -1]]), ylabel="share of the arm (%)")
        ticks = np.array([0.001, 0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99, 0.999])
        ticks = ticks[(logit(ticks) > edges[0]) & (logit(ticks) < edges[-1])]
        panel.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        panel.minorticks_off()
        panel.set_xlabel(f"estimated chance of {literal(names[which])}")
    panels[0].legend(frameon=False)
    if len(panels) > 1 and figure.get_label() == plots.OWNED:
        figure.set_figheight(2.4 * len(panels))
    return plots.entitle(panels[0], "Overlap: an arm is scarce in the shaded range")


def balance(table: pd.DataFrame, ax: "Axes | None") -> "Axes":
    """The covariates that differed most before adjustment, and their differences at each stage."""
    shown = table.iloc[np.argsort(-table["before"].abs().to_numpy(), kind="stable")]
    shown = shown.head(_MOST_COVARIATES)
    ax = prepare(ax, len(shown) + 1)
    rows = plots.label_rows(ax, shown.index)
    ax.axvspan(-_IMBALANCE, _IMBALANCE, color="0.94", zorder=0, linewidth=0)
    ax.axvline(0, color="0.25", linewidth=0.8)
    styles = {"before": (GREY, "o"), "weighted": (ORANGE, "s"), "after": (BLUE, "D")}
    for stage, values in shown.items():
        ax.scatter(
            values, rows, 22, styles[stage][0], marker=styles[stage][1], label=stage, zorder=3
        )
    ax.set_xlabel("difference between the arms, in standard deviations")
    ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    part = f": the {len(shown)} of {len(table):,} that differed most" * (len(shown) < len(table))
    return plots.entitle(ax, f"Balance of the covariates{part}")


def sensitivity(table: pd.DataFrame, measure: str, ax: "Axes | None") -> "Axes":
    """Each estimate, and the nearer end of its interval, as a confounder draws them to zero."""
    ax, table = prepare(ax), table.dropna()
    farthest = np.max(table["robustness"].to_numpy(), initial=0.0)
    shares = np.linspace(0, np.clip(1.3 * farthest, 0.05, 0.95), 100)
    for name, (estimate, margin, scale) in table[["estimate", "margin", "scale"]].iterrows():
        sign = np.sign(estimate) or 1.0
        moved = estimate - sign * scale * shares / np.sqrt(1 - shares)
        (line,) = ax.plot(100 * shares, moved, label=f" {literal(name)}")
        ax.plot(100 * shares, moved - sign * margin, "--", color=line.get_color(), linewidth=1)
    ax.axhline(0, color="0.25", linewidth=0.8)
    ax.set_xlabel("share (%) that it explains of what is left, of both response and treatment")
    ax.set(ylabel=literal(measure), xlim=(0, 100 * shares[-1]))
    if len(table):
        ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return plots.entitle(
        ax, "The worst that an unmeasured confounder could do (dashed: the interval's nearer end)"
    )
