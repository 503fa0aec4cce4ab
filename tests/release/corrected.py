"""Results that were deliberately changed since release 1.0.0, each with its reason.

A key is the name of a case in `cases.py`, or a pattern such as "selected/polyhedral*". These
cases must still run, but their numbers may differ. Keep each pattern as narrow as the change.
"""

_PROFILE_INTERVALS = (
    "plain weights offset no-intercept keep classical cluster simultaneous enet adaptive mcp scad "
    "log tl1 bands knots"
)

CORRECTED = {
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
    "model/auto/binomial/tall": "Maximum likelihood was biased here, so Firth's fit is taken.",
    "model/exact/contrasts": "A contrast had the fewest degrees of freedom of its terms.",
    **dict.fromkeys(
        [f"penalized/profile/*/{case}" for case in _PROFILE_INTERVALS.split()],
        "The intervals took the other columns' active set as known.",
    ),
    "screen/scpe*": "Its initial estimates were least squares, where the source penalizes them.",
    "selected/polyhedral": "Robust errors were asked for, and classical ones given.",
    "selected/randomized": "Robust errors were asked for, and classical ones given.",
}
