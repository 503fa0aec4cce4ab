"""`penci.bands`: intervals for the penalized coefficients along the whole path.

The Gaussian lasso's path is piecewise linear, and its bands are smooth between the knots and
jump at them (Yin 2015, section 2.4). They are evaluated at each knot, at both edges of the
window around it in which a coefficient counts as being at its kink, and at points between.
Other penalties and families use a grid.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, Unpack

import numpy as np
import pandas as pd

from penci._errors import Doubt, InputError, check_count, check_flag, check_number, counted, warn
from penci._memory import require_memory
from penci._options import FitOptions
from penci._parallel import blas_threads, parallel_map
from penci._types import Array, Columns, Covariance, Data
from penci.fitting import describe
from penci.fitting.api import prepare
from penci.fitting.diagnostics import path_notes
from penci.fitting.model import Model
from penci.fitting.results import make_fit
from penci.fitting.tuning.rules import Choice, check_lams, choose, default_path
from penci.inference.core.dispersion import classical_doubts
from penci.inference.core.intervals import Intervals
from penci.inference.core.request import Request, find_terms, make_request
from penci.inference.methods import METHODS, resolve_method
from penci.inference.penalized.published import lu_window, yu_window
from penci.inference.reporting import make_intervals
from penci.report import plots
from penci.report.page import Page
from penci.report.result import Result, leading_rows
from penci.solver.path.solver import PathSolver
from penci.solver.problem import Problem, Solution
from penci.solver.solutions import Solutions
from penci.solver.unpenalized import regressors

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_EXACT_ENTRIES = 2**24
_MOST_PANELS = 8
# With more columns than this, only those that the path selects get bands by default.
_MOST_COLUMNS = 200


def lasso_knots(problem: Problem, most: int) -> Array:
    """The lams at which the lasso's active set changes, up to `most` active columns."""
    from sklearn.linear_model import lars_path

    penalized, root = problem.usable[problem.factor[problem.usable] > 0], np.sqrt(problem.weights)
    rows = np.vstack([problem.y - problem.offset, problem.matrix.block(penalized)]) * root
    free = regressors(problem, problem.unpenalized) * root
    rows -= np.linalg.lstsq(free.T, rows.T, rcond=None)[0].T @ free
    target, columns = rows[0], rows[1:] / problem.factor[penalized, None]
    # scikit-learn's tolerances are absolute, so give it a problem of a large, fixed scale.
    y_scale, x_scale = 1e4 / np.linalg.norm(target), 1 / np.linalg.norm(columns, axis=1).max()
    lams, _, coef = lars_path(
        x_scale * columns.T, y_scale * target, method="lasso", max_iter=4 * most + 8
    )
    ends = np.flatnonzero(np.count_nonzero(coef, axis=0) > most)
    lams = lams[: ends[0] if ends.size else None] * target.size / (y_scale * x_scale)
    return np.unique(np.where(lams > 1e-9 * lams[0], lams, 0.0))[::-1]


def _window_edges(problem: Problem, upper: Solution, lower: Solution, window: float) -> list[float]:
    """The lams in a segment just past which no coordinate is near its kink (Yin's Algorithm 2)."""
    columns = problem.usable[problem.factor[problem.usable] > 0]
    margins = []
    for solution in (upper, lower):
        pivot = solution.dense(problem.matrix.p) + 2 * problem.score(problem.predictor(solution))
        margins.append(np.abs(pivot[columns]) - 2 * problem.lams(solution.lam, columns))
    shares = [1e-5, 1 - 1e-5]
    for end, (here, there) in enumerate((margins, margins[::-1])):
        leaving = (np.abs(here) <= window) & (np.abs(there) > 2 * window)
        share = float(np.max(1.1 * window / np.abs(there - here)[leaving], initial=1e-5))
        shares[end] = 1 - min(share, 0.4) if end else min(share, 0.4)
    return [upper.lam + share * (lower.lam - upper.lam) for share in shares]


def _exact_solutions(
    request: Request, method: str, knots: Array, n_lams: int
) -> Sequence[Solution]:
    problem = request.model.problem
    solutions = PathSolver(problem).follow(knots)
    window = {"lu2017": lu_window, "yu2019": yu_window}.get(method, lambda _: 0.0)(request)
    edges = [
        lam
        for pair in itertools.pairwise(solutions)
        for lam in _window_edges(problem, *pair, window)
    ]
    # Even steps in the square root of lam, which is the plot's axis.
    between = np.linspace(np.sqrt(1.05 * knots[0]), np.sqrt(knots[-1]), n_lams, endpoint=False) ** 2
    lams = np.concatenate([knots, edges, between])
    return PathSolver(problem).follow(np.unique(lams)[::-1])


