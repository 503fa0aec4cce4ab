"""Small odd problems, each of which must get an answer or a refusal that names its cause."""

import sys
import time
import traceback
import warnings
from collections.abc import Callable
from typing import Any, get_args

import numpy as np
import pandas as pd

import penci
from penci._interface import Array, FamilyName, PenaltyName
from validation.study import Study

PROBLEMS = 2000
#: No problem here has 5,000 entries, so a call that takes this many seconds has hung.
_LONGEST = 60.0
#: One of these must be in the summary of a result that has a missing number.
REASONS = (
    "NA if",
    "no interval",
    "without an interval",
    "no score",
    "ot identified",
    "Separation",
    "Monotone",
)

ANSWERED, REFUSED, CRASHED, UNEXPLAINED, HUNG = range(5)

_CALLS: dict[str, Callable[[penci.Fit], Any]] = {
    "model": penci.confint,
    "nodewise": lambda fit: penci.confint(fit, method="nodewise", cov="classical"),
    "firth": lambda fit: penci.confint(fit, method="firth"),
    "penalized": lambda fit: penci.confint(fit, target="penalized"),
    "selected": lambda fit: penci.confint(fit, target="selected"),
    "joint": lambda fit: penci.joint_test(fit, [0]),
    "sample": lambda fit: penci.sample(fit, 5),
}


def _columns(rng: np.random.Generator, n: int, p: int) -> pd.DataFrame:
    X = rng.standard_normal((n, p))
    for j, twist in enumerate(rng.integers(10, size=p)):
        X[:, j] = (
            [
                X[:, j] * 10.0 ** rng.integers(-12, 13),
                X[:, j] + 10.0 ** rng.integers(1, 9),
                X[:, j] > 1.5,
                X[:, j - 1] + 10.0 ** rng.integers(-14, -1) * X[:, j],
                np.exp(3 * X[:, j]),
            ][twist]
            if twist < 5
            else X[:, j]
        )
    frame = pd.DataFrame(X).add_prefix("v")
    if rng.random() < 0.3:
        frame["site"] = rng.choice(list("abcd"), n, p=[0.6, 0.34, 0.03, 0.03])
    return frame


def _response(rng: np.random.Generator, family: str, eta: Array) -> Any:
    if family == "binomial":
        return 1.0 * (rng.logistic(size=eta.size) < eta)
    mean = np.exp(np.clip(eta, -12, 12))
    if family == "cox":
        time = np.round(rng.exponential(1 / mean), rng.choice([0, 8]))
        return penci.Surv(time, rng.random(eta.size) < rng.choice([0.2, 0.9]))
    if family == "multinomial":
        return np.argmax(np.outer(eta, [0, 1, 0.5]) + rng.gumbel(size=(eta.size, 3)), axis=1)
    if family in ("poisson", "negbin"):
        return 1.0 * rng.poisson(mean)
    if family == "gamma":
        return rng.gamma(0.7, mean) * 10.0 ** rng.integers(-8, 9)
    return (eta + rng.choice([0, 1e-6, 1, 1]) * rng.standard_t(2, eta.size)) * 10.0 ** rng.integers(
        -8, 9
    )


def odd_problem(rng: np.random.Generator) -> tuple[pd.DataFrame, Any, dict[str, Any]]:
    """Data with extreme scales, near copies and rare levels, and options to match."""
    n, p = int(rng.choice([4, 8, 20, 50, 100])), int(rng.choice([1, 2, 5, 12, 40]))
    X, family = _columns(rng, n, p), str(rng.choice(get_args(FamilyName)))
    signal = (X["v0"] - X["v0"].mean()) / (X["v0"].std() or 1.0)
    y = _response(rng, family, rng.choice([0, 1, 8]) * signal.to_numpy() + rng.choice([0, -3, 5]))
    options: dict[str, Any] = {"family": family, "n_jobs": 1, "intercept": rng.random() < 0.9}
    options["penalty"] = str(rng.choice(get_args(PenaltyName)))
    options["lam"] = ["auto", "auto", "bic", penci.CV(3), 0.0, 1e-3, 1e3][rng.integers(7)]
    extras = {
        "offset": 10.0 ** rng.integers(-1, 5)
        * rng.choice([rng.random(n), -rng.random(n), np.ones(n)]),
        "keep": [0],
        "standardize": False,
        "lower": 0.0,
        "relax": 0.5,
    }
    options |= {name: value for name, value in extras.items() if rng.random() < 0.15}
    if rng.random() < 0.3:
        kind = [None, "sampling", "frequency", "precision"][rng.integers(4)]
        weights = np.exp(rng.choice([1, 4]) * rng.standard_normal(n))
        weights = rng.integers(0, 5, n) if kind == "frequency" else weights
        options |= {"weights": weights, "weight_type": kind}
    return X, y, options


def _judge(call: Callable[[], Any]) -> tuple[int, Any]:
    start = time.monotonic()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            warnings.simplefilter("ignore", penci.PenciWarning)
            result = call()
            text, numbers = " ".join(result.summary().split()), result.tidy().to_numpy(float)
    except penci.InputError:
        return REFUSED, None
    except Exception:
        traceback.print_exc(limit=-2)
        return CRASHED, None
    if np.isnan(numbers).any() and not any(reason in text for reason in REASONS):
        return UNEXPLAINED, result
    return HUNG if time.monotonic() - start > _LONGEST else ANSWERED, result


def trial(rng: np.random.Generator) -> list[int]:
    """The outcomes of a fit, of its default intervals and of one other call. -1 is not run."""
    X, y, options = odd_problem(rng)
    outcome, fit = _judge(lambda: penci.fit(X, y, **options))
    other = _CALLS[str(rng.choice(list(_CALLS)[1:]))]
    outcomes = [outcome, -1, -1]
    if fit is not None:
        outcomes[1:] = _judge(lambda: penci.confint(fit))[0], _judge(lambda: other(fit))[0]
    if max(outcomes) > REFUSED:
        print(f"Seed {rng.bit_generator.seed_seq}, {X.shape}: outcomes {outcomes}", file=sys.stderr)
    return outcomes


def run(study: Study) -> None:
    if study.section("Small odd problems"):
        found = study.repeat(trial, PROBLEMS)
        counts = np.bincount(found[found >= 0].astype(int), minlength=5)
        faults = {"tracebacks": CRASHED, "unexplained NaNs": UNEXPLAINED, "hangs": HUNG}
        answered = study.check("share answered", counts[ANSWERED] / counts.sum(), low=0.7)
        verdicts = [study.check(name, counts[code], high=0) for name, code in faults.items()]
        header = ["problems", "calls", "share answered", "refused", *faults]
        study.table(header, [[len(found), counts.sum(), answered, counts[REFUSED], *verdicts]])
