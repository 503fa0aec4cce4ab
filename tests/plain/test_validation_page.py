"""Validation on a fit's own data agrees with a plain version, written from the manual alone."""

import numpy as np
import pytest

import penci
from tests.plain import performance
from tests.responses import response

MEASURES = {"gaussian": ["r2"], "binomial": ["auc", "brier"]}


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
@pytest.mark.parametrize(
    ("family", "clusters", "is_weighted"),
    [
        ("gaussian", None, True),
        ("gaussian", 13, False),
        ("binomial", None, False),
        ("binomial", 40, True),
    ],
)
def test_estimates_errors_and_ends(rng, family, clusters, is_weighted):
    X = rng.normal(size=(120, 25))
    y = 1.0 * response(family, X[:, 0] - X[:, 1], rng)
    w = rng.uniform(0.5, 2, 120) if is_weighted else np.ones(120)
    labels = clusters and rng.permutation(120) % clusters

    def fitted(rows):
        options = {"weights": w[rows], "weight_type": "sampling"}
        options |= {"cluster": labels[rows]} if clusters else {}
        return penci.fit(X[rows], y[rows], family=family, **options)

    found = penci.validate(fit := fitted(slice(None)))
    folds = found._evidence.folds
    assert found.refits == (66 if clusters == 13 else 120)
    if clusters:
        assert all(np.ptp(folds[labels == k]) == 0 for k in range(clusters))
    etas = performance.refits(lambda rows: fitted(rows).predict(X, kind="link"), folds)
    for name in [*MEASURES[family], "calibration_slope"]:
        expected = performance.validate(
            name, etas, fit.predict(X, kind="link"), y, w, folds, labels
        )
        row = found.tidy().loc[name, ["estimate", "std_error", "conf_low", "conf_high"]]
        np.testing.assert_allclose(row, expected, rtol=1e-6, err_msg=name)
