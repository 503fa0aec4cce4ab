"""The table of interval methods. A new method is one module and one entry here."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from penci._errors import InputError, check_choice
from penci.fitting.pilot import is_tall, model_problem
from penci.inference.core.influence import InfluenceEstimate
from penci.inference.core.request import Bounds, Request
from penci.inference.model.bootstrap import bootstrap_bounds
from penci.inference.model.exact import exact_linear
from penci.inference.model.nodewise import nodewise_linear
from penci.inference.penalized import published
from penci.inference.penalized.profile import profile_bounds, profile_linear
from penci.inference.selected import credible, refit


@dataclass(frozen=True)
class Method:
    """A method in words, and how to run it.

    Attributes:
        linear: Gives nearly normal estimates, which joint tests are built from.
        special: Gives the intervals, if they are not those estimates ± a margin.
    """

    description: str
    linear: Callable[[Request], InfluenceEstimate] | None = None
    special: Callable[[Request], Bounds] | None = None

    def bounds(self, request: Request) -> Bounds:
        if self.special is not None:
            return self.special(request)
        assert self.linear is not None
        return self.linear(request).bounds(request, request.terms)


COVERS = {
    "model": "the coefficient in the full regression model",
    "penalized": "the coefficient that this penalty and lam would give with unlimited data",
    "selected": "the coefficient in the selected model, given that it was selected",
}

METHODS = {
    "model": {
        "exact": Method("the fully bias-corrected, that is unpenalized, fit", exact_linear),
        "nodewise": Method(
            "a sparse pilot fit, debiased by nodewise regressions (Zhang and Zhang 2014; van de "
            "Geer et al. 2014) with a degrees-of-freedom adjustment (Bellec and Zhang 2022)",
            nodewise_linear,
        ),
        "yu2019": Method(
            "the bias-corrected estimator of Yu et al. (2019)",
            special=published.yu2019_model_bounds,
        ),
        "bootstrap": Method(
            "the bootstrap of the debiased lasso (Dezeure, Bühlmann and Zhang 2017)",
            special=bootstrap_bounds,
        ),
    },
    "penalized": {
        "profile": Method(
            "the normal map (Lu et al. 2017; Yu et al. 2019), with each coefficient's profile "
            "curvature as its step",
            profile_linear,
            profile_bounds,
        ),
        "lu2017": Method("the normal map of Lu et al. (2017)", special=published.lu2017_bounds),
        "yu2019": Method("the normal map of Yu et al. (2019)", special=published.yu2019_bounds),
    },
    "selected": {
        "polyhedral": Method(
            "the polyhedral lemma (Lee et al. 2016)", special=refit.polyhedral_bounds
        ),
        "randomized": Method(
            "selection on a randomized response (Rasines and Young 2023)",
            special=refit.randomized_bounds,
        ),
        "zhou2020": Method(
            "the conditional posterior of Zhou (2020)",
            special=partial(credible.credible_bounds, credible.posterior_ends),
        ),
        "zhou2020-i1": Method(
            "interval I1 of Zhou (2020)",
            special=partial(credible.credible_bounds, credible.normal_ends),
        ),
        "zhou2020-i2": Method(
            "interval I2 of Zhou (2020)",
            special=partial(credible.credible_bounds, credible.gamma_ends),
        ),
    },
}


def resolve_method(request: Request, target: str, method: str) -> str:
    """The name of the method to run."""
    methods = METHODS[check_choice("target", target, METHODS)]
    if method == "auto":
        wide = target == "model" and not is_tall(model_problem(request.model))
        return "nodewise" if wide else next(iter(methods))
    homes = [other for other in METHODS if isinstance(method, str) and method in METHODS[other]]
    if homes and target not in homes:
        raise InputError(
            f'method="{method}" is for target="{homes[0]}"; for target="{target}", '
            f"choose from {', '.join(methods)}"
        )
    return check_choice("method", method, ["auto", *methods])


def linear_estimates(
    request: Request, target: str, method: str, call: str
) -> tuple[str, InfluenceEstimate]:
    """The estimates behind a joint statement."""
    method = resolve_method(request, target, method)
    make = METHODS[target][method].linear
    if make is None:
        raise InputError(f'{call} needs target="model" or "penalized", with method="auto"')
    return method, make(request)
