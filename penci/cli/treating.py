"""`penci treatment-effect`: from its flags to the arguments of the function."""

from dataclasses import replace
from typing import Any

from penci._errors import InputError, listing
from penci.cli.flags import DataFlags, FitFlags
from penci.cli.inputs import load, match_column
from penci.cli.values import split_names
from penci.families.table import as_family
from penci.fitting.results import Fit
from penci.inference.treatment.api import treatment_effect
from penci.inference.treatment.results import TreatmentEffect


def _require_imputed_with(fit: Fit, names: list[str]) -> None:
    known = fit._copies[0]._model.design.frame
    if absent := [name for name in names if known is None or name not in known]:
        raise InputError(
            f"--missing impute draws on the model's columns alone, so put {listing(absent)} in the "
            "model too"
        )


def of_file(
    data: DataFlags, quiet: bool, treatment: str, by: str | None, options: dict[str, Any]
) -> TreatmentEffect:
    """In a trial, --strata are those of the randomization, and there may be several."""
    strata = data.strata
    if options["randomized"] or not as_family(data.family.lower()).takes_times:
        data = replace(data, strata=None)
    else:
        strata = None
    inputs = load(data, quiet)
    names = [
        match_column(name, inputs.frame, "--strata")
        for name in split_names([strata or ""], inputs.frame.columns)
    ]
    treatment = match_column(treatment, inputs.frame, "--treatment")
    by, fit = by and match_column(by, inputs.frame, "--by"), inputs.fit(FitFlags())
    if inputs.imputing is not None:
        _require_imputed_with(fit, [treatment, *names, *filter(None, [by])])
    return treatment_effect(fit, treatment, by=by, strata=names or None, seed=data.seed, **options)
