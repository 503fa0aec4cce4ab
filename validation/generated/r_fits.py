"""Generated R fits through `from_r`: each is reproduced, or refused with a remedy that works.

Each starts with the fit, X and y alone. When it is refused, what the message says is done, and
nothing more. The result is compared with R's coefficients and predictions, once from the live
object and once from its rds file.
"""

import re
import tempfile
import warnings
from ast import literal_eval
from collections import Counter
from copy import deepcopy
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import penci
import r_bridge
from r_bridge import RError, RUnavailableError, RWarning, session
from r_bridge.data import native
from validation.generated.r_calls import Script, draw
from validation.generated.verdicts import (
    AGREES,
    NO_ANSWER,
    DifferenceError,
    Verdict,
    judged,
    report,
    require_close,
)
from validation.study import Study

COUNT = 300
_ORACLE = Path(__file__).with_suffix(".R").read_text(encoding="utf-8")
#: Against R solved again to full accuracy; and against its own fit, which stops short and
#: interpolates.
_EXACT, _OWN = 1e-4, 0.05
#: What an error may ask for, and the argument that R had it as.
_ASKED = {
    "weights": "weights",
    "offset": "offset",
    "penalty_factor": "penalty.factor",
    "lower": "lower.limits",
    "upper": "upper.limits",
    "standardize": "standardize",
    "intercept": "intercept",
}


class _Run:
    """A script that R has run, with its files in `folder`."""

    def __init__(self, script: Script, folder: Path) -> None:
        self.script, self.folder = script, folder
        data = script.size, script.seed, script.omitted
        settings = *data, script.lam or "default", script.share, str(folder)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RWarning)
            live, found = session.run(_ORACLE, str(script), script.package, *settings, raw=True)
        self.live = dict(zip(("fit", "x", "y", "prepared"), live, strict=True))
        self.found = session.run("identity", found)

    def argument(self, name: str) -> Any:
        values = (self.found["given"] or {}).get(name)
        return values.item() if values is not None and values.size == 1 else values

    def inputs(self, route: str) -> dict[str, Any]:
        """Beside a file, the data are files too, or as a program that converts them has them."""
        files = {name: self.folder / f"{name}.rds" for name in self.live}
        if route == "live" or self.script.seed % 2:
            return dict(self.live if route == "live" else files)
        return {name: native(part) for name, part in self.live.items()} | {"fit": str(files["fit"])}

    def options_for(self, message: str) -> dict[str, Any]:
        """The options that an error asks for, with the values that R had."""
        found = {name: self.argument(its) for name, its in _ASKED.items() if f" {name}=" in message}
        if "penci.ElasticNet(alpha)" in message:
            alpha = self.argument("alpha")
            found["penalty"] = penci.ElasticNet(alpha) if alpha else "ridge"
        if (named := re.search(r"penci\.(\w+)\(gamma=", message)) and self.argument("gamma"):
            found["penalty"] = getattr(penci, named[1])(gamma=self.argument("gamma"))
        if " relax=" in message:
            found["relax"] = self.script.share
        if " strata," in message and self.found["strata"] is not None:
            found["strata"] = self.found["strata"]
        return found


def _rewritten(script: Script, message: str) -> Script | None:
    """The script with the change that an error asks for, if that is a change."""
    if rows := re.search(r"fit again in R without rows ([\d, ]+)", message):
        return None if script.omitted else replace(script, omitted=literal_eval(rows[1] + ","))
    if not (asked := re.search(r'fit again in R with ([\w.]+) = ([\w."-]*[\w"])', message)):
        return None
    (name, value), changed = asked.groups(), deepcopy(script)
    if name == "link":
        family = script.variables.get("my.family", script.arguments["family"])
        name, value = "family", re.sub(r"link = '\w+'", f"link = {value}", family)
    changed.arguments[name] = value
    if first := re.search(r"after (glmnet.control\(.*\))", message):
        changed.variables["limits"] = first[1]
    return None if changed == script else changed


