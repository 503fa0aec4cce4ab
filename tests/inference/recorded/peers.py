"""The problems on which the published forms are compared, and what their peers give for them.

Run this file with hidimstat installed, and R's hdm, to record `peers.json` again. Either may be
absent, and then its part stays as it is.
"""

import json
import shutil
import subprocess
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import numpy as np

RECORDING = Path(__file__).with_suffix(".json")
#: Rows, columns and the correlation of neighbours.
PROBLEMS = {"wide": (60, 90, 0.5), "correlated": (100, 150, 0.8), "tall": (200, 25, 0.3)}
TERMS, LAM, NODEWISE_LAM, KEPT = [0, 1, 2, 7, 20], 0.12, 0.2, 11

_HDM = """
data <- as.matrix(read.table(file("stdin")))
y <- data[, 1]; x <- data[, -1]
for (j in c(%s) + 1) {
  found <- hdm::rlassoEffect(x[, -j], y, x[, j], I3 = seq_len(ncol(x))[-j] == %d + 1)
  cat(format(c(found$alpha, found$se), digits = 15), fill = TRUE)
}
cat(as.character(packageVersion("hdm")))
"""


def draw(name):
    """Standardized columns, and noise that grows with the first."""
    n, p, rho = PROBLEMS[name]
    rng, lags = np.random.default_rng(n), np.abs(np.subtract.outer(np.arange(p), np.arange(p)))
    X = rng.normal(size=(n, p)) @ np.linalg.cholesky(rho**lags).T
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    return X, X[:, [0, 1, 4, 9]] @ [1.0, -0.6, 1.5, 0.8] + rng.normal(0, np.hypot(0.7, X[:, 0] / 2))


def by_hidimstat(X, y):
    from hidimstat import DesparsifiedLasso
    from sklearn.linear_model import Lasso, LassoCV

    exact = {"tol": 1e-13, "max_iter": 10**6, "fit_intercept": False}
    model = DesparsifiedLasso(
        LassoCV(alphas=[LAM], **exact),
        model_x=Lasso(NODEWISE_LAM, **exact),
        preconfigure_model_x_path=False,
    )
    model.fit(X, y).importance(X, y)
    ends = model.importances_, model.confidence_bound_min_, model.confidence_bound_max_
    table = np.column_stack(ends)[TERMS].tolist()
    return {"version": version("hidimstat"), "sigma": float(model.sigma_hat_), "table": table}


def by_hdm(X, y):
    rows = "\n".join(" ".join(map(repr, row)) for row in np.column_stack([y, X]).tolist())
    command = ["Rscript", "-e", _HDM % (", ".join(map(str, TERMS)), KEPT)]
    found = subprocess.run(command, input=rows, capture_output=True, text=True, check=True)
    *lines, release = found.stdout.splitlines()
    return {"version": release, "table": [list(map(float, line.split())) for line in lines]}


if __name__ == "__main__":
    recorded = json.loads(RECORDING.read_text(encoding="utf-8")) if RECORDING.exists() else {}
    has_hdm = shutil.which("Rscript") and not subprocess.call(["Rscript", "-e", "library(hdm)"])
    for peer, run, is_here in (
        ("hidimstat", by_hidimstat, find_spec("hidimstat")),
        ("hdm", by_hdm, has_hdm),
    ):
        if is_here:
            recorded[peer] = {name: run(*draw(name)) for name in PROBLEMS}
    RECORDING.write_text(json.dumps(recorded, indent=1) + "\n", encoding="utf-8")
