"""`Fit` and `Path`: solutions in the user's units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse

from penci._errors import InputError, check_choice, counted, warn
from penci._parallel import blas_threads
from penci._types import Array, Data
from penci.design.build import build_design
from penci.design.names import INTERCEPT
from penci.design.new_data import new_matrix, new_offset
from penci.fitting import describe
from penci.fitting.diagnostics import path_notes, separating_columns, solution_notes
from penci.fitting.hazards import hazard_checks
from penci.fitting.model import Model, build_model
from penci.fitting.tuning.rules import Choice, Rule, check_rule, choose
from penci.penalties.lasso import Lasso
from penci.penalties.penalty import Penalty
from penci.report import plots
from penci.report.page import Page
from penci.report.result import Result, leading_rows
from penci.solver.matrix.moments import as_matrix
from penci.solver.problem import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A penalized regression at one lam. Made by `penci.fit` or `Path.select`.

    Attributes:
        intercept: Zero if the model has none.
        lam: The strength of the penalty.
        converged: Whether the solver reached its tolerance.
        separated: Whether unpenalized coefficients are infinite, because of separation.
        notes: Everything that `summary()` says below its table.
    """

    intercept: float
    lam: float
    converged: bool
    separated: bool
    notes: tuple[str, ...]
    _model: Model
    _choice: Choice
    _columns: Array
    _values: Array

    @property
    def coef(self) -> pd.Series:
        """Every column's coefficient, in the user's units and without the intercept."""
        coef = np.zeros(self._model.design.p)
        coef[self._columns] = self._values
        return pd.Series(coef, self._model.design.names.index, name="estimate")

    @property
    def selected(self) -> list[str]:
        """The names of the columns with nonzero coefficients."""
        return self._model.design.names.of(self._columns[self._values != 0])

    @property
    def family(self) -> str:
        """The name of the response's family."""
        return self._model.design.family.name

    @property
    def penalty(self) -> Penalty:
        """The penalty, with its parameters."""
        return self._model.options.penalty

    @property
    def classes(self) -> tuple[Any, Any] | None:
        """A binary response's two labels. The second is the event."""
        return self._model.design.classes

    @property
    def tuning(self) -> pd.DataFrame | None:
        """The criterion or cross-validated deviance at each lam, if lam was chosen that way."""
        return None if self._choice.curve is None else self._choice.curve.copy()

    @cached_property
    def kkt_residual(self) -> float:
        """The largest violation of the optimality conditions, recomputed from the data."""
        self._model.design.check_unchanged()
        return self._model.problem.kkt_residual(self._choice.solution)

    def predict(
        self,
        X: Data,
        *,
        kind: Literal["mean", "link", "class", "risk"] = "mean",
        offset: Data = None,
        exposure: Data = None,
    ) -> Array:
        """Predictions for new rows.

        Args:
            X: Data of the form that was fitted. A frame's columns are matched by name.
            kind: "mean" (a probability or an expected count), "link", or for a binary
                response "class", which gives the more probable label. In a Cox model "mean" and
                "risk" both give exp(link), the hazard relative to that of a row of zeros.
            offset: Needed if the fit had one: values, or the name of a column of X. If the fit
                named a column, that column is the default.
            exposure: Likewise. Pass 1 for a rate.
        """
        design = self._model.design
        check_choice("kind", kind, ("mean", "link", "class", "risk"))
        if kind == "risk" and not design.family.takes_times:
            raise InputError('kind="risk" is for family="cox"; use "mean" or "link"')
        if kind == "class" and design.classes is None:
            raise InputError('kind="class" is for family="binomial"; use "mean" or "link"')
        matrix = new_matrix(design, X)
        eta = np.full(matrix.shape[0], self.intercept)
        if eta.size:
            eta += as_matrix(matrix).combine(self._columns, self._values)
        eta += new_offset(design, X, {"offset": offset, "exposure": exposure}, eta.size)
        if kind == "class":
            return pd.Series(design.classes).to_numpy()[(eta > 0).astype(int)]
        return eta if kind == "link" else design.family.mean(eta)

    def concordance(self, X: Data = None, y: Data = None, *, strata: Data = None) -> float:
        """In a Cox model, how often the row that fails first has the higher predicted hazard.

        Args:
            X: New data. By default the training data, on which the figure is too hopeful.
            y: Their `penci.Surv`.
            strata: Their strata. Only rows of one stratum are compared.
        """
        design = self._model.design
        if not design.family.takes_times:
            raise InputError('concordance is for family="cox"')
        if X is None and y is None:
            eta = as_matrix(design.X).combine(self._columns, self._values) + design.offset
            return self._model.full.loss.concordance(eta)
        eta = self.predict(X, kind="link")
        new = build_design(np.arange(eta.size)[:, None], y, family=self.family, strata=strata)
        return new.family.bind(new.y, new.weights).concordance(eta)

    def refit(self) -> "Fit":
        """Least squares or maximum likelihood on the selected and kept columns.

        This removes the shrinkage from the estimates. It does not undo the selection, so
        `confint` refuses the result: ask it about the original fit.
        """
        factor = np.full(self._model.design.p, np.inf)
        factor[self._columns] = factor[self._model.options.kept] = 0.0
        options = replace(
            self._model.options, penalty=Lasso(), factor=factor, keep_coef=None, groups=None
        )
        model = build_model(self._model.design, options)
        return make_fit(model, replace(choose(model, 0.0), is_refit=True))

    def tidy(self) -> pd.DataFrame:
        """The estimates, indexed by term, with the intercept first."""
        coef = self.coef
        if self._model.design.intercept:
            coef = pd.concat([pd.Series({INTERCEPT: self.intercept}), coef])
        return coef.rename_axis("term").to_frame("estimate")

    def plot(self, kind: Literal["coef", "tuning"] = "coef", *, ax: "Axes | None" = None) -> "Axes":
        """Draw the largest coefficients, or with `kind="tuning"` the curve that chose lam."""
        if check_choice("kind", kind, ("coef", "tuning")) == "coef":
            table = self._shown()[0].drop(index=INTERCEPT, errors="ignore")
            return plots.bars(table["estimate"], self._page().title, "coefficient", ax)
        if self._choice.curve is None:
            raise InputError('this fit has no tuning curve; fit with lam="cv" or a criterion')
        rule = self._choice.rule
        label = (
            "cross-validated deviance"
            if not isinstance(rule, str)
            else rule.replace("auto", "ebic").upper()
        )
        return plots.tuning_curve(self._choice.curve, self.lam, label, ax)

    def _plots(self) -> list[Any]:
        curve = [] if self._choice.curve is None else [lambda ax: self.plot("tuning", ax=ax)]
        return [self.plot, *curve]

    def _shown(self) -> tuple[pd.DataFrame, tuple[str, ...]]:
        """The nonzero estimates; of many, those with the largest standardized effect."""
        design = self._model.design
        table = pd.DataFrame({"estimate": self._values}, design.names.of(self._columns))
        rank = -np.abs(self._values) * design.moments.deviation[self._columns]
        if design.intercept:
            table = pd.concat([pd.DataFrame({"estimate": [self.intercept]}, [INTERCEPT]), table])
            rank = np.append(-np.inf, rank)
        return leading_rows(
            table.rename_axis("term"), rank, "with the largest standardized effects"
        )

    @property
    def _sentence(self) -> str:
        how = f", chosen {self._choice.how}" if self._choice.how else ""
        return f"Penalty: {self.penalty._label}, at lam = {self.lam:.4g}{how}."

    def _page(self) -> Page:
        model, (table, trimmed) = self._model, self._shown()
        refitted = self._choice.is_refit
        count = f"{len(self.selected):,} of {counted(model.design.p, 'column')} selected."
        kind = "Unpenalized refit" if refitted else "Penalized fit"
        return Page(
            title=f"{kind} for {model.design.response}",
            lead=(
                describe.data_sentence(model.design),
                *([] if refitted else [self._sentence]),
                count,
            ),
            table=table,
            notes=(
                *trimmed,
                *describe.conditioning_sentences(model),
                *self._checks[1],
                *self.notes,
            ),
            methods=self._methods,
            facts=self._facts,
        )

    @property
    def _methods(self) -> tuple[str, ...]:
        return (*describe.method_sentences(self._model), self._sentence)

    @property
    def _facts(self) -> dict[str, Any]:
        return describe.data_facts(self._model.design) | {
            "lam": self.lam,
            "Columns selected": self._columns.size,
            "Converged": self.converged,
            "Seed": self._model.options.seed,
            **self._checks[0],
        }

    @cached_property
    def _checks(self) -> tuple[dict[str, Any], tuple[str, ...]]:
        """Diagnostics of the model itself, and notes on those that it fails."""
        if not self._model.design.family.takes_times:
            return {}, ()
        facts, notes = hazard_checks(self._model, self._columns)
        return {"Concordance on the training data": self.concordance(), **facts}, notes


