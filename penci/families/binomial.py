"""Logistic regression, for a response with two classes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import expit

from penci._errors import InputError, listing
from penci._types import Array
from penci.families import kernels
from penci.families.glm import CanonicalGLM


class Binomial(CanonicalGLM):
    name, title, ratio = "binomial", "logistic", "odds ratio"
    mean_words = "probability"
    informative_words = "cases of the rarer class"
    takes_labels = can_separate = has_firth = True
    is_collapsible = takes_precisions = False
    rows_per_column, typical_effect = 4, 2.0
    largest_variance = 0.25
    kernel = kernels.BINOMIAL

    def check_classes(self, classes: Sequence[Any]) -> None:
        if len(classes) == 1:
            raise InputError(f"y has only one class ({classes[0]!r}); a binomial model needs two")
        if len(classes) > 2:
            raise InputError(
                f"y has {len(classes):,} distinct values ({listing(map(repr, classes))}); "
                'a binomial model needs exactly two. For more, use family="multinomial"; if y '
                "counts successes, pass trials="
            )

    def mean(self, eta: Array) -> Array:
        return expit(eta)

    def link(self, mean: float) -> float:
        return float(np.log(mean / (1.0 - mean)))

    def variance(self, mean: Array) -> Array:
        return mean * (1.0 - mean)

    def skew(self, mean: Array) -> Array:
        return mean * (1.0 - mean) * (1.0 - 2.0 * mean)

    def loss(self, y: Array, eta: Array) -> Array:
        return np.log1p(np.exp(-np.abs(eta))) + (np.maximum(eta, 0.0) - y * eta)

    def draw(self, mean: Array, rng: np.random.Generator, dispersion: Array | float) -> Array:
        return (rng.random(mean.shape) < mean).astype(float)

    def fold_strata(self, y: Array) -> Array:
        return y > 0

    def informative_rows(self, y: Array) -> list[Array]:
        return [y > 0, y == 0]


FAMILY = Binomial()
