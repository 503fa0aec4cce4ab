"""Notice what classical errors take on trust and the data belie: clusters, and overdispersion."""

from scipy import special

from penci._errors import Doubt
from penci.fitting.enough import has_sound_residuals
from penci.fitting.pilot import model_problem
from penci.inference.core.request import Request
from penci.solver.unpenalized import fit_unpenalized

# Pearson's ratio must be above the first, which costs two points of coverage, and beyond chance.
_HARMFUL_RATIO, _CHANCE = 1.2, 0.01

_IGNORED_CLUSTERS = Doubt(
    "Classical errors take the rows as independent, so they ignore the fit's clusters and may be "
    'far too small. Use cov="robust", with no sigma.'
)


def ignored_clusters(request: Request) -> tuple[str, ...]:
    return (_IGNORED_CLUSTERS,) * (request.design.has_clusters and not request.robust)


def classical_doubts(request: Request) -> tuple[str, ...]:
    return ignored_clusters(request) + _overdispersion_doubts(request)


def _overdispersion_doubts(request: Request) -> tuple[str, ...]:
    if request.robust or not request.design.family.is_count:
        return ()
    if not has_sound_residuals(problem := model_problem(request.model)):
        return ()  # the debiased lasso allows for it
    fitted = fit_unpenalized(problem, problem.usable)
    if fitted.separated:
        return ()
    pearson = problem.weighting.total * problem.loss.pearson(fitted.eta)
    spare = problem.n - fitted.inverse.rank
    if pearson < _HARMFUL_RATIO * spare or special.chdtrc(spare, pearson) > _CHANCE:
        return ()
    note = (
        f"Overdispersion: the counts vary {pearson / spare:.1f} times as much as Poisson ones, so "
        'classical errors are too small. Use cov="robust", or family="negbin".'
    )
    return (Doubt(note),)
