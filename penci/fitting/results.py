"""`Fit`: the solution at one lam, in the user's units."""

from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from penci._errors import Doubt, InputError, check_choice, counted, warn
from penci._files import write_whole
from penci._merging import merged_facts, merged_notes
from penci._types import Array, Data
from penci.design.build import build_design
from penci.design.design import Design
from penci.design.names import INTERCEPT
from penci.design.stacked import StackedDesign
from penci.fitting import describe
from penci.fitting.baseline import BaselineHazard
from penci.fitting.diagnostics import separating_columns, solution_notes
from penci.fitting.hazards import hazard_checks
from penci.fitting.model import Model
from penci.fitting.predictor import Kind, Predictor
from penci.fitting.relax import Relaxer
from penci.fitting.saved import SavedFit
from penci.fitting.tuning.cross_validation import CV
from penci.fitting.tuning.measures import MEASURES
from penci.fitting.tuning.rules import Choice, choose
from penci.penalties.penalty import Penalty
from penci.report import plots
from penci.report.page import Page
from penci.report.result import Result, leading_rows
from penci.solver.matrix.moments import as_matrix

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A penalized regression at one lam. Made by `penci.fit` or `Path.select`.

    Attributes:
        intercept: Zero if the model has none. With several classes or responses, a series.
        lam: The strength of the penalty.
        converged: Whether the solver reached its tolerance.
        separated: Whether unpenalized coefficients are infinite, because of separation.
        notes: Everything that `summary()` says below its table.
    """

    intercept: Any
    lam: float
    converged: bool
    separated: bool
    notes: tuple[str, ...]
    _model: Model
    _choice: Choice
    _columns: Array
    _values: Array
    _loss: float
    _call: str = ""

    @property
    def coef(self) -> Any:
        """Every column's coefficient, in the user's units and without the intercept.

        It is a series; or with several classes or responses, a frame with a column for each.
        """
        design = self._model.design
        coef = self._estimates(np.arange(design.base.p * design.layers))
        if not isinstance(design, StackedDesign):
            return pd.Series(coef, design.names.index, name="estimate")
        layers = list(design.classes or design.layer_names)
        return pd.DataFrame(coef.reshape(design.layers, -1).T, design.base.names.index, layers)

    def _estimates(self, terms: Array) -> Array:
        """Those of the terms at these positions, of which -1 is the intercept."""
        coef = np.zeros(self._model.design.p + 1)
        coef[self._columns] = self._values
        coef[-1] = self.intercept if self._model.design.intercept else 0.0
        return coef[terms]

    @property
    def selected(self) -> list[str]:
        """The names of the columns with nonzero coefficients, for any class or response."""
        design = self._model.design
        nonzero = self._columns[self._values != 0]
        nonzero = nonzero[nonzero < design.base.p * design.layers]  # intercepts come last
        return design.base.names.of(np.unique(nonzero % design.base.p))

    @property
    def relax(self) -> float:
        """The share of the shrinkage that is kept: 1 unless the fit is relaxed."""
        return self._choice.relax

    @property
    def dispersion(self) -> float | None:
        """A negative binomial fit's, as given or estimated."""
        return getattr(self._model.design.family, "dispersion", None)

    @property
    def deviance_explained(self) -> float:
        """The share of the null model's deviance that the fit removes, on the training data."""
        return float(self._model.deviance_explained(self._loss))

    @property
    def family(self) -> str:
        """The name of the response's family."""
        return self._model.design.family.name

    @property
    def penalty(self) -> Penalty:
        """The penalty, with its parameters."""
        return self._model.options.penalty

    @property
    def classes(self) -> tuple[Any, ...] | None:
        """The response's labels. Of a binary one's two, the second is the event."""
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
        kind: Kind = "mean",
        offset: Data = None,
        exposure: Data = None,
    ) -> Array:
        """Predictions for new rows.

        Args:
            X: Data of the form that was fitted. A frame's columns are matched by name.
            kind: "mean" (a probability or an expected count), "link", or "class", which
                gives the most probable label. Several classes or responses get a column each. In
                a Cox model "mean" and "risk" both give exp(link), the hazard relative to that of
                a row of zeros.
            offset: Needed if the fit had one: values, or the name of a column of X. If the fit
                named a column, that column is the default.
            exposure: Likewise. Pass 1 for a rate.
        """
        return self._predictor(X, kind, offset, exposure)

    @cached_property
    def _predictor(self) -> Predictor:
        design, shape = (
            self._model.design.base,
            (-1,) if self._model.design.layers == 1 else (self._model.design.layers, -1),
        )
        coef = self._estimates(np.arange(design.p * self._model.design.layers)).reshape(shape).T
        known = design.encoder, design.family, design.offset_sources, design.classes
        return Predictor(*known, np.asarray(self.intercept), coef, design.outline)

    def _link_at(self, rows: Design) -> Array:
        """The linear predictor in data with the same columns, as `predict` would give it."""
        if self._model.design.layers > 1:
            return np.asarray(rows.X @ self._predictor.coef + self._predictor.intercept)
        own = as_matrix(rows.X).combine(self._columns, self._values)
        return np.asarray(own + rows.offset + self.intercept)

    @cached_property
    def _baseline(self) -> BaselineHazard | None:
        if not (design := self._model.design).family.has_risk_sets:
            return None
        design.check_unchanged()
        return BaselineHazard.of(design, self._link_at(design))

    def save(self, path: str | PathLike[str]) -> None:
        """Write what is needed to predict to a JSON file, which `penci.load` reads.

        The file holds no rows of the data and no code. A Cox model's has its baseline hazard, and
        so the times of the events.
        """
        try:
            baseline = self._baseline
        except InputError as error:  # the coefficients are still worth saving
            baseline = None
            warn([Doubt(f"The file will have no baseline hazard, because {error}.")])
        saved = SavedFit(
            self.intercept,
            self.coef,
            self.lam,
            self.family,
            self.classes,
            self._predictor,
            replace(self._page(), facts=describe.data_facts(self._model.design)),
            baseline,
        )
        write_whole({Path(path): saved._text()})

    def concordance(self, X: Data = None, y: Data = None, *, strata: Data = None) -> float:
        """In a Cox model, how often the row that fails first has the higher predicted hazard.

        Args:
            X: New data. By default the training data, on which the figure is too hopeful. Imputed
                rows are compared within their own copy.
            y: Their `penci.Surv`.
            strata: Their strata. Only rows of one stratum are compared.
        """
        design = self._model.design
        if not design.family.takes_times:
            raise InputError('concordance is for family="cox"')
        if X is None and y is None:
            return self._model.full.loss.concordance(self._link_at(design))
        eta = self.predict(X, kind="link")
        new = build_design(np.arange(eta.size)[:, None], y, family=self.family, strata=strata)
        return new.family.bind(new.y, new.weights).concordance(eta)

    def refit(self) -> "Fit":
        """Least squares or maximum likelihood on the selected and kept columns.

        This removes the shrinkage from the estimates. It does not undo the selection, so
        `confint` refuses the result: ask it about the original fit.
        """
        free, recipe = np.flatnonzero(self._model.options.factor == 0), self._model.recipe
        model = self._model.unpenalized(np.union1d(self._columns, free), relax=1.0)
        if recipe is not None and recipe.selected_by is None:
            recipe = replace(recipe, selected_by=self)
        model = replace(model, recipe=recipe)
        return make_fit(model, replace(choose(model, 0.0), is_refit=True))

    @property
    def _penalized(self) -> "Fit":
        """The fit that this is the `refit` of; or else itself."""
        return (self._model.recipe and self._model.recipe.selected_by) or self

    def tidy(self) -> pd.DataFrame:
        """The estimates, indexed by term, with the intercept first."""
        design = self._model.design
        terms = design.all_terms
        index = pd.Index(design.term_names(terms), name="term")
        return pd.DataFrame({"estimate": self._estimates(terms)}, index)

    def plot(self, kind: Literal["coef", "tuning"] = "coef", *, ax: "Axes | None" = None) -> "Axes":
        """Draw the largest coefficients, or with `kind="tuning"` the curve that chose lam."""
        if check_choice("kind", kind, ("coef", "tuning")) == "coef":
            table = self._shown()[0].drop(index=self._model.design.intercept_names, errors="ignore")
            return plots.bars(table["estimate"], self._page().title, "coefficient", ax)
        if self._choice.curve is None:
            raise InputError('this fit has no tuning curve; fit with lam="cv" or a criterion')
        rule = self._choice.rule
        label = (
            f"cross-validated {MEASURES[rule.measure].title}"
            if isinstance(rule, CV)
            else str(rule).upper()
        )
        rises = isinstance(rule, CV) and MEASURES[rule.measure].sign < 0
        return plots.tuning_curve(
            self._choice.curve, self.lam, label, self._choice.sizes, ax, rises
        )

    def _plots(self) -> list[Any]:
        curve = [] if self._choice.curve is None else [lambda ax: self.plot("tuning", ax=ax)]
        return [self.plot, *curve]

    def _shown(self) -> tuple[pd.DataFrame, tuple[str, ...]]:
        """The nonzero estimates; of many, those with the largest standardized effect."""
        design = self._model.design
        terms = design.all_terms
        spread = np.tile(design.moments.deviation, design.layers)
        spread = np.append(spread, np.full(design.layers + 1, np.inf))[terms]
        is_shown = np.isin(terms, self._columns) | np.isinf(spread)
        table = pd.DataFrame(
            {"estimate": self._estimates(terms[is_shown])}, design.term_names(terms[is_shown])
        )
        rank = -(np.abs(table["estimate"].to_numpy()) + 1e-300) * spread[is_shown]
        return leading_rows(
            table.rename_axis("term"),
            rank,
            "with the largest standardized effects",
            design.names.of(self._model.options.kept),
        )

    @property
    def _response(self) -> str:
        return self._model.design.response

    @property
    def _sentence(self) -> str:
        how = f", chosen {self._choice.how}" if self._choice.how else ""
        relaxed = f" Relaxed, to keep {self.relax:.0%} of the shrinkage." * (self.relax < 1)
        return f"Penalty: {self.penalty._label}, at lam = {self.lam:.4g}{how}.{relaxed}"

    def _page(self) -> Page:
        model, (table, trimmed) = self._model, self._shown()
        refitted = self._choice.is_refit
        count = f"{len(self.selected):,} of {counted(model.design.base.p, 'column')} selected."
        count += f" The fit explains {max(self.deviance_explained, 0):.1%} of the deviance."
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
            **({"Call": self._call} if self._call else {}),
            "lam": self.lam,
            "Columns selected": len(self.selected),
            "Converged": self.converged,
            "Seed": self._model.options.seed,
            **self._checks[0],
        }

    @cached_property
    def _copies(self) -> tuple["Fit", ...]:
        """If the data are imputed copies: these same coefficients, with the rows of each."""
        model = self._model
        return tuple(replace(self, _model=model.rebuilt(copy)) for copy in model.design.copies)

    @cached_property
    def _checks(self) -> tuple[dict[str, Any], tuple[str, ...]]:
        """Diagnostics of the model itself, and notes on those that it fails."""
        if not self._model.design.family.has_risk_sets:
            return {}, ()
        if self._copies:
            each = [copy._checks for copy in self._copies]
            return merged_facts([own[0] for own in each]), merged_notes([own[1] for own in each])
        facts, notes = hazard_checks(self._model, self._columns)
        return {"Concordance on the training data": self.concordance(), **facts}, notes


