"""The other programs, each at its default accuracy. R's are timed inside R.

Each gives its seconds and, for a path, its last intercept and coefficients. An absent one raises
`Absent`. adelie runs from the interpreter that PENCI_ADELIE_PYTHON names.
"""

import os
import shutil
import subprocess
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

import penci
from penci._interface import Array
from validation.speed.timing import clocked

Timed = tuple[float, Array | None]


class Absent(Exception):
    """The peer is not installed."""


def imported(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise Absent from None


def in_r(
    package: str, parameters: str, call: str, *arguments: Any, last: str = "0", setup: str = ""
) -> Timed:
    """Time `call`, many times if it is quick. `last` takes the coefficients from its result."""
    from r_bridge import RUnavailableError, session

    source = f"""function({parameters}) {{
        {setup}
        times <- c()
        while ((length(times) < 3 && sum(times) < 2) || sum(times) < 0.2) {{
            start <- Sys.time()
            result <- suppressWarnings({call})
            times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
        }}
        list(seconds = median(times), last = as.numeric({last}))
    }}"""
    try:
        found = session.run(source, *arguments, needs=package)
    except RUnavailableError:
        raise Absent from None
    return float(found["seconds"][0]), found["last"] if last != "0" else None


def _r_response(y: Any) -> tuple[Array, str]:
    """y as an array, and the R code that makes it what glmnet takes."""
    if isinstance(y, penci.Surv):
        return np.column_stack([y.time, y.event]), "y <- survival::Surv(y[, 1], y[, 2])"
    return y, ""


def glmnet(X: Array, y: Any, family: str, lams: Array, lower: float = -np.inf) -> Timed:
    (y, setup), call = (
        _r_response(y),
        "glmnet::glmnet(x, y, family, lambda = lams, lower.limits = lower)",
    )
    at = "[, length(result$lambda)]"
    last = f"c(if (is.null(result$a0)) 0 else tail(result$a0, 1), result$beta{at})"
    if family == "multinomial":
        last = "0"
    return in_r(
        "glmnet",
        "x, y, family, lams, lower",
        call,
        X,
        y,
        family,
        lams,
        lower,
        last=last,
        setup=setup,
    )


def adelie(X: Array, y: Any, family: str, lams: Array, folds: int = 0) -> Timed:
    """A path, or with `folds` a cross-validation, on columns that are standardized beforehand.

    It runs on one thread or all, whichever is faster.
    """
    if not (python := os.environ.get("PENCI_ADELIE_PYTHON")):
        raise Absent
    mean, scale, results = X.mean(axis=0), X.std(axis=0), []
    with tempfile.TemporaryDirectory() as folder:
        problem, answer = Path(folder, "problem.npz"), Path(folder, "answer.npz")
        np.savez(problem, X=(X - mean) / scale, y=_r_response(y)[0], family=family, lams=lams)
        for threads in {1, os.cpu_count() or 1}:
            script = Path(__file__).with_name("adelie_peer.py")
            subprocess.run(
                [python, "-I", script, problem, answer, str(threads), str(folds)], check=True
            )
            with np.load(answer) as found:
                results.append((float(found["seconds"]), found["last"]))
    seconds, last = min(results, key=lambda result: result[0])
    if folds:
        return seconds, None
    return seconds, np.append(last[0] - last[1:] / scale @ mean, last[1:] / scale)


def ncvreg(X: Array, y: Array, penalty: str, lams: Array) -> Timed:
    call = """ncvreg::ncvreg(x, y, penalty = penalty, lambda = lams,
        max.iter = 1e6, convex = FALSE, returnX = FALSE)"""
    return in_r(
        "ncvreg",
        "x, y, penalty, lams",
        call,
        X,
        y,
        penalty.upper(),
        lams,
        last="result$beta[, ncol(result$beta)]",
    )


def cv_glmnet(X: Array, y: Any, family: str, lams: Array | None, folds: Array) -> Timed:
    (y, setup), call = (
        _r_response(y),
        "glmnet::cv.glmnet(x, y, family = family, lambda = lams, foldid = folds)",
    )
    return in_r(
        "glmnet",
        "x, y, family, lams, folds",
        call,
        X,
        y,
        family,
        lams,
        folds + 1.0,
        setup=setup,
    )


def hdi(X: Array, y: Array) -> Timed:
    return in_r(
        "hdi",
        "x, y",
        "confint(hdi::lasso.proj(x, y))",
        X,
        y,
        setup="suppressMessages(library(hdi))",
    )


def sihr(X: Array, y: Array, new: Array) -> Timed:
    """One interval for a probability. It may have an R of its own, which PENCI_RSCRIPT names."""
    source = """if (!requireNamespace("SIHR", quietly = TRUE)) quit(status = 3)
        d <- as.matrix(read.table(commandArgs(TRUE)))
        cat(system.time(SIHR::ci(SIHR::LF(d[-1, -1], d[-1, 1], d[1, -1], "logistic")))[3])"""
    if not (program := shutil.which(os.environ.get("PENCI_RSCRIPT", "Rscript"))):
        raise Absent
    with tempfile.TemporaryDirectory() as folder:
        script, data = Path(folder, "peer.R"), Path(folder, "data.txt")
        script.write_text(source)
        np.savetxt(data, np.column_stack([np.append(0, y), np.vstack([new, X])]))
        done = subprocess.run([program, script, data], capture_output=True, text=True, check=False)
    if done.returncode == 3:
        raise Absent
    done.check_returncode()
    return float(done.stdout.split()[-1]), None


def skein(X: Array, y: Array) -> Timed:
    debiased = imported("skein_glm").debiased_lasso
    return clocked(lambda: debiased(X, y))[0], None


def isis(X: Array, y: Array, family: str) -> Timed:
    call = "do.call(SIS::SIS, c(alist(x, y, family), serial))"
    setup = 'serial <- if ("parallel" %in% names(formals(SIS::SIS))) list(parallel = FALSE)'
    return in_r("SIS", "x, y, family", call, X, y, family, setup=setup)


def dcor(X: Array, y: Array) -> Timed:
    module, columns = imported("dcor"), np.ascontiguousarray(X.T)
    responses = np.tile(y, (len(columns), 1))
    module.rowwise(module.distance_correlation, columns[:2], responses[:2])
    return clocked(lambda: module.rowwise(module.distance_correlation, columns, responses))[0], None


def metropolis(X: Array, coef: Array, subgradient: Array, lam: float, sweeps: int) -> Timed:
    call = """EAinference::MHLS(X = x, PE = b, sig2 = 1, lbd = lam, B0 = b, S0 = s,
        tau = rep(0.1, ncol(x)), niter = sweeps, burnin = 0, PEtype = "coeff")"""
    return in_r(
        "EAinference", "x, b, s, lam, sweeps", call, X, coef, subgradient, lam, float(sweeps)
    )
