"""Data for trying penci out. All but `diabetes` are simulated, so their true effects are known."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from penci._errors import check_count

__all__ = ["diabetes", "genes", "trial"]


def diabetes() -> pd.DataFrame:
    """The 442 patients of Efron et al. (2004), as scikit-learn ships them.

    Ten baseline measurements, and the disease's `progression` a year later.

    Examples:
        >>> import penci
        >>> penci.datasets.diabetes().shape
        (442, 11)
    """
    # Importing scikit-learn takes longer than all the rest of the demo, so its files are read.
    spec = find_spec("sklearn")
    folder = Path(spec.origin if spec and spec.origin else "").parent / "datasets" / "data"
    try:
        X, y = (np.loadtxt(folder / f"diabetes_{part}.csv.gz") for part in ("data_raw", "target"))
    except OSError:
        from sklearn.datasets import load_diabetes

        X, y = load_diabetes(return_X_y=True, scaled=False)
    names = ["age", "sex", "bmi", "bp", "s1", "s2", "s3", "s4", "s5", "s6"]
    return pd.DataFrame(X, columns=names).assign(progression=y)


def trial(n: int = 600, seed: int = 0) -> pd.DataFrame:
    """A simulated clinical trial, with a response of each kind.

    The log hazard of death rises by 0.03 for each year of `age`, and by 0.5 and 1 at stages II and
    III. Being `treated` lowers it by 0.5. `site` shifts the baseline hazard, and `bmi` and `sex`
    do nothing. Patients were followed for `months`, until they `died` or left. They made
    `visits` to hospital at a rate that rises by 0.4 on the log scale at each stage and falls by 0.3
    with treatment, and their tumour's `response` was complete, partial or none.

    Examples:
        >>> import penci
        >>> list(penci.datasets.trial())[:4]
        ['treated', 'age', 'sex', 'bmi']
    """
    n, rng = check_count("n", n), np.random.default_rng(check_count("seed", seed, 0))
    treated, stage, site = rng.integers(2, size=n), rng.integers(3, size=n), rng.integers(4, size=n)
    age = np.round(rng.normal(62, 10, n))
    risk = 0.03 * (age - 62) + 0.5 * stage - 0.5 * treated + 0.15 * site
    death, departure = 60 * rng.weibull(1.3, n) * np.exp(-risk / 1.3), rng.uniform(12, 60, n)
    months = np.maximum(np.round(np.minimum(death, departure), 1), 0.1)
    odds = np.array([0 * age, 0.5 * treated - 0.3 * stage + 0.2, treated - 0.7 * stage])
    columns = {
        "treated": treated,
        "age": age,
        "sex": rng.choice(["female", "male"], n),
        "bmi": np.round(rng.normal(26, 4, n), 1),
        "stage": np.array(["I", "II", "III"])[stage],
        "site": np.array(list("ABCD"))[site],
        "months": months,
        "died": (death <= departure).astype(int),
        "visits": rng.poisson(rng.gamma(2, 0.05 * months * np.exp(0.4 * stage - 0.3 * treated))),
        "response": pd.Categorical.from_codes(
            np.argmax(odds + rng.gumbel(size=odds.shape), axis=0), ["none", "partial", "complete"]
        ),
    }
    return pd.DataFrame(columns)


def genes(n: int = 150, p: int = 1000, seed: int = 0) -> pd.DataFrame:
    """Simulated expression of `p` genes, in pathways of five correlated by 0.95, 0.7 or 0.3.

    The response `growth` rises by 0.6 with each of `g0`, `g25` and `g50`, and by nothing else.

    Examples:
        >>> import penci
        >>> penci.datasets.genes().shape
        (150, 1001)
    """
    n, p, seed = check_count("n", n), check_count("p", p), check_count("seed", seed, 0)
    rng, pathway = np.random.default_rng(seed), np.arange(p) // 5
    shared = np.array([0.95, 0.7, 0.3])[pathway % 3]
    X = np.sqrt(shared) * rng.normal(size=(n, pathway[-1] + 1))[:, pathway]
    X += np.sqrt(1 - shared) * rng.normal(size=(n, p))
    growth = 0.6 * X[:, :51:25].sum(axis=1) + rng.normal(size=n)
    return pd.DataFrame(X).add_prefix("g").assign(growth=growth)
