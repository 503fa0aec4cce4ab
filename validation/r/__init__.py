"""Cross-check penci's solvers against glmnet, ncvreg, grpreg, SIS and python-glmnet."""

import argparse
import os

from validation.r import grid, study
from validation.r.references import PYTHON_GLMNET
from validation.r.report import report

__all__ = ["main"]

REFERENCES = ("glmnet", "ncvreg", "grpreg", "SIS", PYTHON_GLMNET)


def main(argv: list[str]) -> int:
    """Print the report. Gives 1 if anything missed."""
    parser = argparse.ArgumentParser(
        prog="python -m validation r",
        description=__doc__,
        epilog="An R package runs live if it is installed, and is otherwise replayed from its "
        "recording. With PENCI_REQUIRE_R=1, a glmnet that cannot run live is a failure.",
    )
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--record", action="store_true", help="rewrite the recordings from live runs")
    mode.add_argument("--replay", action="store_true", help="use the recordings, and never start R")
    parser.add_argument("--only", nargs="+", choices=REFERENCES, default=REFERENCES)
    asked = parser.parse_args(argv)

    cases, sections = grid.cases(), []
    for reference in dict.fromkeys(asked.only):
        own = [case for case in cases if case.package == reference]
        if reference == PYTHON_GLMNET:
            sections.append(study.python_glmnet(cases))
        elif asked.replay:
            sections.append(study.replay(reference, own))
        else:
            required = reference == "glmnet" and os.environ.get("PENCI_REQUIRE_R") == "1"
            sections.append(study.best_available(reference, own, asked.record, required))
    print(report(sections))
    return int(any(section.misses for section in sections))
