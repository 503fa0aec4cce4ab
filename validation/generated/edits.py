"""Random edits of saved fits, each with its checksum made good again.

Every one must load and predict finite numbers, or be refused with an `InputError`. They are tried
in a process of their own, under limits on memory and time.
"""

import hashlib
import json
import multiprocessing
import re
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import penci
from validation.generated.verdicts import CRASHES, DifferenceError, Verdict, judged, report
from validation.study import Study

COUNT, SECONDS, BYTES = 10_000, 5, 2 * 2**30
_FORMAT_1 = Path(__file__).parents[2] / "tests" / "saved" / "format_1_formulas.jsonl"

_FITS: list[tuple[str, dict[str, Any]]] = [
    ("y ~ ns(x, 3) + g * b + offset(z)", {}),
    ("y ~ bs(x, df=4) + poly(z, 2) + cr(dose, df=3) + cut(x, 3) + I(x - mean(x))", {}),
    (
        "b ~ scale(x) + C(g, contr.sum) + relevel(factor(k), ref='2') + rcs(z, 3)",
        {"family": "binomial"},
    ),
    ("k ~ log(x) + ifelse(z > median(z), g, 'none')", {"family": "negbin", "exposure": "dose"}),
    ("g ~ x + z", {"family": "multinomial"}),
    ("cbind(y, z) ~ x + g", {}),
    ("Surv(dose, b) ~ x + factor(k) + strata(g)", {"family": "cox"}),
]
_VALUES: list[Any] = [
    None,
    True,
    0,
    -1,
    2,
    0.5,
    10**9,
    10**400,
    1e308,
    -1e308,
    5e-324,
    "",
    "x",
    "\ud800",
]
_VALUES += [[], {}, [[]], [None], [0.0] * 5000, {"a": 1}, "a" * 10**5, list(map(str, range(6000)))]
_VALUES += [
    {"$float": "nan"},
    {"$float": "inf"},
    {"$float": 1},
    {"$array": 3},
    {"$pairs": [[[], 1]]},
]
_VALUES += [
    {"$interval": [2, 1, "left"]},
    {"$interval": [0, 1, "left"]},
    {"kind": "array", "columns": 10**9},
]
_VALUES += ["cox", "multinomial", "poisson", "text", "category", "date", "frame", "formula"]
_PIECES = ["9**9**9", "1e999", "10**9", "1:10^9", "NULL", "NA", "-1", "0", "''", "x", "g", "b", "."]
_PIECES += ["(" * 500, "+".join("x" * 600), "*".join(f"I(x+{k})" for k in range(40)), "(x+z+g)^999"]
_PIECES += ["poly(x, 10^6)", "bs(x, df=10^8)", "cut(x, 10^9)", "seq(0, 10^12)", "hashed(g, 10^9)"]
_PIECES += [
    "__import__('os')",
    "x.rank()",
    "[0]*10**9",
    "'a'*10**10",
    "lambda: 0",
    ")",
    "~",
    "`",
    ",",
]


