"""`penci.joint_test`: are all of these coefficients zero?"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from penci._errors import InputError, counted, listing, warn
from penci._parallel import blas_threads
from penci._types import USUAL_TARGET, Array, Columns, Covariance, Data, MethodName
from penci.design.design import Design
from penci.fitting import describe
from penci.fitting.results import Fit, has_copies
from penci.inference.core.adjust import chosen_on_y
from penci.inference.core.dispersion import classical_doubts
from penci.inference.core.influence import InfluenceEstimate
from penci.inference.core.method import Method
from penci.inference.core.request import Request, make_request
from penci.inference.core.wald import Wald
from penci.inference.methods import COVERS, implied_target, resolve_method
from penci.inference.pooling.copies import over_copies
from penci.inference.pooling.tests import pool_tests
from penci.report import plots
from penci.report.page import Page
from penci.report.result import Result, leading_rows
from penci.solver.programs import feasible_point

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def require_measured(request: Request, influence: InfluenceEstimate) -> None:
    """Refuse terms that have no usable estimate."""
    if (unmeasured := request.terms[influence.state != InfluenceEstimate.MEASURED]).size:
        raise InputError(
            f"{listing(request.names(unmeasured))} cannot be estimated (constant, excluded, not "
            "identified or separated); leave them out of terms"
        )


@dataclass(frozen=True, eq=False, repr=False)
class JointTest(Result):
    """A test that several coefficients are all zero. Made by `penci.joint_test`.

    Attributes:
        statistic: For a Wald test, an F statistic: the chi-squared form divided by `df`.
            With robust errors it is shrunk a little before it is looked up; `summary()` says by
            how much. Otherwise the largest absolute t statistic.
        df: The number of restrictions tested.
        df_denom: The F statistic's second degrees of freedom; None for the largest t.
        p_value: The probability of a statistic as large, if they all hold.
        kind: "wald" or "max-t".
        terms: The names of the terms tested.
        notes: Everything that `summary()` says below its table.
    """

    statistic: float
    df: int
    df_denom: float | None
    p_value: float
    kind: str
    terms: list[str]
    notes: tuple[str, ...]
    _statistics: Array
    _request: Request
    _method: Method
    _influence: InfluenceEstimate
    #: The sentences on the data, and on any pooling.
    _words: Page
    _designs: tuple[Design, ...]
    #: Makes the same test by the method that it is given.
    _again: Callable[[str], "JointTest"]
    #: Hotelling's factor, by which a robust F statistic is multiplied before it is looked up.
    _deflation: float = 1.0

    def tidy(self) -> pd.DataFrame:
        """One row: statistic, df, p_value, and for a Wald test df_denom."""
        row = {"statistic": [self.statistic], "df": [self.df], "p_value": [self.p_value]}
        if self.df_denom is not None:
            row["df_denom"] = [self.df_denom]
        return pd.DataFrame(row, pd.Index([self.kind], name="test"))

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the t statistics of the single terms; of many, the largest."""
        table = pd.DataFrame({"t": self._statistics}, self.terms)
        shown = leading_rows(table, -self._statistics, "")[0]["t"]
        return plots.bars(shown, f"Joint test: p = {self.p_value:.3g}", "absolute t statistic", ax)

    @property
    def _how(self) -> str:
        test = (
            "a Wald test, as an F statistic"
            if self.kind == "wald"
            else "the largest t statistic, by a multiplier bootstrap"
        )
        if self.kind != "wald" and self._method.target == "model":
            test += " (the degrees of freedom are too few for a Wald test)"
        source = self._method.description
        return (
            f"The test is {test}, on estimates from {source}, "
            f"with standard errors that are {self._request.errors}."
        )

    def _page(self) -> Page:
        request, how, (data, *pooling) = self._request, self._how, self._words.lead
        hypothesis = (
            f"Null hypothesis: for each of {listing(self.terms)}, "
            f"{COVERS[self._method.target]} is zero."
        )
        table = self.tidy().rename(index={"wald": "F"})
        deflated = (
            f"The p-value is that of {self._deflation:.3f} times F. As in Hotelling's test, that "
            "allows for the error in a robust covariance."
        )
        return Page(
            title=f"Joint test of {counted(len(self.terms), 'term')} for {request.design.response}",
            lead=(hypothesis, data, *pooling),
            table=table.assign(p_value=table.pop("p_value")),
            notes=(how, *[deflated] * (self._deflation < 0.9995), *self.notes),
            methods=(data, how, *pooling),
            facts=self._words.facts,
        )


