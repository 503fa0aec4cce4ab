"""Why each recording's numbers differ from those of the one before it.

A key is the name of a case, or a pattern such as "selected/polyhedral*". Keep each pattern as
narrow as the change. After adding one, run `record.py current`, which pins the new numbers.
"""

_PROFILE_INTERVALS = (
    "plain weights offset no-intercept keep classical cluster simultaneous enet adaptive mcp scad "
    "log tl1 bands knots"
)

_SECOND_RELEASE = {
    "lam/ebic/gaussian/wide": "The criterion rewarded fits that were nearly saturated.",
    **dict.fromkeys(
        [
            "path/poisson/lasso*",
            "path/poisson/adaptive",
            "path/poisson/very-tall",
            "lam/auto/poisson/adaptive",
            "lam/*ic/poisson*",
        ],
        "At the first lam, a rounding error counted as a selected column.",
    ),
    "model/nodewise/*": "Confounders, near copies and hidden factors biased the estimates.",
    "model/auto/*/wide": "It takes the nodewise method.",
    "model/exact/contrasts": "A contrast had the fewest degrees of freedom of its terms.",
    **dict.fromkeys(
        [f"penalized/profile/*/{case}" for case in _PROFILE_INTERVALS.split()],
        "The intervals took the other columns' active set as known.",
    ),
    "screen/scpe*": "Its initial estimates were least squares, where the source penalizes them.",
    "selected/polyhedral": "Robust errors were asked for, and classical ones given.",
    "selected/randomized": "Robust errors were asked for, and classical ones given.",
}
_CLASSES = ("binomial", "multinomial")
_CURRENT = {
    **dict.fromkeys(
        ["effects/cox", "model/auto/cox/wide*", "predictions/cox/*", "selected/*/cox"],
        "The bias that risk sets add was overstated.",
    ),
    **dict.fromkeys(
        [
            "model/nodewise/binomial/*",
            "model/nodewise/poisson/*",
            *(f"model/auto/{family}/wide*" for family in (*_CLASSES, "poisson", "negbin")),
            *(f"predictions/{family}/wide" for family in (*_CLASSES, "negbin")),
        ],
        "Refinements of the wide default, which bought no coverage, were removed.",
    ),
    "penalized/profile/poisson/scad": "Rounding error chose which perturbed fit ended an interval.",
    "penalized/profile/*/adaptive": "P-values left out the error of a term's own weight.",
    "penalized/*/gaussian/knots": "The bands had more values of lam than n_lams asked for.",
    "model/auto/cox/clusters": "Errors were too small with few clusters.",
    "model/firth/cox": "It was not Firth's fit, but the one that is now called bias-reduced.",
    **dict.fromkeys(["impute", "pool"], "Donors gave no value beyond the observed range."),
    "survival/tall": "The estimate was the penalized fit's, and the band another's.",
}
CORRECTED = {"edc5fcc": _SECOND_RELEASE, "current": _CURRENT}