def _table() -> pd.DataFrame:
    """It has the columns that the kept files of format 1 read."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(json.loads(_FORMAT_1.read_text(encoding="utf-8").partition("\n")[0]))
    frame = frame.sample(120, replace=True, random_state=rng, ignore_index=True)
    fresh = {"y": rng.normal(size=120), "x": rng.uniform(20, 80, 120), "z": rng.normal(size=120)}
    return frame.assign(
        **fresh,
        dose=rng.lognormal(size=120),
        k=np.arange(120) % 4,
        b=rng.random(120) < 0.5,
        g=rng.choice(["a", "b", "c"], 120),
    )


def _originals(frame: pd.DataFrame) -> list[tuple[str, Any]]:
    """The text of each file, and rows that it can predict."""
    data: list[Any] = [frame[["x", "z"]].to_numpy(), frame[["x", "g"]]]
    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
        warnings.simplefilter("ignore", penci.PenciWarning)
        fits = [(penci.fit(X, frame["y"], lam=0.01), X[:4]) for X in data]
        fits += [(penci.fit(f, frame, lam=0.01, **options), frame[:4]) for f, options in _FITS]
        found, path = [], Path(folder, "fit.json")
        for fit, rows in fits:
            fit.save(path)
            found.append((path.read_text(encoding="utf-8"), rows))
    rows, *old = map(json.loads, _FORMAT_1.read_text(encoding="utf-8").splitlines())
    return found * 4 + [(json.dumps(each["file"]), pd.DataFrame(rows)) for each in old]


def _places(value: Any, most: int = 4) -> Iterator[tuple[Any, Any]]:
    """Each container with each of its keys; but of a long list, only the first few."""
    keys = list(value) if isinstance(value, dict) else range(len(value))[:most]
    for key in keys:
        yield value, key
        if isinstance(value[key], dict | list):
            yield from _places(value[key])


def _edit(rng: np.random.Generator, content: dict[str, Any]) -> str:
    """Change one thing in place, and say what."""

    def one_of(options: Any) -> Any:
        return options[rng.integers(len(options))]

    encoder, places = content.get("encoder"), list(_places(content))
    if isinstance(encoder, dict) and isinstance(encoder.get("formula"), str) and rng.random() < 0.3:
        tokens, piece = re.findall(r"[\w.]+|.", encoder["formula"]) or [""], one_of(_PIECES)
        at = rng.integers(len(tokens))
        tokens[at] = one_of([piece, "", f"{tokens[at]} + {piece}", f"I({tokens[at]} + {piece})"])
        encoder["formula"] = "".join(tokens)
        if rng.random() < 0.5:  # so that more depends on the formula's own checks
            encoder["probe"] = None
        return f"formula = {encoder['formula'][:100]!a}"
    (holder, key), (other, its_key) = one_of(places), one_of(places)
    if (kind := one_of(["set", "set", "set", "copy", "scale", "repeat", "delete"])) == "delete":
        del holder[key]
        return f"delete {key!a}"
    value = {"set": one_of(_VALUES), "copy": other[its_key]}.get(kind, holder[key])
    if kind in ("scale", "repeat") and type(value) in (float, list):
        value = value * (one_of([-1, 0, 1e-300, 1e300]) if type(value) is float else 2)
    holder[key] = json.loads(json.dumps(value))
    return f"{key!a} = {ascii(value)[:60]}"


def _check(path: Path, rows: Any) -> None:
    fit = penci.load(path)
    fit.summary(), fit.tidy(), fit.to_markdown(), fit._repr_html_(), fit.selected
    for kind in ("link", "mean"):
        if not np.isfinite(predicted := fit.predict(rows, kind=kind)).all():  # type: ignore[arg-type]
            raise DifferenceError(f"it predicts {predicted}")


def _work(pipe: Connection, seed: int, numbers: range) -> None:
    import resource

    originals = _originals(_table())
    resource.setrlimit(resource.RLIMIT_AS, (BYTES, BYTES))
    with tempfile.TemporaryDirectory() as folder:
        for number in numbers:
            rng, path = np.random.default_rng([seed, number]), Path(folder, "fit.json")
            text, rows = originals[rng.integers(len(originals))]
            whole = json.loads(text)
            edits = [_edit(rng, whole["fit"]) for _ in range(rng.choice([1, 1, 1, 2, 3]))]
            whole["sha256"] = hashlib.sha256(
                json.dumps(whole["fit"], sort_keys=True).encode()
            ).hexdigest()
            path.write_text(json.dumps(whole), encoding="utf-8")
            pipe.send(case := f"({seed}, {number}) {'; '.join(edits)}")
            pipe.send(judged(case, partial(_check, path, rows)))


def verdicts(seed: int, count: int) -> list[Verdict]:
    """A process that hangs or dies is replaced, and its edit counts as a traceback."""
    found, context = list[Verdict](), multiprocessing.get_context("spawn")
    while len(found) < count:
        ours, theirs = context.Pipe()
        worker = context.Process(target=_work, args=(theirs, seed, range(len(found), count)))
        worker.start()
        theirs.close()
        while len(found) < count:
            case = ours.recv()
            try:
                if not ours.poll(SECONDS):
                    raise EOFError
                found.append(ours.recv())
            except EOFError:
                found.append(Verdict(CRASHES, case, f"no answer within {SECONDS} s"))
                break
        worker.kill()
        worker.join()
    return found


def run(study: Study) -> None:
    if study.section("Edited saved fits"):
        count = 50 if study.quick else study.most_runs or COUNT
        report(study, verdicts(study.seed, count), most_refused=None)
