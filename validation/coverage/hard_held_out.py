"""Ten hard designs of other kinds. No constant may be set on these."""

import numpy as np
from scipy.special import ndtri

from validation.coverage.hard_samples import (
    Case,
    Sample,
    closest_zeros,
    coefficients,
    logistic_draw,
    real_columns,
    sample,
)
from validation.designs import AR, Equicorrelated, factors, spaced

BREAST = "breast.csv"


def linked_genotypes(rng: np.random.Generator) -> Sample:
    """Allele counts in blocks of 20 in strong linkage, with frequencies from 5 to 50%."""
    n, blocks, width = 200, 25, 20
    cuts = ndtri(np.random.default_rng(1).uniform(0.05, 0.5, blocks * width))
    X = (AR(0.95)(rng, 2 * n * blocks, width).reshape(2, n, -1) < cuts).sum(axis=0).astype(float)
    coef = coefficients(blocks * width, spaced([0.9, -0.7, 0.6, 0.5, -0.5, 0.4, 0.3, 0.3], 47))
    return sample(X, 10 + X @ coef + rng.standard_normal(n), coef, 10)


def microbiome(rng: np.random.Generator) -> Sample:
    """Logs of sparse taxon counts, which share each sample's sequencing depth."""
    n, p = 120, 200
    abundance = np.exp(1.5 * Equicorrelated(0.4, 10)(rng, n, p) - np.linspace(0, 4, p))
    depth = np.exp(8 + 0.7 * rng.standard_normal((n, 1)))
    X = np.log1p(rng.poisson(depth * abundance / abundance.sum(axis=1, keepdims=True)))
    coef = coefficients(p, spaced([0.6, -0.6, 0.4, -0.4, 0.5, -0.5], 33))
    return sample(X, X @ coef + rng.standard_t(5, n), coef)


def rare_levels(rng: np.random.Generator) -> Sample:
    """Dummies of four factors of 50 levels, most of them with two to four rows."""
    n, levels, fixed = 220, 50, np.random.default_rng(2)
    shares = 1 / np.arange(1, levels + 1)
    more = fixed.choice(levels, n - 2 * levels, p=shares / shares.sum())
    codes = np.append(np.repeat(np.arange(levels), 2), more)
    X = np.hstack([np.eye(levels)[fixed.permutation(codes), 1:] for _ in range(4)])
    coef = coefficients(X.shape[1], {0: 1, 3: -1.5, 30: 2, 49: 1, 60: -2, 100: 1.5, 190: 2})
    return sample(X, 2 + X @ coef + rng.standard_normal(n), coef, 2)


def interactions(rng: np.random.Generator) -> Sample:
    """Twenty uncentred variables, with all their squares and products."""
    base = 1 + AR(0.3)(rng, 150, 20)
    left, right = np.triu_indices(20)
    X = np.column_stack([base, base[:, left] * base[:, right]])
    coef = coefficients(X.shape[1], {0: 1, 3: -1, 7: 0.5, 20: 0.4, 23: 0.5, 82: -0.4})
    return sample(X, X @ coef + rng.standard_normal(150), coef, zeros=np.array([1, 21, 27, 77]))


def real_logistic(rng: np.random.Generator) -> Sample:
    """A binary response on the 76 genes of a breast cancer study."""
    X, coef = real_columns(BREAST, 76), coefficients(76, spaced([1, -0.8, 0.6, 0.5, -0.4], 15))
    y = logistic_draw(X @ coef - 1, rng)
    return sample(X, y, coef, -1, zeros=closest_zeros(X, coef), family="binomial")


def survey(rng: np.random.Generator) -> Sample:
    """Sampling weights that rise with two columns, and noise that rises with the weight."""
    X, coef = AR(0.4)(rng, 250, 300), coefficients(300, spaced([1, -0.7, 0.5, 0.4, 0.3], 6))
    weights = np.exp(0.5 * X[:, 0] - 0.4 * X[:, 7] + 0.6 * rng.standard_normal(250))
    y = X @ coef + weights**0.25 * rng.standard_normal(250)
    return sample(X, y, coef, weights=weights)


def uneven_clusters(rng: np.random.Generator) -> Sample:
    """Thirty clinics of 2 to 40 patients, a binary outcome, and ten clinic-level columns."""
    labels = np.repeat(np.arange(30), np.geomspace(2, 40, 30).astype(int))
    X = AR(0.3)(rng, labels.size, 150)
    X[:, :10] = rng.standard_normal((30, 10))[labels]
    coef = coefficients(150, {0: 0.5, 20: 0.8, 40: -0.6, 60: 0.5})
    # A Gaussian copula ties outcomes within a clinic and leaves each one's model logistic.
    latent = np.sqrt(0.3) * rng.standard_normal(30)[labels]
    latent += np.sqrt(0.7) * rng.standard_normal(labels.size)
    y = (latent < ndtri(1 / (1 + np.exp(-X @ coef)))).astype(float)
    return sample(X, y, coef, exposure=0, cluster=labels, family="binomial")


def dense_truth(rng: np.random.Generator) -> Sample:
    """Every control matters a little, and the exposure leans on the same ones."""
    n, p, fixed = 150, 250, np.random.default_rng(3)
    slopes = fixed.standard_normal(p - 1) / np.sqrt(p)
    leaning = 0.6 * slopes + 0.8 * fixed.standard_normal(p - 1) / np.sqrt(p)
    controls = AR(0.3)(rng, n, p - 1)
    X = np.column_stack([controls @ leaning + rng.standard_normal(n), controls])
    coef = np.append(0.3, slopes)
    largest = 1 + np.argsort(-np.abs(slopes))[:10]
    return sample(X, X @ coef + rng.standard_normal(n), coef, exposure=0, signals=largest)


def event_rates(rng: np.random.Generator) -> Sample:
    """Mostly zero counts over follow-up times that differ a hundredfold, on factor columns."""
    X, coef = factors(rng, 300, 250), coefficients(250, spaced([0.5, -0.4, 0.3, 0.3, -0.2], 13))
    offset = 1.2 * rng.standard_normal(300)
    y = rng.poisson(np.exp(offset - 1.5 + X @ coef)).astype(float)
    return sample(X, y, coef, -1.5, family="poisson", offset=offset)


def square_logistic(rng: np.random.Generator) -> Sample:
    """Nearly as many columns as rows, so that the classes can always be separated."""
    X = Equicorrelated(0.3)(rng, 250, 200)
    coef = coefficients(200, spaced([1.5, -1, 0.8, -0.6, 0.4, 0.3, -0.3, 0.2], 23))
    return sample(X, logistic_draw(0.5 + X @ coef, rng), coef, 0.5, family="binomial")


HELD_OUT = {
    "linked genotypes, 200 × 500": Case(linked_genotypes),
    "microbiome counts, 120 × 200": Case(microbiome),
    "rare levels, 220 × 196": Case(rare_levels),
    "squares and products, 150 × 230": Case(interactions),
    "breast cancer genes, logistic, 198 × 76": Case(real_logistic, BREAST),
    "survey weights, 250 × 300": Case(survey),
    "30 uneven clusters, logistic, 376 × 150": Case(uneven_clusters),
    "dense truth, 150 × 250": Case(dense_truth),
    "event rates, 300 × 250": Case(event_rates),
    "logistic, 250 × 200": Case(square_logistic),
}
