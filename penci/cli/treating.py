"""`penci treatment-effect`: from its flags to the arguments of the function."""

from dataclasses import replace
from typing import Any

from penci.cli.flags import DataFlags, FitFlags
from penci.cli.inputs import load, match_column
from penci.cli.values import split_names
from penci.families.table import as_family
from penci.inference.treatment.api import treatment_effect
from penci.inference.treatment.results import TreatmentEffect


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
    return treatment_effect(
        inputs.fit(FitFlags()),
        match_column(treatment, inputs.frame, "--treatment"),
        by=by and match_column(by, inputs.frame, "--by"),
        strata=names or None,
        seed=data.seed,
        **options,
    )
