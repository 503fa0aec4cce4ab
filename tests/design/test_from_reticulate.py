"""What R leaves in data that reach penci with no conversion, and sparse matrices with names."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import penci

NA = -(2**31)
REFUSED = r"\(row 3\): -2147483648 is what R's integer NA becomes"


@pytest.fixture
def frame(rng):
    frame = pd.DataFrame(rng.poisson(3, (60, 3)) + 1, columns=["a", "k", "y"])
    return frame.assign(y=frame["y"] + frame["k"])


def spoiled(frame, name, dtype="int64"):
    return frame.assign(**{name: frame[name].mask(frame.index == 3, NA).astype(dtype)})


@pytest.mark.parametrize("dtype", ["int32", "int64", "Int64", "float32", float, object, "category"])
def test_integer_na_is_refused_in_a_column_of_any_type(frame, dtype):
    bad = spoiled(frame, "k", dtype)
    for X, y in (("y ~ a + k", bad), ("y ~ factor(k)", bad), (bad[["a", "k"]], bad["y"])):
        with pytest.raises(penci.InputError, match="column 'k' .*" + REFUSED):
            penci.fit(X, y)
    penci.fit("y ~ a", bad)


@pytest.mark.parametrize("form", [np.int32, np.float32, np.float64, sparse.csr_array])
@pytest.mark.parametrize("weight", [None, 1e-30, 1e30])
def test_integer_na_is_refused_in_a_matrix_whatever_its_weight(frame, form, weight):
    X, bad = (form(table[["a", "k"]].to_numpy()) for table in (frame, spoiled(frame, "k")))
    weights = None if weight is None else np.where(frame.index == 3, weight, 1.5)
    with pytest.raises(penci.InputError, match="column 'x1' .*" + REFUSED):
        penci.fit(bad, frame["y"], weights=weights)
    with pytest.raises(penci.InputError, match="column 'x1' .*" + REFUSED):
        penci.fit(X, frame["y"]).predict(bad)


@pytest.mark.parametrize("formula", ["y ~ I(k > 2)", "I(k > 3) ~ a", "y ~ a + cluster(k)"])
def test_no_term_hides_integer_na(frame, formula):
    with pytest.raises(penci.InputError, match=REFUSED):
        penci.fit(formula, spoiled(frame, "k"), missing="drop")


@pytest.mark.parametrize("argument", ["y", "weights", "offset", "exposure", "cluster"])
def test_integer_na_is_refused_in_a_vector(frame, argument):
    given = {"y": frame["y"], argument: spoiled(frame, "k")["k"].tolist()}
    with pytest.raises(penci.InputError, match=REFUSED):
        penci.fit(frame[["a"]], family="poisson", **given)


def test_integer_na_is_refused_after_the_fit(frame):
    fit, bad = penci.fit("y ~ I(k > 3)", frame, offset="a"), spoiled(frame, "k")
    for call in (
        lambda: fit.predict(bad),
        lambda: fit.predict(frame, offset=bad["k"]),
        lambda: penci.confint(fit, cluster=bad["k"]),
    ):
        with pytest.raises(penci.InputError, match=REFUSED):
            call()


def test_other_large_numbers_are_numbers(frame):
    shifted = frame.assign(k=frame["k"] * 2 + (NA - 7))  # odd, and on both sides of it
    slopes = [penci.fit(t[["a", "k"]], t["y"], lam=0).coef["k"] for t in (frame, shifted)]
    assert slopes[1] == pytest.approx(slopes[0] / 2, rel=1e-5)


def test_a_whole_float_is_a_count(frame):
    X, y = frame[["a", "k"]], frame["y"]
    ranked = [penci.screen(X, y, size=size).tidy() for size in (1, 1.0)]
    pd.testing.assert_frame_equal(*ranked)
    for size in (1.5, np.nan, np.inf, True, "1"):
        with pytest.raises(penci.InputError, match="size must be a whole number"):
            penci.screen(X, y, size=size)


def test_a_float_is_no_position(frame):
    """One that came from R would count from 1."""
    with pytest.raises(penci.InputError, match="names or positions"):
        penci.fit(frame[["a", "k"]], frame["y"], keep=1.0)


@pytest.mark.parametrize("fill", [0.0, 1.0])
def test_a_frame_of_sparse_columns_is_a_sparse_matrix_with_names(rng, tmp_path, fill):
    dense = pd.DataFrame(rng.poisson(0.5, (80, 4)) * 1.0, columns=list("abcd"))
    y, extras = (
        dense["b"] + rng.normal(size=80),
        {"w": rng.uniform(1, 2, 80), "id": np.r_[:80] // 2},
    )
    dense.iloc[5, 2] = np.nan
    stored = dense.astype(pd.SparseDtype(float, fill)).assign(**extras)
    options = {"weights": "w", "cluster": "id", "keep": "a", "lam": "cv"}
    with pytest.raises(penci.InputError, match=r"\bc\b.* has 1 missing value \(row 5\)"):
        penci.fit(stored, y, **options)
    fit, plain = (
        penci.fit(X, y, missing="drop", **options) for X in (stored, dense.assign(**extras))
    )
    assert sparse.issparse(fit._model.design.X) == (fill == 0)
    for result in (penci.confint, lambda fit: penci.effects(fit, "b")):
        pd.testing.assert_frame_equal(result(fit).tidy(), result(plain).tidy(), rtol=1e-6)
    fit.save(tmp_path / "fit.json")
    new = stored.iloc[:5, ::-1]
    np.testing.assert_allclose(penci.load(tmp_path / "fit.json").predict(new), plain.predict(new))
