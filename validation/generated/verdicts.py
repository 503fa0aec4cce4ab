"""What the generated checks share: how a case ends, and the table of those ends."""

import traceback
import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

import penci
from validation.study import Study

AGREES, REFUSED, NO_ANSWER = "agrees", "refused, with its cause", "has no reference"
DIFFERS, CRASHES = "differs", "gives a traceback"


class DifferenceError(Exception):
    """penci's answer is not the reference's."""


class Verdict(NamedTuple):
    end: str
    case: str
    detail: str = ""

    def __str__(self) -> str:
        return f"{self.case}\n    {self.end}: {self.detail}"


def require_close(what: str, found: Any, expected: Any, tolerance: float) -> None:
    """The tolerance is relative to the largest of the expected values."""
    found, expected = np.asarray(found, dtype=float), np.asarray(expected, dtype=float)
    if found.shape != expected.shape:
        raise DifferenceError(f"{what} has the shape {found.shape}, for {expected.shape}")
    gap = np.abs(found - expected).max(initial=0.0)
    if not gap <= tolerance * max(np.abs(expected).max(initial=0.0), 1e-3):
        raise DifferenceError(f"{what} is off by {gap:.3g}")


def judged(case: str, check: Callable[[], str | None]) -> Verdict:
    """Any warning but penci's own counts as a traceback."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", penci.PenciWarning)
            return Verdict(check() or AGREES, case)
    except penci.InputError as error:
        return Verdict(REFUSED, case, str(error))
    except DifferenceError as error:
        return Verdict(DIFFERS, case, str(error))
    except Exception:
        return Verdict(CRASHES, case, traceback.format_exc(limit=-3))


def faults(verdicts: Iterable[Verdict]) -> list[Verdict]:
    return [verdict for verdict in verdicts if verdict.end in (DIFFERS, CRASHES)]


def refused_share(verdicts: list[Verdict]) -> float:
    """Of the cases that have a reference."""
    ends = [verdict.end for verdict in verdicts if verdict.end != NO_ANSWER]
    return ends.count(REFUSED) / len(ends)


def report(study: Study, verdicts: list[Verdict], most_refused: float | None) -> None:
    """The counts, and then each fault; and each refusal, if those are limited."""
    counts = Counter(verdict.end for verdict in verdicts)
    rows = [[end, counts[end]] for end in (AGREES, NO_ANSWER, REFUSED)]
    rows += [[end, study.check(end, counts[end], high=0)] for end in (DIFFERS, CRASHES)]
    shown = faults(verdicts)
    if most_refused is not None:
        share = study.check("refused", 100 * refused_share(verdicts), high=100 * most_refused)
        rows.append(["refused, in percent of those with a reference", share])
        shown += [verdict for verdict in verdicts if verdict.end == REFUSED]
    study.table([f"of {len(verdicts):,} cases", "count"], rows)
    print("\n".join(map(str, shown)))