def _at(request: Request, solution: Solution) -> Request:
    return replace(
        request, fitted=make_fit(request.model, Choice(solution, solution.lam), quiet=True)
    )


def _evaluate(shared: tuple[Request, str], solution: Solution) -> tuple[Array, tuple[str, ...]]:
    request, method = _at(shared[0], solution), METHODS["penalized"][shared[1]]
    single, joint = (
        method.bounds(replace(request, simultaneous=flag, wants_p_values=False))
        for flag in (False, True)
    )
    columns = single.estimate, single.low, single.high, joint.low, joint.high
    return np.column_stack(columns) + 0.0, single.notes


@dataclass(frozen=True, eq=False, repr=False)
class Bands(Result):
    """Intervals along the path. Made by `penci.bands`.

    Every statement holds at one lam. "Simultaneous" is over the terms, not over lam.

    Attributes:
        lams: Where the bands were evaluated, in decreasing order.
        knots: Where the exact lasso path changes direction; empty if a grid was used.
        method: The interval method.
        level: The confidence level.
        notes: Everything that `summary()` says below its table.
    """

    lams: Array
    knots: Array
    method: str
    level: float
    notes: tuple[str, ...]
    _table: pd.DataFrame
    _request: Request
    _solutions: tuple[Solution, ...]

    def at(self, lam: float, *, simultaneous: bool = False) -> Intervals:
        """The intervals at any lam. They are computed there, not interpolated."""
        lam = check_number("lam", lam, at_least=0)
        simultaneous = check_flag("simultaneous", simultaneous)
        self._request.design.check_unchanged()
        solution = choose(self._request.model, lam, self._solutions).solution
        request = replace(_at(self._request, solution), simultaneous=simultaneous)
        method = METHODS["penalized"][self.method]
        bounds = method.bounds(request)
        warn(bounds.notes)
        return make_intervals(request, method, bounds, request.names(bounds.terms))

    def tidy(self) -> pd.DataFrame:
        """Indexed by lam and term: estimate, conf_low, conf_high, joint_low, joint_high."""
        return self._table.copy()

    def plot(self, terms: Columns | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw a panel for each of `terms`; by default, the first eight to enter the path."""
        entered = self._entries()
        names = list(entered.index[:_MOST_PANELS]) or ["Intercept"]
        if terms is not None:
            names = self._request.names(find_terms(self._request.design, terms))
        if missing := set(names) - set(self._table.index.unique("term")):
            raise InputError(
                f"the bands were not computed for {missing.pop()!r}; add it to their terms"
            )
        return plots.band_panels(self._table, names, self._title, ax)

    @property
    def _title(self) -> str:
        response = self._request.design.response
        return f"{100 * self.level:g}% bands for the penalized coefficients of {response}"

    def _entries(self) -> pd.DataFrame:
        """The largest lam at which each column is selected, and at which its bands leave zero."""
        table = self._table.drop(index="Intercept", level="term", errors="ignore")
        lams = table.index.get_level_values("lam").to_numpy()
        events = {
            "selected_below": table["estimate"] != 0,
            "excludes_zero_below": (table["conf_low"] > 0) | (table["conf_high"] < 0),
            "jointly_below": (table["joint_low"] > 0) | (table["joint_high"] < 0),
        }
        found = pd.DataFrame({k: np.where(v, lams, np.nan) for k, v in events.items()}, table.index)
        return (
            found.groupby("term", sort=False)
            .max()
            .sort_values("selected_below", ascending=False, kind="stable")
        )

    def _page(self) -> Page:
        model, entries = self._request.model, self._entries()
        table, trimmed = leading_rows(entries, np.arange(len(entries)), "that enter first")
        where = (
            f"{counted(self.knots.size, 'knot')} of the exact path" if self.knots.size else "a grid"
        )
        how = f"The bands are based on {METHODS['penalized'][self.method].description}, on {where}."
        return Page(
            title=self._title,
            lead=(
                "At each lam, the bands cover the coefficients that this penalty would give with "
                "unlimited data. Simultaneous bands hold over the terms, not over lam.",
                describe.data_sentence(model.design),
                f"Penalty: {model.options.penalty._label}.",
            ),
            table=table,
            notes=(
                *trimmed,
                "The table gives the largest lam at which a column is selected, its band excludes "
                "zero, and its simultaneous band does; NA if there is none.",
                how,
                *self.notes,
            ),
            methods=(*describe.method_sentences(model), how),
            facts=describe.data_facts(model.design) | {"Seed": self._request.seed},
        )


def _is_exact(model: Model) -> bool:
    problem = model.problem
    lasso = problem.family.is_quadratic and problem.penalty.is_lasso and problem.groups is None
    penalized = problem.usable.size - problem.unpenalized.size
    return lasso and problem.box is None and 0 < penalized * problem.n <= _MOST_EXACT_ENTRIES


def _solutions(
    request: Request, solver: PathSolver, method: str, lams: Data, n_lams: int
) -> tuple[Array, Sequence[Solution]]:
    """The knots, if the path is exact, and the solutions at which to evaluate the bands."""
    model, problem = request.model, solver.problem
    most = max(min(problem.n // 2, problem.n - 4), problem.unpenalized.size)
    if lams is not None:
        return np.empty(0), solver.follow(np.unique(check_lams(lams))[::-1])
    if _is_exact(model) and solver.lam_max > 0:
        knots = lasso_knots(problem, max(most - problem.unpenalized.size, 1))
        return knots, _exact_solutions(request, method, knots, check_count("n_lams", n_lams))
    solutions = default_path(model, n_lams, most=most)
    return np.empty(0), [s for s in solutions if s.columns.size <= most] or solutions[:1]


def bands(  # type: ignore[misc]  # cluster is among the options too
    X: Data,
    y: Data = None,
    *,
    method: Literal["auto", "profile", "normal-map", "lu2017", "yu2019"] = "auto",
    level: float = 0.95,
    terms: Columns | None = None,
    lams: Data = None,
    n_lams: int = 50,
    cov: Covariance = "robust",
    cluster: Data = None,
    **options: Unpack[FitOptions],
) -> Bands:
    """Individual and simultaneous bands for the penalized coefficients, as lam varies.

    By default the path ends before the fit uses half of the rows.

    Args:
        X: As in `penci.fit`.
        y: As in `penci.fit`.
        method: "profile" (the default), "lu2017" or "yu2019".
        level: The confidence level.
        terms: The terms wanted. By default all; of more than 200 columns, those that the path
            ever selects.
        lams: Evaluate here, in place of the exact path or the default grid.
        n_lams: The size of that grid, which also fills in between knots.
        cov: As in `penci.confint`.
        cluster: As in `penci.fit`.
        **options: Any of `penci.fit`'s options but `lam`.

    Examples:
        >>> import penci
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> table = penci.bands(X, y, terms="bmi", lams=[20, 5]).tidy()
        >>> bool((table["conf_low"] > 0).all())
        True
    """
    model = prepare(X, y, cluster=cluster, **options).expanded
    model.design.require_single("bands")
    model.design.require_columns("bands")
    if model.options.relax != 1:
        raise InputError("bands are not for a relaxed fit; leave relax out")
    problem, settings, notes = model.problem, model.options, list[str]()
    with blas_threads(settings.n_jobs):
        solver = PathSolver(problem)
        start = make_fit(model, Choice(replace(solver.null, lam=solver.lam_max), 0.0), quiet=True)
        request = make_request(start, terms=terms, level=level, cov=cov, seed=settings.seed)
        chosen, request = resolve_method(request, "penalized", method)
        knots, solutions = _solutions(request, solver, chosen.name, lams, n_lams)
        if terms is None and model.design.p > _MOST_COLUMNS:
            entered = np.unique(np.concatenate([model.complete(s).columns for s in solutions]))
            request = replace(request, terms=np.append(request.terms[request.terms < 0], entered))
            count = counted(entered.size, "column")
            notes.append(f"Only the {count} that the path selects have bands; see terms.")
        notes += path_notes(model, Solutions.of(solutions))
        require_memory(
            10 * len(solutions) * request.terms.size, "These bands", "pass terms or lams"
        )
        found = parallel_map(
            _evaluate, (request, chosen.name), solutions, n_jobs=settings.n_jobs, label="lams"
        )
    doubts = [note for _, said in found for note in said if isinstance(note, Doubt)]
    if doubts:
        notes.append(Doubt(f"At some values of lam: {doubts[0]}"))
    notes += classical_doubts(request)
    warn(notes)
    grid = np.array([solution.lam for solution in solutions])
    table = pd.DataFrame(
        np.vstack([values for values, _ in found]),
        pd.MultiIndex.from_product([grid, request.names(request.terms)], names=["lam", "term"]),
        ["estimate", "conf_low", "conf_high", "joint_low", "joint_high"],
    )
    return Bands(
        grid,
        knots,
        chosen.name,
        request.level,
        (*notes, *model.design.notes),
        table,
        request,
        tuple(solutions),
    )
