"""Run studies: `python -m validation NAME ... [--quick]`. With no name, list them."""

import argparse
import io
import sys
import warnings
from importlib import import_module

import penci
from validation.study import Study

#: Each study's module, by group. Naming a group runs all of its studies.
GROUPS = {
    "coverage": {
        "kink": "coverage.kink",
        "constraints": "coverage.constraints",
        "bands": "coverage.bands",
        "wide": "coverage.wide",
        "hard": "coverage.hard",
        "sparse": "coverage.sparse",
        "influence": "coverage.influence",
        "parts": "coverage.parts",
        "glm": "coverage.glm",
        "survival": "coverage.survival",
        "clusters": "coverage.clusters",
        "models": "coverage.models",
        "discovery": "coverage.discovery",
        "factors": "coverage.factors",
        "associations": "coverage.associations",
        "predictions": "coverage.predictions",
        "average": "coverage.average",
        "performance": "coverage.performance",
        "treatment": "coverage.treatment",
        "pooling": "coverage.pooling",
        "imputation": "coverage.imputation",
        "joint": "coverage.joint",
        "joint-tests": "coverage.joint_tests",
        "selected": "coverage.selected",
        "split": "coverage.split",
        "samplers": "coverage.samplers",
        "tails": "coverage.tails",
        "screeners": "coverage.screeners",
        "r-adaptive": "coverage.r_adaptive",
    },
    "generated": {
        "formulas": "generated.formulas",
        "problems": "generated.problems",
        "measures": "generated.performance",
        "arms": "generated.treatment",
        "smcfcs": "generated.imputations",
        "edits": "generated.edits",
        "r-fits": "generated.r_fits",
    },
    "robustness": {"sweep": "sweep"},
    "papers": {
        "yu": "papers.yu",
        "yin": "papers.yin",
        "prostate": "papers.prostate",
        "nhefs-lalonde": "papers.treatments",
    },
    "dissertations": {
        "xie": "papers.xie_estimators",
        "xie-screening": "papers.xie_screening",
        "stein": "papers.stein",
        "credible": "papers.credible",
    },
    "benchmarks": {
        "paths": "speed.paths",
        "speed": "speed.races",
        "imputing": "speed.imputation",
        "validating": "speed.performance",
        "doubleml": "speed.treatment",
        "scale": "speed.scale",
        "start-up": "speed.start_up",
    },
}
STUDIES = {name: module for group in GROUPS.values() for name, module in group.items()}
#: The most runs for any one figure in each study's short form, which CI runs.
SHORT_RUNS = {
    **dict.fromkeys(GROUPS["coverage"], 24),
    **dict.fromkeys(["models", "wide", "glm", "yin", "stein"], 16),
    **dict.fromkeys(["parts", "predictions", "selected", "split", "tails", "xie"], 10),
    **dict.fromkeys(["r-adaptive", "constraints", "bands", "imputation"], 8),
    **{"pooling": 5, "sparse": 4, "influence": 4, "joint-tests": 6, "average": 3},
    **{"factors": 2, "associations": 8, "performance": 10, "screeners": 4, "treatment": 6},
    **{"joint": 60, "yu": 250, "credible": 100, "prostate": 1, "discovery": 3, "xie-screening": 3},
}


def run(name: str, study: Study) -> None:
    if study.short:
        study.most_runs = SHORT_RUNS.get(name, 24)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", penci.PenciWarning)
        import_module(f"validation.{STUDIES[name]}").run(study)


def main(argv: list[str]) -> int:
    if argv[:1] == ["r"]:
        return int(import_module("validation.r").main(argv[1:]))
    listed = "".join(f"\n  {group}: {', '.join(names)}" for group, names in GROUPS.items())
    parser = argparse.ArgumentParser(
        prog="python -m validation",
        description="Each study prints its figures with Monte Carlo errors, and exits 1 on a miss.",
        epilog=f"groups and their studies:{listed}\n  r: cross-checks against R (see r --help)",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help="a study or a group")
    parser.add_argument("--quick", action="store_true", help="a few runs, with no verdicts")
    parser.add_argument("--short", action="store_true", help="few runs, and looser verdicts")
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--only", default="", help="run the sections whose titles contain this")
    parser.add_argument("--runs", type=int, help="the most runs for any one figure")
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes")
    options = parser.parse_args(argv)
    if not options.names:
        parser.print_help()
        return 0
    names = [name for given in options.names for name in GROUPS.get(given, [given])]
    for name in set(names) - set(STUDIES):
        parser.error(f"there is no study {name!r}; run with no name to list them")
    study = Study(
        options.seed, options.quick, options.only, options.jobs, options.runs, options.short
    )
    for name in names:
        run(name, study)
    return study.finish()


if __name__ == "__main__":
    if isinstance(sys.stdout, io.TextIOWrapper):  # Windows' code pages lack Greek letters
        sys.stdout.reconfigure(encoding="utf-8")
    sys.exit(main(sys.argv[1:]))
