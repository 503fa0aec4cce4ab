"""Small problems for the calls and options that were added after the last release."""

import penci
from tests.release.cases import TALL, after_fit, case

for family in ("gaussian", "binomial", "cox", "multinomial"):
    clustered = {"cluster": TALL.cluster}
    case(f"lam/cv/{family}/clusters", TALL.fit, family, lam=penci.CV(3), **clustered)
after_fit("model/bias-reduced", penci.confint, TALL, "cox", method="bias-reduced")
after_fit("survival/clusters", penci.survival, TALL, "cox", clustered, new=TALL.X[:2], times=[1])
case("split/clusters", TALL.run, penci.split_confint, n_splits=3, **clustered)
