"""`penci.region`: a joint confidence set for several coefficients.

For model coefficients it is the Wald ellipsoid. For penalized ones it is the normal map's region
(Yu et al. 2019, Theorem 3): all b whose optimality conditions hold to within sampling error,

    min over subgradients s of P at b  of  (g(b) - s)' C⁻¹ (g(b) - s)  <=  critical value,

where g(b) is the score with the other active coefficients free to adjust. Using the normal map
itself, and not its derivative at the estimate, covers the piecewise case with no threshold.
Where C is singular, the conditions must hold exactly in the directions that have no variance.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
import scipy  # its slow subpackages load on first use

from penci._errors import InputError, counted, listing, warn
from penci._parallel import blas_threads
from penci._types import USUAL_TARGET, Array, Columns, Covariance, Data, MethodName
from penci.design.names import INTERCEPT, Names
from penci.fitting import describe
from penci.fitting.results import Fit, refuse_fit_to_copies
from penci.inference.core.dispersion import classical_doubts
from penci.inference.core.method import Method
from penci.inference.core.request import Request, find_terms, make_request
from penci.inference.core.wald import Wald
from penci.inference.joint.tests import require_measured
from penci.inference.methods import COVERS, implied_target, resolve_method
from penci.inference.penalized.local import LocalModel
from penci.penalties.kernel import PenaltyKernel
from penci.report import plots
from penci.report.page import Page
from penci.report.result import Result, leading_rows
from penci.solver.newton.proximal import tangent_terms
from penci.solver.quadratic import descent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The logarithms of the p-values between which an interval is inverted.
_LOG_TAILS = -20.0, -1e-6


@dataclass(frozen=True, eq=False)
class _Conditions:
    """The conditions `score - jacobian (b - coef) ∈ ∂P(b)` on coefficients `b = user's / unit`.

    A Wald region is the case of no penalty, no score and the identity matrix.
    """

    wald: Wald
    coef: Array
    score: Array
    jacobian: Array
    unit: Array
    lams: Array
    curvature_scale: Array
    penalty: PenaltyKernel

    def distance(self, coef: Array) -> float:
        b = coef / self.unit
        slope = self.penalty.slope(self.curvature_scale * b, self.lams)
        gap = self.score - self.jacobian @ (b - self.coef) - slope * np.sign(b)
        metric = np.vstack([self.wald.whitening, 1e6 * self.wald.null])
        if (free := (b == 0) & (slope > 0)).any():
            fit = scipy.optimize.lsq_linear(
                metric[:, free] * slope[free], metric @ gap, (-1, 1), "bvls"
            )
            return 2 * float(fit.cost)
        return float(np.sum((metric @ gap) ** 2))

    def boundary(self, critical: float) -> Array:
        """For two terms: the solutions as the error goes round the edge of its ellipse."""
        angle = np.linspace(0, 2 * np.pi, 360)
        circle = np.sqrt(critical) * np.array([np.cos(angle), np.sin(angle)])[: self.wald.rank]
        gram, points = (self.jacobian + self.jacobian.T) / 2, []
        for error in (np.linalg.pinv(self.wald.whitening) @ circle).T:
            b, score = self.coef.copy(), self.score - error
            for _ in range(1 if self.penalty.convex else 50):
                terms = tangent_terms(self.penalty, self.lams, self.curvature_scale * b)
                descent.minimize(gram, b, score, terms, descent.empty_cholesky(2), 1e-12, 100)
            points.append(b * self.unit)
        return np.array(points)


def _model_conditions(request: Request, method: Method) -> tuple[_Conditions, tuple[str, ...]]:
    influence = method.estimates(request, "region")
    require_measured(request, influence)
    wald, ones = Wald.of(influence.root, influence.df, request.robust), np.ones(request.terms.size)
    identity = np.eye(ones.size)
    return _Conditions(
        wald, influence.estimate, 0 * ones, identity, ones, 0 * ones, ones, PenaltyKernel()
    ), influence.notes


def _penalized_conditions(request: Request) -> tuple[_Conditions, tuple[str, ...]]:
    request.design.require_single("a penalized region")
    if request.model.options.is_restricted:
        raise InputError(
            "a penalized region takes no bounds or constraints; use confint with simultaneous=True"
        )
    terms, problem = request.terms, request.model.problem
    if terms[0] < 0 or not np.isfinite(problem.factor[terms]).all():
        outside = terms[(terms < 0) | ~np.isfinite(problem.factor[terms])]
        raise InputError(
            'a region with target="penalized" is for columns that the penalized fit estimates; '
            f"leave {listing(request.names(outside))} out of terms"
        )
    local = LocalModel(request, held=terms)
    equations = local.equations(terms)
    slopes, errors = local.partial(equations)
    wald = Wald.of(local.root(errors), local.df(slopes), request.robust)
    conditions = _Conditions(
        wald=wald,
        coef=equations.coef,
        score=equations.score,
        jacobian=slopes @ equations.block.T,
        unit=problem.matrix.unit[terms],
        lams=equations.lams,
        curvature_scale=equations.curvature_scale,
        penalty=problem.penalty,
    )
    return conditions, ()


def _conditions(request: Request, method: Method) -> tuple[_Conditions, tuple[str, ...]]:
    advice = "name fewer in terms, or use confint(simultaneous=True)"
    if request.terms.size >= request.design.observations - 1:
        raise InputError(f"{request.terms.size:,} terms are too many for one region; {advice}")
    with blas_threads(request.n_jobs):
        found = (
            _model_conditions(request, method)
            if method.target == "model"
            else _penalized_conditions(request)
        )
    if found[0].wald.df < 2:
        count = counted(request.terms.size, "term")
        raise InputError(f"too few degrees of freedom remain for a region of {count}; {advice}")
    return found


@dataclass(frozen=True, eq=False, repr=False)
class Region(Result):
    """A joint confidence set. Made by `penci.region`.

    Attributes:
        target: "model" or "penalized".
        level: The confidence level.
        terms: The names of its coordinates, in order.
        df: The rank of the covariance.
        notes: Everything that `summary()` says below its table.
    """

    target: str
    level: float
    terms: list[str]
    df: int
    notes: tuple[str, ...]
    _conditions: _Conditions
    _request: Request
    _method: Method

    @property
    def center(self) -> pd.Series:
        """The estimate, which the region always contains."""
        values = self._conditions.coef * self._conditions.unit
        return pd.Series(values, pd.Index(self.terms, name="term"), name="estimate")

    def _values(self, coef: Data) -> Array:
        if isinstance(coef, Mapping | pd.Series):
            others = {INTERCEPT, *self._request.design.names.index} - set(self.terms)
            coef = pd.Series(coef).drop(index=list(others), errors="ignore")
        values = Names(len(self.terms), tuple(self.terms)).values("coef", coef, default=None)
        if np.isinf(values).any():
            raise InputError("coef has infinite values")
        return values

    @property
    def _is_interval(self) -> bool:
        """One penalized term's region is its interval, which allows for its neighbours' kinks."""
        return self.target == "penalized" and len(self.terms) == 1

    def _interval_holds(self, value: float, level: float) -> bool:
        bounds = self._method.bounds(replace(self._request, level=level, wants_p_values=False))
        return bool(bounds.low[0] <= value <= bounds.high[0])

    def p_value(self, coef: Data) -> float:
        """For the hypothesis that the coefficients are `coef`: in order, or by name."""
        values = self._values(coef)
        plain = self._conditions.wald.p_value(self._conditions.distance(values))
        if not self._is_interval:
            return plain

        def side(log_tail: float) -> float:
            return self._interval_holds(values[0], -np.expm1(log_tail)) - 0.5

        if side(_LOG_TAILS[0]) < 0 or side(_LOG_TAILS[1]) > 0:
            return plain
        return float(np.exp(scipy.optimize.bisect(side, *_LOG_TAILS, xtol=1e-4)))

    def contains(self, coef: Data) -> bool:
        """Whether the region holds these coefficients, given in order or by name."""
        if self._is_interval:
            return self._interval_holds(self._values(coef)[0], self.level)
        return self.p_value(coef) >= 1 - self.level

    def tidy(self) -> pd.DataFrame:
        """The estimate, indexed by term."""
        return self.center.to_frame()

    def plot(self, terms: Columns | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the region, at the same level, for two terms; by default the first two."""
        request = self._request
        pair = request.terms[:2] if terms is None else find_terms(request.design, terms)
        if pair.size != 2:
            raise InputError("a region is drawn for exactly two terms; for one, plot penci.confint")
        conditions = self._conditions
        if not np.array_equal(pair, request.terms):
            conditions = _conditions(replace(request, terms=pair), self._method)[0]
        points = conditions.boundary(conditions.wald.critical(self.level))
        title = f"{100 * self.level:g}% region for two {self.target} coefficients"
        return plots.outline(
            points, conditions.coef * conditions.unit, request.names(pair), title, ax
        )

    def _plots(self) -> list[object]:
        return [self.plot] if len(self.terms) > 1 else []

    def _page(self) -> Page:
        request, zero = self._request, self.p_value(np.zeros(len(self.terms)))
        table, trimmed = leading_rows(self.tidy(), np.arange(len(self.terms)), "that come first")
        kind = "a Wald ellipsoid" if self.target == "model" else "the normal map's (Yu et al. 2019)"
        how = f"The region is {kind}, of rank {self.df}, with errors that are {request.errors}."
        count = counted(len(self.terms), "term")
        return Page(
            title=f"{100 * self.level:g}% region of {count} for {request.design.response}",
            lead=(
                f"The region covers, for all these terms at once, {COVERS[self.target]}.",
                describe.data_sentence(request.design),
                f"It {'contains' if zero >= 1 - self.level else 'excludes'} zero (p = {zero:.3g}).",
            ),
            table=table,
            notes=(*trimmed, how, *self.notes),
            methods=(*request.fit._methods, how),
            facts=request.fit._facts,
        )


