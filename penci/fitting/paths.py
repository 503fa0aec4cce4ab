"""`Path`: the solutions at many lams, in the user's units."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from penci._errors import counted, warn
from penci._parallel import blas_threads
from penci._types import Array
from penci.design.names import INTERCEPT
from penci.fitting import describe
from penci.fitting.diagnostics import path_notes
from penci.fitting.model import Model
from penci.fitting.relax import Relaxer
from penci.fitting.results import Fit, make_fit
from penci.fitting.tuning.rules import Rule, check_rule, choose
from penci.report import plots
from penci.report.page import Page
from penci.report.result import Result
from penci.solver.problem import Solution
from penci.solver.solutions import Solutions

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Path(Result):
    """A penalized regression at many lams. Made by `penci.path`.

    Attributes:
        lams: The strengths of the penalty.
        intercept: One per lam; with several classes or responses, a row of them. Those are
            also the last columns of `coef`, in which each column is named as "class: term".
        converged: One flag per lam.
        sparse_coef: The coefficients as a scipy sparse array, with one row per lam.
        notes: Everything that `summary()` says below its table.
    """

    lams: Array
    intercept: Array
    converged: Array
    sparse_coef: sparse.csr_array
    notes: tuple[str, ...]
    _model: Model
    _solutions: Sequence[Solution]
    _losses: Array

    @property
    def deviance_explained(self) -> Array:
        """For each lam, the share of the null model's deviance that the fit removes."""
        return self._model.deviance_explained(self._losses)

    @cached_property
    def coef(self) -> pd.DataFrame:
        """The coefficients, with one row per lam, stored sparse."""
        by_column = self.sparse_coef.tocsc()
        zeros = pd.arrays.SparseArray(np.zeros(self.lams.size), fill_value=0.0)
        arrays = dict.fromkeys(range(by_column.shape[1]), zeros)
        for j in np.flatnonzero(np.diff(by_column.indptr)):
            arrays[int(j)] = pd.arrays.SparseArray(
                by_column[:, [j]].toarray()[:, 0], fill_value=0.0
            )
        frame = pd.DataFrame(arrays, index=pd.Index(self.lams, name="lam"), copy=False)
        frame.columns = self._model.design.names.index
        return frame

    @cached_property
    def kkt_residual(self) -> Array:
        """For each lam, the largest violation of the optimality conditions."""
        self._model.design.check_unchanged()
        return np.array([self._model.problem.kkt_residual(s) for s in self._solutions])

    def select(self, rule: Rule = "auto") -> Fit:
        """The fit that a rule chooses. Takes what `penci.fit` takes as `lam`.

        Criteria and cross-validation choose among this path's lams. A number and "auto" are
        solved for exactly, wherever they fall.
        """
        self._model.design.check_unchanged()
        with blas_threads(self._model.options.n_jobs):
            return make_fit(self._model, choose(self._model, check_rule(rule), self._solutions))

    def tidy(self) -> pd.DataFrame:
        """The intercept and the nonzero estimates, indexed by lam and term."""
        found, design = self.sparse_coef.tocoo(), self._model.design
        rows, terms, values = found.row, design.names.of(found.col), found.data
        if design.intercept:
            rows, values = (
                np.append(np.arange(self.lams.size), rows),
                np.append(self.intercept, values),
            )
            terms = [INTERCEPT] * self.lams.size + terms
        index = pd.MultiIndex.from_arrays([self.lams[rows], terms], names=["lam", "term"])
        return pd.DataFrame({"estimate": values}, index).iloc[np.argsort(rows, kind="stable")]

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the coefficients against lam."""
        used = np.setdiff1d(self.sparse_coef.indices, self._model.design.names.intercepts)
        order = np.argsort(-self.lams)
        names, coef = self._model.design.names.of(used), self.sparse_coef[:, used].toarray()
        return plots.traces(self.lams[order], coef[order], names, self._page().title, ax)

    def _page(self) -> Page:
        model = self._model
        shown = np.unique(np.linspace(0, self.lams.size - 1, 12).round().astype(int))
        table = pd.DataFrame(
            {
                "selected": np.diff(self.sparse_coef.indptr),
                "mean_deviance": 2 * self._losses,
                "explained": self.deviance_explained,
            },
            pd.Index(self.lams, name="lam"),
        )
        count = counted(self.lams.size, "value")
        penalty = f"Penalty: {model.options.penalty._label}, at {count} of lam."
        trimmed = f"Showing {shown.size} of the {count} of lam; tidy() has their coefficients."
        return Page(
            title=f"Coefficient path for {model.design.response}",
            lead=(describe.data_sentence(model.design), penalty),
            table=table.iloc[shown],
            notes=(
                *[trimmed] * (shown.size < self.lams.size),
                *describe.conditioning_sentences(model),
                *self.notes,
            ),
            methods=describe.method_sentences(model),
            facts=describe.data_facts(model.design) | {"Converged": bool(self.converged.all())},
        )


def make_path(model: Model, solutions: Sequence[Solution], notes: Sequence[str] = ()) -> Path:
    """The path through these solutions. Warns of its doubts."""
    table = shown = Solutions.of(solutions)
    notes = [*notes, *path_notes(model, table)]
    warn(notes)
    if not isinstance(share := model.options.relax, str) and share != 1:
        relax = Relaxer(model.problem)
        shown = Solutions.of([relax(solution, float(share)) for solution in solutions])
    intercepts, columns, values = model.table_in_user_units(shown)
    rows, places = values.nonzero()
    starts = rows.searchsorted(np.arange(len(table) + 1))
    coef = sparse.csr_array(
        (values[rows, places], columns[places], starts), (len(table), model.design.p)
    )
    notes = [*model.design.notes, *notes]
    levels = (
        intercepts if model.design.layers == 1 else coef[:, model.design.names.intercepts].toarray()
    )
    lams, converged = table.lams.copy(), table.converged.copy()
    return Path(lams, levels, converged, coef, tuple(notes), model, solutions, shown.losses)