def make_fit(model: Model, choice: Choice, *, quiet: bool = False) -> Fit:
    """The fit for a chosen solution. Warns of its doubts, unless it is an internal step."""
    solution = choice.solution
    separating = separating_columns(model, solution)
    notes = (*choice.notes, *solution_notes(model, solution, separating))
    relax = Relaxer(model.problem)
    if choice.relax < 1 and relax.refit(solution.columns) is None:
        note = "The selected columns are too many, or separate y, so the fit is not relaxed."
        choice, notes = replace(choice, relax=1.0), (*notes, Doubt(note))
    if not quiet:
        warn(notes)
    shown, design = relax(solution, choice.relax), model.design
    intercept, columns, values = model.in_user_units(shown)
    if isinstance(design, StackedDesign):
        levels = np.bincount(columns, values, design.p)[design.names.intercepts]
        intercept = pd.Series(levels, list(design.classes or design.layer_names), name=INTERCEPT)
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
        _loss=shown.loss,
    )


def has_copies(fit: Any) -> bool:
    """Whether it is a fit to imputed copies."""
    return isinstance(fit, Fit) and bool(fit._model.design.copies)


def refuse_fit_to_copies(call: str, fit: Any, instead: str = "pass a fit to one data set") -> None:
    if has_copies(fit):
        raise InputError(f"{call} is not available for a fit to imputed copies; {instead}")


def check_fit(fit: Any) -> Fit:
    """`fit`, if inference can start from it."""
    if hasattr(fit, "select") and isinstance(fit, Result):
        raise InputError('this needs one fit, not a path; choose one with path.select("auto")')
    if isinstance(fit, SavedFit):
        raise InputError("a loaded fit holds no data, so it can only predict; fit the data again")
    if not isinstance(fit, Fit):
        raise InputError(f"this needs the result of penci.fit, not {type(fit).__name__}")
    if fit._choice.is_refit:
        raise InputError(
            "a refit ignores how its columns were selected, so intervals from it would be too "
            'short; pass the original fit, with target="selected" for the same coefficients'
        )
    refuse_fit_to_copies("this", fit)
    fit._model.design.check_unchanged()
    return fit
