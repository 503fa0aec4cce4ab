"""Degenerate data that trips similar tools, through every public call that it reaches."""

import os
import shutil
import subprocess
import sys
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm

import penci
from tests.test_cases_calls import (
    CALLS,
    INTERVALS,
    ON_FIT,
    SCREENS,
    assert_presentable,
    every,
    example,
    numbers,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

GAUSSIAN_ONLY = (
    "model-bootstrap",
    "sample-mh",
    "sample-gibbs",
    "tail",
    "signs",
    "mean",
)

GLM_FAMILIES = {
    "gaussian": sm.families.Gaussian(),
    "binomial": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
}


@contextmanager
def doubts():
    """The messages of penci's warnings. Any other warning is an error."""
    said = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", penci.PenciWarning)
        yield said
    said += [str(warning.message) for warning in caught]


def answered_or_refused(name, X, y, **options):
    """The result, which repeats its warnings; or None if it is refused with a reason."""
    try:
        with doubts() as said:
            result = CALLS[name](X, y, **options)
    except penci.InputError:
        return None
    assert_presentable(result)
    summary = " ".join(result.summary().split())
    # Warnings about the data belong to every result. Those about a fit belong to the fit.
    assert name in ON_FIT or all(message in summary for message in said)
    return result


@every()
def test_a_constant_column_is_named_and_changes_nothing(name):
    X, y = example()
    weights = np.linspace(1, 2, len(y))
    padded = X.assign(flat=np.where(np.arange(len(y)) % 2, 0.1 + 0.2, 0.3))[[*"ab", "flat", *"cd"]]
    with pytest.warns(penci.PenciWarning, match="Constant.*flat"):
        result = CALLS[name](padded, y, weights=weights)
    assert "flat" in result.summary()
    table, expected = result.tidy(), CALLS[name](X, y, weights=weights).tidy()
    if "term" in table.index.names:
        listed = list(table.index.unique("term").drop("Intercept", errors="ignore"))
        if name in SCREENS:
            assert listed[-1] == "flat"
        elif not name.startswith(("selected", "region", "path")):
            assert listed == list(padded)
        table = table[table.index.get_level_values("term") != "flat"]
    if name in INTERVALS and not name.startswith("selected"):
        row = result.tidy().loc["flat"]
        assert row["estimate"] == 0
        assert row[["conf_low", "conf_high"]].isna().all()
    np.testing.assert_allclose(table.to_numpy(float), expected.to_numpy(float), 1e-5, 1e-6)


@pytest.mark.parametrize("family", GLM_FAMILIES)
@pytest.mark.parametrize("penalty", ["lasso", "adaptive"])
def test_a_column_that_is_constant_within_a_fold_is_skipped_quietly(family, penalty):
    X, y = example(family)
    X["rare"] = np.arange(len(y)) == np.argmax(y)
    with doubts() as said:
        fit = penci.fit(X, y, family=family, penalty=penalty, lam=penci.CV(3), n_jobs=1)
    assert not any("Constant" in message for message in said)
    assert np.isfinite(fit.tuning).all(axis=None)


@every()
def test_identical_columns_are_answered_or_refused(name):
    X, y = example()
    result = answered_or_refused(name, X.assign(twin=X["a"]), y)
    assert result is not None or not name.startswith(("fit", "path", "screen", "mean", "split"))


@pytest.mark.parametrize("method", ["exact", "nodewise", "bootstrap"])
def test_identical_columns_are_not_identified(method):
    X, y = example()
    fit = penci.fit(X.assign(twin=X["a"]), y)
    assert fit.coef[["a", "twin"]].sum() == pytest.approx(penci.fit(X, y, lam=fit.lam).coef["a"])
    with pytest.warns(penci.PenciWarning, match="(?i)not identified.*a, twin|a, twin.*not ident"):
        table = penci.confint(fit, method=method).tidy()
    assert not np.isfinite(table.loc[["a", "twin"], "conf_low"]).any()
    assert np.isfinite(table.loc[["b", "c", "d"]]).all(axis=None)


def test_identical_columns_are_not_identified_when_screening_keeps_only_one():
    X, y = example()
    with pytest.warns(penci.PenciWarning, match="Not identified.*a, twin"):
        table = penci.split_confint(X.assign(twin=X["a"]), y, size=2, n_splits=3).tidy()
    assert table.loc[["a", "twin"]].isna().all(axis=None)
    assert table.loc["b", "conf_low"] < -0.9 < table.loc["b", "conf_high"] < np.inf


@every()
def test_one_column(name):
    result = CALLS[name](*example(p=1))
    assert_presentable(result)
    assert not np.isnan(numbers(result)).any()


@every()
def test_nothing_selected(name):
    X, y = example()
    # A response orthogonal to every column enters no model at any lam.
    y = sm.OLS(y, sm.add_constant(X)).fit().resid
    with doubts():
        result = CALLS[name](X, y)
    assert_presentable(result)
    if name.startswith("fit"):
        assert result.selected == []
    if name.startswith(("joint", "tail")):
        assert numbers(result)[0, 0 if name == "tail" else 2] == pytest.approx(1)


def spoil(values, value):
    values = values.astype(float)
    values.iloc[3] = value
    return values


BAD_DATA = {
    "y is constant": lambda X, y: (X, 0 * y + 2, {}),
    "y has 1 infinite value .row 3": lambda X, y: (X, spoil(y, np.inf), {}),
    "'b' has 1 infinite value .row 3": lambda X, y: (X.assign(b=spoil(X["b"], -np.inf)), y, {}),
    'row 3.*missing="drop"': lambda X, y: (X, spoil(y, np.nan), {}),
    "59 rows but X has 60": lambda X, y: (X, y[1:], {}),
    "different pandas index": lambda X, y: (X, y[::-1], {}),
    "weights has a different pandas index": lambda X, y: (X, y, {"weights": y[::-1] ** 2}),
    "did you mean 'age'": lambda X, y: (X.rename(columns={"a": "age"}), y, {"keep": "agee"}),
    "did you mean 'dose'": lambda X, y: ("y ~ a + doze", X.assign(y=y, dose=y**2), {}),
    "only one class|Gaussian": lambda X, y: (X, y < 99, {"family": "binomial"}),
    "negative|Gaussian": lambda X, y: (X, y.round(), {"family": "poisson"}),
}


@every(but=tuple(ON_FIT))
def test_bad_data_is_refused_with_its_cause(name):
    for message, make in BAD_DATA.items():
        X, y, options = make(*example())
        with pytest.raises(penci.InputError, match=message):
            CALLS[name](X, y, **options)


@every()
def test_two_cases_in_one_class(name):
    X, y = example()
    result = answered_or_refused(name, X, y.index.isin([4, 9]), family="binomial")
    assert result is not None or not name.startswith(("fit", "path"))


def test_folds_without_a_case_are_refused_with_the_class_counts():
    X, y = example()
    with pytest.raises(penci.InputError, match="58 of False, 2 of True"):
        penci.fit(X, y.index < 2, family="binomial", lam=penci.CV(y.index // 20))


@every(but=("fit-cv", "fit-adaptive"))
@pytest.mark.parametrize("keep", [(), "a"])
def test_separation_is_never_silent(name, keep):
    X, _ = example()
    result = answered_or_refused(name, X, X["a"] > 0, family="binomial", keep=keep)
    needs_overlap = ("selected-polyhedral",) + ("joint-penalized",) * bool(keep)
    assert (result is None) == name.startswith(GAUSSIAN_ONLY + needs_overlap)
    if result is None or name in SCREENS:
        return
    if keep or name == "model-exact":
        assert "separat" in result.summary().lower()
    if keep and name.startswith("fit"):
        assert result.separated
        assert not result.converged


@pytest.mark.parametrize("name", ["fit", "fit-mcp", "path", "bands"])
def test_the_iteration_limit_warns(name):
    X, y = example("binomial")
    options = {"lam": 0.001} if name.startswith("fit") else {"lams": [0.001]}
    with pytest.warns(penci.PenciWarning, match="did not converge"):
        result = CALLS[name](X, y, family="binomial", max_iter=1, tol=1e-14, **options)
    assert "did not converge" in result.summary()
    assert not np.any(getattr(result, "converged", False))


@pytest.mark.parametrize("family", GLM_FAMILIES)
@pytest.mark.parametrize("lam", ["auto", "cv", "bic", 0.3])
@pytest.mark.parametrize("intercept", [True, False])
def test_factors_of_zero_give_the_unpenalized_fit(family, lam, intercept):
    X, y = example(family)
    given = {"offset": np.linspace(-0.3, 0.3, 60), "weights": np.linspace(1, 2, 60)}
    fit = penci.fit(
        X, y, family=family, lam=lam, penalty_factor=[0] * 4, intercept=intercept, **given
    )
    columns = sm.add_constant(X) if intercept else X
    glm = sm.GLM(y, columns, GLM_FAMILIES[family], given["offset"], var_weights=given["weights"])
    np.testing.assert_allclose(numbers(fit)[:, 0], glm.fit().params, atol=1e-6)
    np.testing.assert_allclose(numbers(penci.confint(fit))[:, 0], glm.fit().params, atol=1e-6)


@every(but=(*SCREENS, "split"))
def test_factors_of_zero_in_every_call(name):
    result = answered_or_refused(name, *example(), penalty_factor=[0] * 4)
    assert (result is None) == (name in ("sample-mh", "sample-gibbs", "tail", "signs"))


@every(["fit", "mean-set", *ON_FIT])
def test_nearly_as_many_active_columns_as_rows(name):
    result = answered_or_refused(name, *example(n=14, p=20), lam=1e-4)
    assert result is not None or name not in (
        "fit",
        "model-nodewise",
        "joint-model",
        "sample-direct",
    )
    if result is not None and name.startswith(("fit", "penalized", "selected-poly", "sample")):
        assert "degrees of freedom" in " ".join(result.summary().split())


@every([*INTERVALS, "bands", "split", "region-model", "region-penalized", "mean-set"])
def test_levels_nest(name):
    X, y = example()
    narrow, wide = (CALLS[name](X, y, own={"level": level}) for level in (0.90, 0.99))
    if name == "mean-set":
        assert narrow.mean_radius < wide.mean_radius
    elif name.startswith("region"):
        points = [narrow.center + step * np.eye(4)[0] for step in np.linspace(0, 2, 40)]
        assert sum(map(narrow.contains, points)) < sum(map(wide.contains, points))
    else:
        narrow, wide = narrow.tidy(), wide.tidy()
        assert (wide["conf_low"] <= narrow["conf_low"]).all()
        assert (wide["conf_high"] >= narrow["conf_high"]).all()
        assert (wide["conf_high"] > narrow["conf_high"]).any()
    with pytest.raises(penci.InputError, match=r"level=0\.95"):
        CALLS[name](X, y, own={"level": 95})


@pytest.mark.parametrize("method", ["zhou2020", "zhou2020-i1", "zhou2020-i2"])
def test_levels_nest_in_the_methods_for_orthogonal_columns(method):
    X, y = example()
    fit = penci.fit(np.linalg.qr(X - X.mean())[0], y, lam=0.2)
    with pytest.warns(penci.PenciWarning, match="credible intervals, without p-values"):
        narrow, wide = (
            penci.confint(fit, target="selected", method=method, level=level).tidy()
            for level in (0.90, 0.99)
        )
    assert (wide["conf_low"] < narrow["conf_low"]).all()
    assert (wide["conf_high"] > narrow["conf_high"]).all()


def test_cross_validation_splits_weights_and_offsets_and_weighs_the_loss():
    from sklearn.linear_model import Lasso

    X, y = example()
    weights, offset, folds = np.linspace(0.2, 3, 60), np.sin(np.arange(60)), np.arange(60) % 3
    fit = penci.fit(X, y, lam=penci.CV(folds), weights=weights, offset=offset, standardize=False)
    for lam, found in fit.tuning["criterion"].iloc[::30].items():
        errors = np.empty(60)
        for held in (folds == fold for fold in range(3)):
            model = Lasso(lam, tol=1e-12).fit(X[~held], (y - offset)[~held], weights[~held])
            errors[held] = (y - offset)[held] - model.predict(X[held])
        assert found == pytest.approx(np.average(errors**2, weights=weights))


@every(SCREENS)
def test_a_ranking_points_to_split_confint(name):
    assert "split_confint" in CALLS[name](*example()).summary()
    assert "split_confint" in penci.screen.__doc__


def test_a_read_only_installation_with_no_home_runs(tmp_path):
    copy = tmp_path / "penci"
    shutil.copytree(Path(penci.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in the place of each cache folder stops even the superuser from writing there.
    for module in copy.rglob("__init__.py"):
        (module.parent / "__pycache__").touch()
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA", "XDG"))}
    script = (
        "import penci, numpy as np; from penci.solver.matrix.moments import column_moments;"
        "import penci.fitting.api, penci.inference.api, penci.screening.api, penci.sampling.api;"
        "print(penci.__file__, column_moments(np.arange(3.0)[:, None], np.ones(3)).mean[0])"
    )
    # Kernels look for a cache as they are imported, so compiling one stands for compiling all.
    run = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        env=kept | {"HOME": str(copy / "__pycache__" / "home")},
        check=False,
    )
    assert run.stdout.split() == [str(copy / "__init__.py"), "1.0"], run.stderr