def _compare(fit: penci.Fit, run: _Run, X: Any) -> None:
    found, X = run.found, native(X)
    spread = np.asarray(X.toarray() if sparse.issparse(X) else X, dtype=float).std(axis=0, ddof=1)
    effects, expected = np.reshape(fit.coef, (spread.size, -1)) * spread[:, None], found["effects"]
    if fit.family == "multinomial":
        effects, expected = (
            each - each.mean(axis=1, keepdims=True) for each in (effects, expected)
        )
    kind = "link" if fit.family == "cox" else "mean"
    predicted = fit.predict(X, kind=kind, offset=run.argument("offset"))  # type: ignore[arg-type]
    # A 1 beside the values keeps the tolerance from shrinking with a fit that is nearly null.
    for what, ours, theirs, tolerance in (
        ("a standardized coefficient", effects, expected, _EXACT),
        ("a prediction", predicted, found["exact"], _EXACT),
        ("a prediction of R's own fit", predicted, found["own"], _OWN),
    ):
        require_close(what, np.append(ours, 1.0), np.append(theirs, 1.0), tolerance)
    names = session.run("colnames", run.live["x"]) if sparse.issparse(X) else None
    if names and list(fit.coef.index) != names:
        raise DifferenceError(f"the columns are named {list(fit.coef.index)[:3]}")


def _adopt(run: _Run, route: str, remedies: list[str]) -> Script | None:
    """Follow the errors to a fit that is R's; or to the script that they ask for instead."""
    inputs, lam = run.inputs(route), run.script.lam
    options: dict[str, Any] = {"lam": run.found["lambda"] if lam in ("on", "between") else lam}
    while True:
        try:
            fit = r_bridge.from_r(inputs["fit"], inputs["x"], inputs["y"], n_jobs=1, **options)
        except penci.InputError as error:
            message = str(error)
        else:
            _compare(fit, run, inputs["x"])
            return None
        if asked := {k: v for k, v in run.options_for(message).items() if k not in options}:
            options |= asked
            remedies.append("pass what the object does not keep")
        elif "predict(fit$preProcess, x)" in message and inputs["x"] is not inputs["prepared"]:
            inputs["x"] = inputs["prepared"]
            remedies.append("pass the columns that caret made")
        elif (script := _rewritten(run.script, message)) is not None:
            remedies.append(re.sub(r"rows .*", "some rows", message[message.index("fit again") :]))
            return script
        else:
            raise DifferenceError(f"no remedy works for: {message}")


def _check(run: _Run, remedies: list[str]) -> None:
    script = _adopt(run, "live", remedies)
    if _adopt(run, "file", []) != script:
        raise DifferenceError("the live object and its file need different remedies")
    if script is not None:
        _check(_Run(script, run.folder), remedies)


def verdict(seed: int, number: int) -> Verdict:
    """One case. If it agrees, the detail has a line for each remedy that it needed."""
    with tempfile.TemporaryDirectory() as folder:
        for attempt in count():
            script = draw(np.random.default_rng([seed, number, attempt]))
            case = f"r_fits.verdict({seed}, {number}): {script.size} {script.lam}: {script}"
            try:
                session.require(script.package)
                run = _Run(script, Path(folder))
                break
            except RUnavailableError as error:
                return Verdict(NO_ANSWER, case, str(error))
            except RError:  # R itself takes no such call, so another is drawn
                if attempt == 10:
                    raise
        remedies = list[str]()
        found = judged(case, lambda: _check(run, remedies))
    return (
        found._replace(detail="\n".join(dict.fromkeys(remedies))) if found.end == AGREES else found
    )


def run(study: Study) -> None:
    if not (study.section("Generated R fits") and study.has_r("glmnet")):
        return
    cases = range(20 if study.quick else min(COUNT, study.most_runs or COUNT))
    verdicts = [verdict(study.seed, number) for number in cases]
    report(study, verdicts, most_refused=None)
    agreed = [each.detail.splitlines() or ["none"] for each in verdicts if each.end == AGREES]
    study.table(
        ["remedy", "fits"], Counter(line for lines in agreed for line in lines).most_common()
    )
