"""Model coefficients by Firth's (1993) bias-reduced fit, for classes, counts and times to events.

Maximum likelihood overstates effects when events are few for the columns, and has no maximum
under separation. This fit removes the leading bias and is always finite. Its robust errors come
from residuals that are corrected for leverage, and are never below the model's own.

In a Cox model Firth's fit leaves most of the bias. "bias-reduced", which is penci's own, also takes
out the part that comes of the risk sets' dependence on earlier events.
"""

from dataclasses import replace
from functools import partial
from operator import attrgetter

from penci._errors import Doubt, listing
from penci.families.family import Family
from penci.fitting.pilot import model_problem
from penci.inference.core.influence import InfluenceEstimate
from penci.inference.core.leverage import HALFWAY
from penci.inference.core.method import Families, Method
from penci.inference.core.request import Request
from penci.inference.model.exact import require_rows, sandwich
from penci.solver.firth import fit_firth
from penci.solver.unpenalized import fit_unpenalized


def firth_estimates(request: Request, feedback: bool = False) -> InfluenceEstimate:
    problem, notes = model_problem(request.model), list[str]()
    require_rows(problem, "firth")
    fitted, converged = fit_firth(problem, problem.usable, feedback)
    contrasts = request.contrasts(problem, problem.usable)
    influence = sandwich(request, problem, fitted, contrasts, HALFWAY)
    if not converged:
        notes.append(Doubt('The bias-reduced fit did not converge; try method="nodewise".'))
    unbounded = ~fit_unpenalized(problem, problem.usable).inverse.identifies(contrasts)
    if names := request.labels(unbounded & influence.varying):
        note = (
            f"{problem.family.separation}: some outcomes can be predicted without error by "
            f"{listing(names)}. Their estimates are finite, but the data allow effects far beyond "
            "the ends of the intervals that are away from zero."
        )
        notes.append(Doubt(note))
    return replace(influence, notes=(*influence.notes, *notes))


METHOD = Method(
    target="model",
    name="firth",
    title="Firth's bias-reduced fit",
    description="the bias-reduced fit of Firth (1993)",
    influence=firth_estimates,
    uses_fit=False,
    layers=True,
    constraints=True,
    families=Families("logistic, multinomial, Poisson and Cox models", attrgetter("has_firth")),
    from_counts=True,
)

FOR_COX = replace(
    METHOD,
    name="bias-reduced",
    title="penci's own bias-reduced fit",
    description="penci's own bias-reduced fit, which extends that of Firth (1993) to risk sets",
    influence=partial(firth_estimates, feedback=True),
    layers=False,
    families=Families("Cox models", attrgetter("has_risk_sets")),
)


def least_biased(family: Family) -> Method:
    return FOR_COX if family.has_risk_sets else METHOD
