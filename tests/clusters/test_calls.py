"""Every call follows a fit's clusters, or refuses them by name."""

import warnings
from io import StringIO

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import penci
from penci.cli.commands import app

TERMS = "x0 + x1 + x2 + x3"
RESPONSES = {"gaussian": "y", "binomial": "ill", "multinomial": "grade", "cox": "Surv(time, died)"}


def formula(family, more=""):
    return f"{RESPONSES[family]} ~ {TERMS}{more}"


@pytest.mark.parametrize("target", ["model", "penalized"])
@pytest.mark.parametrize("family", RESPONSES)
def test_the_ways_to_give_clusters_agree_in_any_order_of_the_rows(sites, family, target):
    def table(more="", data=sites, later=None, **options):
        fit = penci.fit(formula(family, more), data, family=family, lam=0.02, **options)
        return penci.confint(fit, target=target, cluster=later).tidy()

    expected = table(later=sites["site"])
    for found in (
        table(later="site"),
        table(cluster="site"),
        table(cluster=sites["site"].to_numpy()),
        table(" + cluster(site)", sites.sort_values("time")),
    ):
        pd.testing.assert_frame_equal(found, expected, rtol=1e-5, atol=1e-7)
    assert not np.allclose(table()["std_error"], expected["std_error"], rtol=0.1)


@pytest.mark.parametrize(
    "call",
    [
        lambda fit, new, **k: penci.effects(fit, "x0", at=1.0, **k),
        lambda fit, new, **k: penci.predictions(fit, new, **k),
        lambda fit, new, **k: penci.predictions(fit, new, "prediction", **k),
        lambda fit, new, **k: penci.joint_test(fit, ["x0"], **k),
        lambda fit, new, **k: penci.confint(fit, target="selected", method="randomized", **k),
    ],
)
def test_later_calls_take_the_fits_clusters(sites, call):
    plain, clustered = (
        penci.fit(formula("gaussian", more), sites, lam=0.02) for more in ("", " + cluster(site)")
    )
    found = call(clustered, sites.head(3)).tidy()
    pd.testing.assert_frame_equal(found, call(plain, sites.head(3), cluster="site").tidy())
    assert not found.equals(call(plain, sites.head(3)).tidy())


def test_a_region_takes_the_fits_clusters(sites):
    plain, clustered = (
        penci.fit(formula("gaussian", more), sites, lam=0.02) for more in ("", " + cluster(site)")
    )
    found = penci.region(clustered, ["x0"]).p_value([0.0])
    assert found == pytest.approx(penci.confint(clustered).tidy().loc["x0", "p_value"])
    assert found > 10 * penci.region(plain, ["x0"]).p_value([0.0])


@pytest.mark.parametrize("family", RESPONSES)
def test_as_many_folds_as_clusters_leave_one_cluster_out(sites, family):
    path = penci.path(formula(family), sites, family=family, cluster="site", n_lams=5)
    unaware = penci.path(formula(family), sites, family=family, n_lams=5)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The chosen lam", penci.PenciWarning)
        found, expected = path.select(penci.CV(20)), unaware.select(penci.CV(sites["site"]))
    pd.testing.assert_frame_equal(found.tuning, expected.tuning)


def test_folds_do_not_depend_on_the_order_of_the_rows(sites):
    first, second = (
        penci.fit(formula("binomial"), data, family="binomial", cluster="site", lam=penci.CV(4))
        for data in (sites, sites.sort_values("x2"))
    )
    pd.testing.assert_frame_equal(first.tuning, second.tuning, rtol=1e-6)


def test_cross_validation_is_not_fooled_by_copies_within_clusters(rng):
    X, y, copy = rng.normal(size=(40, 60)), rng.normal(size=40), np.repeat(np.arange(40), 4)
    assert len(penci.fit(X[copy], y[copy], cluster=copy, lam="cv1se").selected) <= 3


def test_folds_that_part_a_cluster_are_refused(sites):
    with pytest.raises(penci.InputError, match="folds differs between rows of one cluster"):
        penci.fit(formula("gaussian"), sites, cluster="site", lam=penci.CV(sites.index % 3))


