"""A kept level with no events is unbounded, and leaves the other terms as if it were not there."""

import numpy as np
import pandas as pd
import pytest

import penci

FORMULAS = {"cox": "Surv(time, ill) ~ .", "binomial": "ill ~ . - time", "poisson": "ill ~ . - time"}


@pytest.mark.parametrize("rare", ["unknown", "a rare one that is the reference"])
@pytest.mark.parametrize("family", FORMULAS)
def test_the_other_terms_are_those_without_its_rows(rng, family, rare):
    frame = pd.DataFrame(rng.normal(size=(200, 80))).add_prefix("g")
    frame = frame.assign(ill=1 * (rng.random(200) < 0.25), time=rng.exponential(size=200))
    frame["grade"] = rng.choice(["high", "low"], 200)
    frame.loc[frame.index[frame["ill"] == 0][:2], "grade"] = rare
    options = {"family": family, "keep": ["grade", "g0"]}
    with pytest.warns(penci.PenciWarning, match="really infinite"):
        fit = penci.fit(FORMULAS[family], frame, **options)
    assert fit.coef.abs().max() < 100
    with pytest.warns(penci.PenciWarning, match="intervals are unbounded") as said:
        found = penci.effects(fit, "grade", reference="high").tidy()
    assert len(said) == 1
    assert found.loc[rare, ["conf_low", "conf_high"]].tolist() == [-np.inf, np.inf]
    without = penci.fit(FORMULAS[family], frame[frame["grade"] != rare], **options)
    # Two rows more move the pilot's lam a little.
    expected = penci.effects(without, "grade").tidy().loc["low"]
    np.testing.assert_allclose(found.loc["low"], expected, atol=0.05)
