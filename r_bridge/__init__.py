"""glmnet, ncvreg, grpreg and SIS in penci's conventions, and intervals for models fitted in R.

    r_bridge.compare(X, y, penalty="mcp").summary()
    penci.confint(r_bridge.from_r("cv_fit", X, y))

R starts on the first call that needs it. `python -m r_bridge doctor` shows what is installed.
The names in `__all__` are the public interface, and every module is internal.
"""

from r_bridge.adoption import from_r
from r_bridge.comparison import Comparison, compare
from r_bridge.data import to_r
from r_bridge.errors import RError, RUnavailableError, RWarning
from r_bridge.packages.sis import sis
from r_bridge.paths import glmnet, grpreg, ncvreg

__all__ = [
    "Comparison",
    "RError",
    "RUnavailableError",
    "RWarning",
    "compare",
    "from_r",
    "glmnet",
    "grpreg",
    "ncvreg",
    "sis",
    "to_r",
]
