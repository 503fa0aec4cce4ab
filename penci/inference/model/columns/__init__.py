"""Regressions of one column on the others, which every debiased lasso needs."""
