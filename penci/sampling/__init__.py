"""Estimator augmentation: the sampling distribution of a fit and its subgradient."""
