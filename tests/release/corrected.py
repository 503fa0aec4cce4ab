"""Results that were deliberately changed since release 1.0.0, each with its reason.

A key is the name of a case in `cases.py`, or a pattern such as "selected/polyhedral*". These
cases must still run, but their numbers may differ. Keep each pattern as narrow as the change.
"""

CORRECTED = {
    "lam/ebic/gaussian/wide": "The criterion rewarded fits that were nearly saturated.",
}