def _require_possible(request: Request) -> None:
    """Refuse a null hypothesis that the model's equalities rule out."""
    full, terms = request.model.full, request.terms
    if full.equalities is None:
        return
    is_allowed = np.isfinite(full.factor) & ~np.isin(np.arange(full.matrix.p), terms)
    if feasible_point(full.equalities, full.limits(is_allowed)) is None:
        raise InputError(
            f"the constraints do not let {listing(request.names(terms[terms >= 0]))} all be zero, "
            "so there is nothing to test; for a difference between them, use confint with contrasts"
        )


def _test(
    request: Request, method: Method, influence: InfluenceEstimate
) -> tuple[tuple[float, int, float | None, float, str], float]:
    """The statistic, its degrees of freedom, p-value and kind; and then its deflation."""
    usable = influence.varying
    count, df = int(usable.sum()), influence.df[usable]
    is_exact_f = method.name == "exact" and not request.robust
    few = count <= max(min(float(np.mean(df)), request.design.observations / 3) / 4, 1)
    if method.target != "model" or not (is_exact_f or few):
        p_value = float(influence.max_t(request.seed)[usable].min())
        return (float(influence.statistic[usable].max()), count, None, p_value, "max-t"), 1.0
    wald = Wald.of(influence.root[usable], df, request.robust)
    squared = float(np.sum((wald.whitening @ influence.estimate[usable]) ** 2))
    df_denom = wald.df if wald.df < 1e8 else np.inf
    found = squared / wald.rank, wald.rank, df_denom, wald.p_value(squared), "wald"
    return found, wald.scale * wald.rank


def joint_test(
    fit: Fit,
    terms: Columns,
    *,
    target: Literal["model", "penalized"] = USUAL_TARGET,
    method: MethodName = "auto",
    cov: Covariance = "robust",
    cluster: Data = None,
    sigma: float | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
) -> JointTest:
    """Test that the coefficients of `terms` are all zero.

    A few model coefficients get a Wald test. A set that is large for the data, even one larger
    than the number of rows, is tested by its largest t statistic, and so is the penalized
    target. The options are those of `penci.confint`.

    Examples:
        >>> import penci
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> test = penci.joint_test(penci.fit(X, y), ["s1", "s2", "s3", "s4"])
        >>> test.df, test.p_value < 0.001
        (4, True)
    """
    if has_copies(fit):
        return over_copies(joint_test, locals(), pool_tests)
    if terms is None:
        raise InputError("terms must name the columns to test")
    target = implied_target(target, method)
    request = make_request(
        fit, terms=terms, cov=cov, cluster=cluster, sigma=sigma, seed=seed, n_jobs=n_jobs
    )
    return _joint_test(request, target, method)


def _joint_test(request: Request, target: str, method: str) -> JointTest:
    again, designs = partial(_joint_test, request, target), (request.design,)
    with blas_threads(request.n_jobs):
        chosen, request = resolve_method(request, target, method)
        _require_possible(request)
        influence = chosen.estimates(request, "joint_test")
        if not (usable := influence.varying).any():
            require_measured(request, influence)
            raise InputError("these coefficients are fixed, so there is nothing to test")
        found, deflation = _test(request, chosen, influence)
    notes = influence.notes + classical_doubts(request)
    notes += chosen_on_y(request) if target == "model" else ()
    if not usable.all():
        left_out = listing(request.names(request.terms[~usable]))
        notes += (f"Left out of the test, for want of an estimate: {left_out}.",)
    warn(notes)
    notes += chosen.inherited_notes(request)
    names = request.names(request.terms[usable])
    facts = request.fit._facts | {"Seed": request.seed}
    words = Page("", (describe.data_sentence(request.design),), pd.DataFrame(), facts=facts)
    statistics = influence.statistic[usable]
    return JointTest(
        *found,
        names,
        notes,
        statistics,
        request,
        chosen,
        influence,
        words,
        designs,
        again,
        deflation,
    )
