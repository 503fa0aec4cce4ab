"""Run each reference's cases: live where it is installed, and otherwise from its recording."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from penci import PenciWarning
from r_bridge import RError, RUnavailableError, session
from validation.r import recordings, references
from validation.r.checks import Outcome, check
from validation.r.grid import Case
from validation.r.references import PYTHON_GLMNET, Output


@dataclass(frozen=True, eq=False)
class Section:
    """One reference's results.

    Attributes:
        source: Whether it was live, recorded or skipped, with the versions.
        failure: Why it could not be run as asked.
    """

    reference: str
    source: str
    outcomes: Sequence[Outcome] = ()
    failure: str | None = None

    @property
    def misses(self) -> list[str]:
        found = [f"{o.case.name}: {miss}" for o in self.outcomes for miss in o.misses]
        return [self.failure] if self.failure else found


def _run(cases: Sequence[Case], reference: Callable[[Case], Output]) -> list[Outcome]:
    outcomes = []
    with warnings.catch_warnings():
        # The grid has constant columns and saturating paths on purpose; the checks judge them.
        warnings.simplefilter("ignore", PenciWarning)
        for case in cases:
            try:
                outcomes.append(check(case, reference(case)))
            except (RError, recordings.StaleError) as error:
                outcomes.append(Outcome(case, [str(error)]))
    return outcomes


def replay(package: str, cases: Sequence[Case]) -> Section:
    recording = recordings.load(package)
    source = f"recorded from {package} {recording.version} on R {recording.r_version}"
    return Section(package, source, _run(cases, recording.output))


def live(package: str, cases: Sequence[Case], record: bool = False) -> Section:
    """Raises `RUnavailableError` without the package. A run that R fails is not recorded."""
    version, (r_version,) = session.require(package), session.run("function() paste(getRversion())")
    outputs: dict[Case, Output] = {}
    outcomes = _run(cases, lambda case: outputs.setdefault(case, references.from_r(case)))
    source = f"live, {package} {version} on R {r_version}"
    if record and len(outputs) == len(cases):
        recordings.save(package, version, r_version, outputs)
        source += "; recording rewritten"
    return Section(package, source, outcomes)


def best_available(package: str, cases: Sequence[Case], record: bool, required: bool) -> Section:
    try:
        return live(package, cases, record)
    except RUnavailableError as error:
        if required or record:
            return Section(package, "not run", failure=str(error))
        return replay(package, cases)


def python_glmnet(cases: Sequence[Case]) -> Section:
    if (version := references.python_glmnet_version()) is None:
        return Section(PYTHON_GLMNET, f"SKIPPED: not installed; run `pip install {PYTHON_GLMNET}`")
    suited = list(filter(references.suits_python_glmnet, cases))
    source = f"live, {PYTHON_GLMNET} {version}"
    return Section(PYTHON_GLMNET, source, _run(suited, references.from_python_glmnet))
