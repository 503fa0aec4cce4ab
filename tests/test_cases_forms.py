"""The same data in another form, or with an option in place of a step, give the same result."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

from tests.test_cases import answered_or_refused
from tests.test_cases_calls import CALLS, SCREENS, assert_same, every, example

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


FORMS = {
    "csc": sparse.csc_array,
    "csr": sparse.csr_matrix,
    "float32": lambda X: X.astype(np.float32),
    "integer": lambda X: X.astype(np.int16),
    "read-only": read_only,
    "fortran": np.asfortranarray,
    "polars": pl.DataFrame,
    "nullable": lambda X: pd.DataFrame(X).astype("Int64"),
}


@every()
def test_storage_does_not_matter(name):
    X, y = example()
    X = np.round(2 * X.to_numpy())
    expected = CALLS[name](X, y.to_numpy())
    # Other forms become one of these two before any method sees them.
    for form in FORMS if name in ("fit", "screen-sis") else ["csc"]:
        assert_same(CALLS[name](FORMS[form](X), read_only(y.to_numpy())), expected)


@every()
def test_a_formula_with_dropped_rows_equals_the_complete_rows(name):
    X, y = example()
    frame = X.assign(y=y, w=np.linspace(1, 2, 60), known=np.sin(np.arange(60)))
    gaps = frame.iloc[:4].mask(np.eye(7, dtype=bool)[[0, 4, 5, 6]])
    padded = pd.concat([frame, gaps], ignore_index=True)
    result = CALLS[name]("y ~ .", padded, weights="w", offset="known", missing="drop")
    assert_same(result, CALLS[name](X, y, weights=5 * frame["w"], offset=frame["known"]))


@every(but=("mean-set", "validate"))  # R² is of the whole response
def test_a_gaussian_offset_is_subtracted_from_the_response(name):
    X, y = example()
    offset = np.sin(np.arange(60))
    assert_same(CALLS[name](X, y + offset, offset=offset), CALLS[name](X, y))


@every()
def test_no_intercept(name):
    X, y = example()
    result = CALLS[name](X, y, intercept=False)
    assert "Intercept" not in result.summary()
    assert_same(CALLS[name]("y ~ . - 1", X.assign(y=y)), result)


@every()
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_other_families_with_a_kept_column(name, family):
    X, y = example(family, n=100)
    result = answered_or_refused(name, X, y, family=family, keep="c", offset=X["d"] ** 2 / 10)
    assert result is not None or not name.startswith(("fit", "path", "split", "bands", "joint"))


@every(but=(*SCREENS, "split"))
def test_fixed_coefficients(name):
    X, y = example()
    result = answered_or_refused(name, X, y, keep="b", keep_coef=[-0.8])
    if name.startswith("fit"):
        assert result.coef["b"] == pytest.approx(-0.8)
        rest = CALLS[name](X.drop(columns="b"), y + 0.8 * X["b"], own={"lam": result.lam})
        if name != "fit-adaptive":  # its first stage uses every column
            np.testing.assert_allclose(result.coef.drop("b"), rest.coef, atol=1e-6)


@every()
def test_more_columns_than_rows(name):
    answered_or_refused(name, *example(n=20, p=24), keep=["g0"])
