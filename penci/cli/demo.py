"""The demo's data."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

_COLUMNS = ["age", "sex", "bmi", "bp", "s1", "s2", "s3", "s4", "s5", "s6"]


def diabetes() -> tuple[pd.DataFrame, pd.Series]:
    """scikit-learn's diabetes data, unscaled.

    Its files are read directly where they can be found, because importing scikit-learn takes
    longer than all the rest of the demo.
    """
    spec = find_spec("sklearn")
    folder = Path(spec.origin if spec and spec.origin else "").parent / "datasets" / "data"
    try:
        X, y = (np.loadtxt(folder / f"diabetes_{part}.csv.gz") for part in ("data_raw", "target"))
    except OSError:
        from sklearn.datasets import load_diabetes

        X, y = load_diabetes(return_X_y=True, scaled=False)
    return pd.DataFrame(X, columns=_COLUMNS), pd.Series(y, name="progression")
