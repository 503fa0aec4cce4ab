"""Average effects of a treatment, in trials and in observational studies."""
