"""`penci.mean_set`: an honest confidence set for the mean response, however many columns."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Unpack

import numpy as np
import pandas as pd

from penci._errors import (
    InputError,
    check_choice,
    check_level,
    check_number,
    counted,
    listing,
)
from penci._options import FitOptions
from penci._parallel import blas_threads
from penci._types import Array, Data
from penci.design.build import refuse_copies
from penci.design.design import Design
from penci.design.vectors import as_numbers
from penci.families.table import as_family
from penci.fitting import describe
from penci.fitting.api import prepare
from penci.fitting.model import Model
from penci.fitting.pilot import Noise, estimate_noise, model_problem
from penci.fitting.resampling import random_half
from penci.fitting.tuning.rules import Rule, check_rule, choose
from penci.inference.mean_set import stein
from penci.report import plots
from penci.report.page import Page
from penci.report.result import Result, leading_rows
from penci.solver.matrix.moments import as_matrix

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_METHODS = {
    "stein": "the two-step Stein set of Zhou (2020)",
    "adaptive": "the adaptive ball of Robins and van der Vaart (2006)",
    "chi2": "the chi-squared ball around the response",
}
_THRESHOLDS = np.linspace(0, 4, 81)


@dataclass(frozen=True, eq=False)
class _Plan:
    """Everything that makes a set, but which half is which."""

    model: Model
    rule: Rule
    method: str
    criterion: str
    level: float
    sigma: float | None


@dataclass(frozen=True, eq=False, repr=False)
class MeanSet(Result):
    """An ellipsoid for the mean response at one half of the rows. Made by `penci.mean_set`.

    Radii are per root n, so they are in the units of y: a typical error in one row's mean.

    Attributes:
        rows: The positions of the rows that the set is for.
        center: Its centre, one value for each of those rows.
        mean_radius: The geometric mean of its radii, which measures its volume.
        strong_radius: Its radius in the span of the selected columns; 0 if there are none.
        weak_radius: Its radius in every other direction.
        selected: The columns whose signal is projected out, and not shrunk.
        sigma: The errors' standard deviation, as given or as estimated from the other half.
        level: The confidence level.
        method: "stein", "adaptive" or "chi2".
    """

    rows: Array
    center: Array
    mean_radius: float
    strong_radius: float
    weak_radius: float
    selected: list[str]
    sigma: float
    level: float
    method: str
    _ellipsoid: stein.Ellipsoid
    _half: Design
    _scale: Array
    _plan: _Plan
    _inside: Array

    def contains(self, mu: Data) -> bool:
        """Whether the set holds this mean, given for `rows` or for every row of the data."""
        values = as_numbers("mu", mu)
        if values.size == len(self._half.index):
            values = values[self.rows]
        if values.size != self.rows.size or not np.isfinite(values).all():
            raise InputError(f"mu must be {self.rows.size} finite numbers, one for each of rows")
        return self._ellipsoid.contains(
            (values - self.center) * self._scale + self._ellipsoid.center
        )

    def other_half(self) -> "MeanSet":
        """The set for the other rows, with the halves' roles swapped.

        Each holds at `level` by itself. For both at once, ask for a level of (1 + level) / 2.
        """
        self._plan.model.design.check_unchanged()
        return _build(self._plan, ~self._inside)

    def tidy(self) -> pd.DataFrame:
        """Indexed by row position: the observed response and the set's centre."""
        return pd.DataFrame(
            {"observed": self._half.y, "center": self.center}, pd.Index(self.rows, name="row")
        )

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the set's centre against the observed response."""
        title = f"Centre of the {100 * self.level:g}% set (mean radius {self.mean_radius:.3g})"
        return plots.scatter(
            self._half.y, self.center, (title, f"observed {self._half.response}", "centre"), ax
        )

    def _page(self) -> Page:
        design, known = self._plan.model.design, self._plan.sigma is not None
        table, trimmed = leading_rows(self.tidy(), np.arange(self.rows.size), "that come first")
        how = (
            f"The set is {_METHODS[self.method]}, for errors of constant sigma = {self.sigma:.4g}"
            f"{'' if known else ', estimated from the other rows'}."
        )
        strong = listing(self.selected) or "none"
        return Page(
            title=f"{100 * self.level:g}% confidence set for the mean of {design.response}",
            lead=(
                f"The set covers the mean response at {counted(self.rows.size, 'row')} at once, "
                "sparse model or not.",
                describe.data_sentence(design),
                f"Mean radius {self.mean_radius:.4g}: {self.strong_radius:.4g} along the projected "
                f"columns ({strong}), and {self.weak_radius:.4g} elsewhere.",
            ),
            table=table,
            notes=(*trimmed, how, *design.notes),
            methods=(describe.data_sentence(design), how),
            facts=describe.data_facts(design)
            | {"sigma": self.sigma, "Seed": self._plan.model.options.seed},
        )


def _candidates(trained: Model, rule: Rule) -> tuple[list[Array], tuple[float, Array, Array]]:
    """The fit on the other half, and its support at each threshold (equation 2.29)."""
    solution = choose(trained, rule).solution
    whole, kept = trained.complete(solution), trained.options.kept
    sizes = {int(np.count_nonzero(np.abs(whole.values) > a * solution.lam)) for a in _THRESHOLDS}
    ranked = whole.columns[np.argsort(-np.abs(whole.values), kind="stable")]
    sets = [np.union1d(ranked[:size], kept) for size in sorted(sizes | {0})]
    return sets, trained.in_user_units(solution)


