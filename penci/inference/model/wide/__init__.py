"""The default for wide data, which is penci's own form of the debiased lasso."""