def region(
    fit: Fit,
    terms: Columns | None = None,
    *,
    target: Literal["model", "penalized"] = USUAL_TARGET,
    method: MethodName = "auto",
    level: float = 0.95,
    cov: Covariance = "robust",
    cluster: Data = None,
    sigma: float | None = None,
    n_jobs: int | None = None,
) -> Region:
    """A joint confidence set for the coefficients of `terms`; by default, of every column.

    `target` is "model" or "penalized". The other options are those of `penci.confint`.

    Examples:
        >>> import penci
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> region = penci.region(penci.fit(X, y), ["bmi", "bp"])
        >>> region.contains([5, 1]), region.contains([0, 0])
        (True, False)
    """
    target = implied_target(target, method)
    refuse_fit_to_copies("region", fit, "joint_test and confint pool them")
    request = make_request(
        fit, terms=terms, level=level, cov=cov, cluster=cluster, sigma=sigma, n_jobs=n_jobs
    )
    chosen, request = resolve_method(request, target, method)
    chosen.normal_estimates("region")
    notes: tuple[str, ...] = ()
    if terms is None:
        usable = (request.model.full if target == "model" else request.model.problem).usable
        if usable.size == 0:
            raise InputError("the fit estimates no column, so there is no region")
        if usable.size < request.design.p:
            notes = ("Constant, excluded and fixed columns are not part of the region.",)
        request = replace(request, terms=usable)
    conditions, doubts = _conditions(request, chosen)
    doubts += classical_doubts(request)
    warn(doubts)
    names = request.names(request.terms)
    return Region(
        target,
        request.level,
        names,
        conditions.wald.rank,
        notes + doubts + chosen.inherited_notes(request),
        conditions,
        request,
        chosen,
    )
