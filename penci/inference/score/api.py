"""The score test of many columns: their summed squared scores, and their largest.

The sum is the global test of Goeman, van de Geer and van Houwelingen (2006), which has the most
power on average against small effects. It needs a fit of the untested columns only.
"""

from dataclasses import dataclass, replace

import numpy as np

from penci._memory import fits_in_memory
from penci._types import Array
from penci.design.stacked import StackedDesign
from penci.families.times import STRATUM
from penci.fitting import enough
from penci.fitting.pilot import model_problem
from penci.inference import stacked
from penci.inference.core.request import Request
from penci.inference.score.controls import evident_fit, most_controls
from penci.inference.score.flips import Scores
from penci.inference.score.null_model import NullModel
from penci.solver.problem import Problem
from penci.solver.unpenalized import Unpenalized, fit_unpenalized

# With fewer clusters there are too few ways to flip their signs.
_FEWEST_UNITS = 8
# Residuals below this share of the response are rounding error.
_EXACT_FIT = 1e-10
# Pearson's residuals have a length of about one, and below this the outcomes are separated.
_SEPARATED = 1e-6


class NoScoreTestError(Exception):
    """Its message says why these data allow none."""


@dataclass(frozen=True, eq=False)
class ScoreTest:
    """Scores that are ready to be flipped.

    Attributes:
        copies: For each imputed copy, or just for the data, the scores of each response.
        places: Each unit's column in the root of an `InfluenceEstimate`, if it has one.
        is_filtered: Whether some untested columns were not fitted, but only allowed for.
        leans: Whether the tested columns evidently depend on those.
    """

    copies: tuple[tuple[Scores, ...], ...]
    places: Array | None
    is_filtered: bool
    leans: bool

    @property
    def order(self) -> Array:
        """Each unit's rank by what it holds, so that its signs heed no order of the rows."""
        sizes = sum(np.sum(scores.shares**2, axis=0) for scores in self.copies[0])
        # Rounding error must not break a tie, as between the two parts of two imputed copies.
        sizes = np.round(sizes / (np.max(sizes) or 1.0), 10)
        return np.argsort(np.argsort(sizes, kind="stable"))

    def _over_responses(self, each: list[Array]) -> Array:
        sums, largest = zip(*each, strict=True)
        counts = [len(scores.shares) for scores in self.copies[0]]
        return np.array([np.average(sums, axis=0, weights=counts), np.max(largest, axis=0)])

    @property
    def observed(self) -> Array:
        """The summed squared scores relative to their mean, and the largest standardized score."""
        return self._over_responses([scores.observed for scores in self.copies[0]])

    def flipped(self, signs: Array) -> Array:
        """Both statistics for each row of `signs`, as two rows. Copies take them in turn."""
        found, step = np.empty((2, len(signs))), len(self.copies)
        for k, copy in enumerate(self.copies):
            found[:, k::step] = self._over_responses(
                [each.flipped(signs[k::step]) for each in copy]
            )
        return found


def score_test(request: Request, tested: Array, controls: Array | None = None) -> ScoreTest:
    """The test of the columns `tested`, in a request that a model method has admitted.

    Args:
        controls: The columns to fit beside the kept ones; the others are then taken to have no
            effect. By default every untested column is fitted, or else allowed for.

    Raises:
        NoScoreTestError: If the data allow none.
    """
    design = request.design
    if (tested < 0).any() or np.isin(tested, design.names.intercepts).any():
        raise NoScoreTestError("the intercept is among the terms")
    if request.clusters is None:
        _require_room(6.0 * design.observations * tested.size)
        request = request.expanded()
    if not isinstance(design, StackedDesign) or design.family.has_classes_as_layers:
        return _for_one_response(request, tested, controls)

    each = []
    for layer in np.unique(design.layer_of(tested)):
        part = stacked.one_response(replace(request, terms=tested), layer)
        own = None if controls is None else controls[design.layer_of(controls) == layer]
        own = None if own is None else np.setdiff1d(own, design.names.intercepts) % design.base.p
        each.append(_for_one_response(part, part.terms, own))
    return ScoreTest(
        (tuple(test.copies[0][0] for test in each),),
        each[0].places,
        any(test.is_filtered for test in each),
        any(test.leans for test in each),
    )


def _for_one_response(request: Request, tested: Array, controls: Array | None) -> ScoreTest:
    problem = model_problem(request.model)
    places, units = np.unique(_units(request), return_inverse=True)
    if places.size < _FEWEST_UNITS:
        kind = "rows" if request.clusters is None else "clusters"
        raise NoScoreTestError(f"it needs at least {_FEWEST_UNITS} {kind}")
    fitted, unfitted = _null_fit(request, problem, tested, controls)
    columns = (_with_reference(request, part) for part in (tested, unfitted))
    null = NullModel.of(problem, fitted, *columns)
    if not null.directions.any():
        raise NoScoreTestError("the other columns leave nothing of the tested ones")
    if _is_exact(problem, null):
        raise NoScoreTestError("the other columns predict the response without error")
    return ScoreTest(((Scores.of(null, units),),), places, bool(unfitted.size), null.leans)


def _null_fit(
    request: Request, problem: Problem, tested: Array, controls: Array | None
) -> tuple[Unpenalized, Array]:
    """The fit without the tested columns, and the columns that are left to be allowed for."""
    untested = np.setdiff1d(problem.usable, tested)
    kept = np.intersect1d(untested, problem.unpenalized)
    if controls is not None:
        untested = np.union1d(kept, np.intersect1d(controls, untested))
    is_whole = controls is not None or untested.size <= max(most_controls(problem), kept.size)
    if (untested if is_whole else kept).size > most_controls(problem, enough.FIRTH):
        words = problem.family.informative_words
        raise NoScoreTestError(f"the {words} are too few to fit the columns that are not tested")
    strata = np.unique(problem.y[:, STRATUM]).size if problem.family.has_risk_sets else 0
    n = problem.matrix.n
    _require_room(6.0 * n * (tested.size + strata + min(untested.size, n)))
    if is_whole:
        return fit_unpenalized(problem, untested), untested[:0]
    return evident_fit(request, problem, untested)


def _is_exact(problem: Problem, null: NullModel) -> bool:
    left = float(np.linalg.norm(null.residual))
    if problem.family.is_quadratic:
        return bool(left <= _EXACT_FIT * np.sqrt(problem.weights @ problem.y**2))
    return left <= _SEPARATED


def _require_room(numbers: float) -> None:
    if not fits_in_memory(numbers):
        raise NoScoreTestError("it would need more memory than is free")


def _with_reference(request: Request, columns: Array) -> Array:
    """Add the reference class's column wherever all of the other classes' are there.

    Then the sum is the same whichever class is the reference.
    """
    if request.design.layers == 1:
        return columns
    p, layers = request.design.base.p, request.design.layers
    sources, counts = np.unique(columns % p, return_counts=True)
    return np.union1d(columns, np.add.outer(p * np.arange(layers), sources[counts == layers - 1]))


def _units(request: Request) -> Array:
    """A code for each row: that of its cluster, or the position of its subject's first row."""
    design = request.design
    if request.clusters is not None:
        return request.clusters
    if (subjects := design.family.subjects(design.y)) is not None:
        return np.unique(subjects, return_index=True)[1][subjects]
    return np.tile(np.arange(design.base.n), design.layers)