@pytest.mark.parametrize("method", ["auto", "stability", "split"])
def test_copies_within_clusters_make_no_discoveries(rng, method):
    X, y, copy = rng.normal(size=(60, 40)), rng.normal(size=60), np.repeat(np.arange(60), 10)
    X, y = X[copy], (y + 2 * X[:, 3])[copy]

    def found(**options):
        if method == "split":
            table = penci.split_confint(X, y, screen="sis", n_splits=10, **options).tidy()
            return list(table.index[table["p_value"] < 0.05].drop("Intercept", errors="ignore"))
        name = "hierarchical" if method == "auto" and not options else method
        groups = penci.discover(X, y, method=name, n_splits=10, **options).groups
        return [variable for group in groups for variable in group]

    assert found(cluster=copy) == ["x3"]
    assert len(found()) > 1


@pytest.mark.parametrize("variant", ["aggressive", "permutation"])
def test_iterative_screening_does_not_depend_on_the_order_of_clustered_rows(sites, rng, variant):
    noise = pd.DataFrame(rng.normal(size=(14, 60)), sites["site"].unique()).add_prefix("z")
    wide = sites.join(noise, on="site").filter(regex="^[xyz]|site")
    first, second = (
        penci.screen("y ~ .", data, cluster="site", method="isis", variant=variant)
        for data in (wide, wide.sort_values("x2"))
    )
    assert first.selected == second.selected
    assert "x1" in first.selected


@pytest.mark.parametrize(
    "call",
    [
        lambda *data, **k: penci.mean_set(*data, **k),
        lambda *data, **k: penci.discover(*data, method="posterior", **k),
        lambda *data, **k: penci.discover(*data, method="mfdr", **k),
        lambda *data, **k: penci.sample(penci.fit(*data, **k)),
        lambda *data, **k: penci.tail_probability(penci.fit(*data, **k)),
        lambda *data, **k: penci.sign_recovery(penci.fit(*data, **k)),
        lambda *data, **k: penci.confint(penci.fit(*data, **k), method="bootstrap"),
        lambda *data, **k: penci.confint(penci.fit(*data, **k), target="selected"),
    ],
)
def test_calls_for_independent_rows_refuse_clusters(sites, call):
    with pytest.raises(penci.InputError, match="independent rows, so it takes no cluster"):
        call(formula("gaussian"), sites, cluster="site")


@pytest.mark.parametrize(
    "call",
    [
        lambda *data, **k: penci.confint(penci.fit(*data, **k), cov="classical"),
        lambda *data, **k: penci.region(penci.fit(*data, **k), cov="classical"),
        lambda *data, **k: penci.effects(penci.fit(*data, **k), "x0", cov="classical"),
        lambda *data, **k: penci.bands(*data, cov="classical", lams=[0.1], **k),
        lambda *data, **k: penci.split_confint(*data, cov="classical", n_splits=2, **k),
    ],
)
def test_classical_errors_warn_that_they_ignore_clusters(sites, call):
    with pytest.warns(penci.PenciWarning, match="ignore the fit's clusters"):
        call(formula("gaussian"), sites, cluster="site")


def test_too_few_clusters_are_refused(sites):
    two = sites.assign(site=sites.index % 2)
    with pytest.raises(penci.InputError, match="2 distinct labels"):
        penci.confint(penci.fit(formula("gaussian"), two, cluster="site"))
    with pytest.raises(penci.InputError, match="at least 6, not 5"):
        penci.split_confint(formula("gaussian"), sites, cluster=sites.index % 5)


@pytest.mark.parametrize("command", ["fit", "confint", "split-confint"])
def test_the_command_line_takes_clusters(sites, tmp_path, command):
    data, file = sites[["y", "x0", "x1", "site"]], tmp_path / "sites.csv"
    data.to_csv(file, index=False)
    flags = ["--response", "y", "--cluster", "site", "--format", "csv", "--quiet"]
    flags += ["--lam", "cv"] * (command == "fit")
    printed = CliRunner().invoke(app, [command, str(file), *flags]).stdout
    expected = penci.fit("y ~ .", data, cluster="site", lam="cv")
    if command == "confint":
        expected = penci.confint(expected)
    elif command == "split-confint":
        expected = penci.split_confint("y ~ .", data, cluster="site")
    found = pd.read_csv(StringIO(printed), index_col=0)
    np.testing.assert_allclose(found, expected.tidy(), rtol=1e-6)