def make_fit(model: Model, choice: Choice, *, quiet: bool = False) -> Fit:
    """The fit for a chosen solution. Warns of its doubts, unless it is an internal step."""
    solution = choice.solution
    separating = separating_columns(model, solution)
    notes = (*choice.notes, *solution_notes(model, solution, separating))
    if not quiet:
        warn(notes)
    intercept, columns, values = model.in_user_units(solution)
    return Fit(
        intercept=intercept,
        lam=solution.lam,
        converged=solution.converged and separating.size == 0,
        separated=separating.size > 0,
        notes=(*model.design.notes, *notes),
        _model=model,
        _choice=choice,
        _columns=columns,
        _values=values,
    )


def check_fit(fit: Any) -> Fit:
    """`fit`, if inference can start from it."""
    if isinstance(fit, Path):
        raise InputError('this needs one fit, not a path; choose one with path.select("auto")')
    if not isinstance(fit, Fit):
        raise InputError(f"this needs the result of penci.fit, not {type(fit).__name__}")
    if fit._choice.is_refit:
        raise InputError(
            "a refit ignores how its columns were selected, so intervals from it would be too "
            'short; pass the original fit, with target="selected" for the same coefficients'
        )
    fit._model.design.check_unchanged()
    return fit


@dataclass(frozen=True, eq=False, repr=False)
class Path(Result):
    """A penalized regression at many lams. Made by `penci.path`.

    Attributes:
        lams: The strengths of the penalty.
        intercept: One per lam.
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
    _solutions: tuple[Solution, ...]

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
        used, order = np.unique(self.sparse_coef.indices), np.argsort(-self.lams)
        names, coef = self._model.design.names.of(used), self.sparse_coef[:, used].toarray()
        return plots.traces(self.lams[order], coef[order], names, self._page().title, ax)

    def _page(self) -> Page:
        model = self._model
        shown = np.unique(np.linspace(0, self.lams.size - 1, 12).round().astype(int))
        table = pd.DataFrame(
            {
                "selected": np.diff(self.sparse_coef.indptr),
                "mean_deviance": [2 * solution.loss for solution in self._solutions],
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
    notes = [*notes, *path_notes(model, solutions)]
    converged = np.array([solution.converged for solution in solutions])
    warn(notes)
    intercepts, columns, values = zip(*map(model.in_user_units, solutions), strict=True)
    starts = np.cumsum([0, *map(len, columns)])
    coef = sparse.csr_array(
        (np.concatenate(values), np.concatenate(columns), starts), (len(solutions), model.design.p)
    )
    lams = np.array([solution.lam for solution in solutions])
    notes = [*model.design.notes, *notes]
    return Path(lams, np.array(intercepts), converged, coef, tuple(notes), model, tuple(solutions))
