"""`r_bridge.compare`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import penci
from penci import Path
from penci._interface import (
    Data,
    Doubt,
    Page,
    Result,
    check_choice,
    check_lams,
    check_number,
    counted,
    describe,
    label_of,
    model_of,
    plots,
    warn,
)
from r_bridge import paths, session, verdicts
from r_bridge.data import native, native_call

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROUND_OFF = 1e-16


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """One problem, solved by penci and by R. Made by `r_bridge.compare`.

    Attributes:
        penci: penci's path.
        r: R's path, which may be shorter.
        package: The R package, with its version.
        tolerance: The largest scaled gap that counts as agreement.
    """

    penci: Path
    r: Path
    package: str
    tolerance: float
    _table: pd.DataFrame

    @property
    def verdict(self) -> str:
        """The gravest verdict at any lam that both sides reached."""
        found = set(self._table["verdict"]) - {verdicts.UNREACHED}
        return max(found, key=list(verdicts.MEANINGS).index)

    def tidy(self) -> pd.DataFrame:
        """One row per lam. R's columns are missing where its path had ended.

        Columns:
            verdict: "agree", "same minimum", "another local minimum", "R is approximate",
                "not converged", "not reached by R", "penci is wrong", "R is wrong" or "both are
                wrong". `summary()` explains those that occur.
            coef_gap: The largest difference in a coefficient or the intercept, in their units.
            scaled_gap: The same for standardized columns and a standardized Gaussian response.
            objective_penci, objective_r, lower: penci's objective at each, and who has less.
            kkt_penci, kkt_r: The largest violations of the optimality conditions.
            selected_penci, selected_r: The numbers of nonzero coefficients.
            only_penci, only_r: The columns that just one side selected.
            convex: Whether R finds the problem locally convex down to this lam.
        """
        return self._table.copy()

    def plot(self, kind: str = "coef", *, ax: "Axes | None" = None) -> "Axes":
        """Draw R's coefficients as dots on penci's lines; or, with `kind="gap"`, the errors."""
        draw = {"coef": self._draw_coef, "gap": self._draw_gaps}
        check_choice("kind", kind, draw)
        ax = plots.prepare(ax)
        draw[kind](ax)
        differs = ~self._table["verdict"].isin([verdicts.AGREE, verdicts.UNREACHED])
        if differs.any():
            ax.plot(
                self._table.index[differs],
                np.full(differs.sum(), 0.02),
                "|",
                color="0.1",
                transform=ax.get_xaxis_transform(),
                label="they differ",
            )
        plots.lam_axis(ax, self.penci.lams)
        ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
        ax.set_title(f"penci and {self.package}: {self.verdict}")
        return ax

    def _draw_coef(self, ax: "Axes") -> None:
        used = np.union1d(self.penci.sparse_coef.indices, self.r.sparse_coef.indices)
        styles: list[dict[str, Any]] = [
            {"color": plots.BLUE, "linewidth": 1, "marker": "_" * (self.penci.lams.size == 1)},
            {"color": plots.ORANGE, "linestyle": "", "marker": "o", "markersize": 2},
        ]
        for name, path, style in zip(("penci", "R"), (self.penci, self.r), styles, strict=True):
            coef = path.sparse_coef[:, used if used.size else [0]].toarray()
            ax.plot(path.lams, coef, **style)[0].set_label(name)
        ax.set_ylabel("coefficient")

    def _draw_gaps(self, ax: "Axes") -> None:
        for column, label, colour in (
            ("scaled_gap", "scaled gap", "0.1"),
            ("kkt_penci", "KKT residual, penci", plots.BLUE),
            ("kkt_r", "KKT residual, R", plots.ORANGE),
        ):
            values = self._table[column].clip(lower=_ROUND_OFF)
            ax.plot(values.index, values, ".-", color=colour, linewidth=0.8, label=label)
        ax.axhline(self.tolerance, color=plots.GREY, linestyle="--", label="tolerance")
        ax.set(yscale="log", ylabel="size")

    def _plots(self) -> list[Any]:
        return [self.plot, lambda ax: self.plot("gap", ax=ax)]

    def _notes(self) -> list[str]:
        table, notes = self._table, list[str]()
        for verdict, count in table["verdict"].value_counts().items():
            note = f"At {count} of {len(table)}, {verdict}: {verdicts.MEANINGS[str(verdict)]}."
            notes.append(Doubt(note) if verdict in verdicts.WRONG else note)
        lower = table["lower"][table["verdict"] == verdicts.LOCAL]
        if len(lower):
            notes.append(
                f"Of the local minima, penci has the lower objective at {sum(lower == 'penci')} "
                f"and R at {sum(lower == 'R')}."
            )
            if model_of(self.penci).problem.rescale:
                notes.append(
                    "With rescale=True each side is a fixed point whose penalty depends on its "
                    "own curvature, so the lower objective is only a guide."
                )
        return notes

    def _page(self) -> Page:
        model, table = model_of(self.penci), self._table
        spaced = np.linspace(0, len(table) - 1, 10).round().astype(int)
        firsts = np.flatnonzero(~table["verdict"].duplicated())
        shown = table.iloc[np.union1d(spaced, firsts)]
        errors = shown[["scaled_gap", "kkt_penci", "kkt_r"]].map("{:.1e}".format).replace("nan", "")
        return Page(
            title=f"penci and {self.package}: {self.verdict}",
            lead=(
                describe.data_sentence(model.design),
                f"Penalty: {label_of(model.options.penalty)}, at {counted(len(table), 'value')} of "
                f"lam. The largest gap in a coefficient is {table['coef_gap'].max():.1e}.",
            ),
            table=pd.concat([shown[["verdict", "lower", "selected_penci"]], errors], axis=1),
            notes=tuple(self._notes()),
            facts=describe.data_facts(model.design) | {"Tolerance": self.tolerance},
        )


def compare(
    X: Data,
    y: Data = None,
    *,
    package: str = "auto",
    tolerance: float = 1e-6,
    lams: Data = None,
    **options: Any,
) -> Comparison:
    """Solve one path with penci and with R, and say whether any difference is an error.

    Both answers are checked against the optimality conditions, recomputed from the data.

    Args:
        X: As in `penci.path`, or an R object.
        y: As in `penci.path`, or an R object.
        package: "glmnet", "ncvreg" or "grpreg". "auto" takes grpreg for orthonormal groups, and
            otherwise glmnet for a convex penalty.
        tolerance: The largest gap that counts as agreement, and the largest KKT residual that
            counts as stationary, both relative to the scale of the data.
        lams: As in `penci.path`. They are compared in decreasing order.
        **options: Any other option of `penci.path` that the package has.

    Examples:
        >>> import r_bridge
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> r_bridge.compare(X, y, lams=[20, 5]).verdict
        'agree'
    """
    check_choice("package", package, ("auto", *paths.PACKAGES))
    tolerance = check_number("tolerance", tolerance, above=0)
    if lams is not None:
        lams = np.unique(check_lams(native(lams)))[::-1]
    X, y, options = native_call(X, y, options)
    ours = penci.path(X, y, lams=lams, **options)
    model = model_of(ours)
    if package == "auto":
        package = "glmnet" if model.problem.penalty.convex else "ncvreg"
        package = package if model.rotation is None else "grpreg"
    paths.check(package, model)
    answer = paths.solve(package, model, ours.lams)
    comparison = Comparison(
        penci=ours,
        r=paths.as_path(package, model, answer, ours.lams.size),
        package=f"{package} {session.require(package)}",
        tolerance=tolerance,
        _table=verdicts.tabulate(ours, answer, tolerance),
    )
    warn(comparison._notes())
    return comparison