def _build(plan: _Plan, inside: Array) -> MeanSet:
    design, tail = plan.model.design, 1 - plan.level
    if np.ptp(design.y[~inside]) == 0:
        raise InputError("y is constant in one half of the rows; try another seed or rows")
    half, trained = design.take(inside), plan.model.on_rows(~inside)
    # sigma is that of a row of the whole data's average weight, in either half.
    other_weight = math.sqrt(design.n * design.weights[~inside].mean())
    noise = Noise(plan.sigma) if plan.sigma else estimate_noise(model_problem(trained))
    sigma = noise.sigma * (1.0 if plan.sigma else other_weight)
    if sigma == 0:
        raise InputError("the other half of the rows is fitted exactly, so pass sigma")
    scale = np.sqrt(design.n * design.weights[inside]) / sigma
    candidates, (intercept, columns, values) = _candidates(trained, plan.rule)
    selected = candidates[0][:0]
    y = (half.y - half.offset) * scale
    if plan.method == "chi2":
        found = stein.chi_squared_ball(y, tail, noise.df)
    elif plan.method == "adaptive":
        predicted = intercept + as_matrix(half.X).combine(columns, values)
        found = stein.adaptive_ball(y, predicted * scale, tail, noise.df)
    else:
        sets = []
        for chosen in (c for k, c in enumerate(candidates) if k == 0 or c.size < half.n - 2):
            block = np.vstack(
                [np.ones((int(design.intercept), half.n)), half.standardized().block(chosen)]
            )
            if len(block) >= half.n:
                raise InputError(f"keep has too many columns for a half of {half.n} rows")
            sets.append((stein.stein_set(y, block * scale, tail, plan.criterion, noise.df), chosen))
        size = "mean_radius" if plan.criterion == "volume" else "largest_radius"
        found, selected = min(sets, key=lambda pair: getattr(pair[0], size))
    return MeanSet(
        rows=half.rows,
        center=half.offset + found.center / scale,
        mean_radius=sigma * found.mean_radius,
        strong_radius=sigma * found.strong,
        weak_radius=sigma * found.weak,
        selected=design.names.of(selected),
        sigma=sigma,
        level=plan.level,
        method=plan.method,
        _ellipsoid=found,
        _half=half,
        _scale=scale,
        _plan=plan,
        _inside=inside,
    )


def mean_set(
    X: Data,
    y: Data = None,
    *,
    sigma: float | None = None,
    criterion: Literal["volume", "diameter"] = "volume",
    level: float = 0.95,
    method: Literal["stein", "adaptive", "chi2"] = "stein",
    rows: Data = None,
    lam: Rule = "auto",
    **options: Unpack[FitOptions],
) -> MeanSet:
    """A confidence set for the mean of a Gaussian response, at one half of the rows.

    The other half chooses candidate sets of strong columns, and estimates sigma if need be.
    Coverage does not need a sparse or even a linear model; sparsity only makes the set small.

    Args:
        X: As in `penci.fit`.
        y: As in `penci.fit`.
        sigma: The errors' standard deviation, if it is known.
        criterion: Choose the candidate with the least "volume" or "diameter".
        level: The confidence level.
        method: "stein"; or, for comparison, "adaptive" (a ball around the other half's
            prediction) or "chi2" (a ball around y).
        rows: The positions of the rows that the set is for; by default a random half.
        lam: How the other half's fit is tuned, as in `penci.fit`.
        **options: Any other option of `penci.fit`. `seed` also draws the halves.

    Examples:
        >>> import penci
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> found = penci.mean_set(X, y)
        >>> found.contains([y.mean()] * len(y))  # could every patient have the same mean?
        False
    """
    if not as_family(options.get("family", "gaussian")).is_quadratic:
        raise InputError("mean_set is for Gaussian responses; for others, use confint")
    if options.get("weight_type") == "sampling":
        raise InputError("mean_set is about the rows at hand, so it takes no sampling weights")
    refuse_copies("mean_set", X, y)
    model = prepare(X, y, **options).expanded
    model.design.require_columns("mean_set")
    model.design.require_single("mean_set")
    model.design.require_independent("mean_set", "use predictions")
    plan = _Plan(
        model,
        check_rule(lam),
        check_choice("method", method, _METHODS),
        check_choice("criterion", criterion, ("volume", "diameter")),
        check_level(level),
        None if sigma is None else check_number("sigma", sigma, above=0),
    )
    design = plan.model.design
    if rows is None:
        inside = random_half(design.n, np.random.default_rng(plan.model.options.seed))
    else:
        wanted = np.asarray(rows)
        if (
            wanted.dtype.kind not in "iu"
            or wanted.ndim != 1
            or not np.isin(wanted, design.rows).all()
        ):
            raise InputError("rows must be positions of rows that the fit uses")
        inside = np.isin(design.rows, wanted)
    if min(inside.sum(), (~inside).sum()) < 5:
        raise InputError(
            f"each half needs 5 rows, but they have {inside.sum()} and {(~inside).sum()}"
        )
    with blas_threads(plan.model.options.n_jobs):
        return _build(plan, inside)
