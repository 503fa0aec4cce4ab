"""`penci demo`: the main job, in one screen."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

import penci
from penci.inference.core.intervals import Intervals
from penci.report.digits import with_interval
from penci.report.page import Page
from penci.report.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEAD = (
    "The data are 442 diabetes patients (Efron et al. 2004). Age is known to matter, so it is "
    "kept: it is not penalized, and the lasso chooses among the rest.",
)
_NOTES = (
    "A normal-map interval covers what this lasso would give with unlimited data, which may be "
    "exactly 0. A model interval covers the true coefficient, with all the columns in the model.",
    "Next: penci confint FILE --response y --keep a,b. Add --target penalized for normal-map "
    "intervals. On wide data try penci discover, and for the rest penci --help.",
)


@dataclass(frozen=True, eq=False, repr=False)
class _Demo(Result):
    penalized: Intervals
    model: Intervals

    def tidy(self) -> pd.DataFrame:
        return self.model.tidy().join(self.penalized.tidy().add_prefix("penalized_"))

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        return self.penalized.plot(ax=ax)

    def _plots(self) -> list[Any]:
        return [self.penalized.plot, self.model.plot]

    def _page(self) -> Page:
        columns = {}
        for title, result in (("lasso (normal-map)", self.penalized), ("model", self.model)):
            ends = result.tidy().iloc[1:][["estimate", "conf_low", "conf_high"]]
            columns[title] = pd.Series(
                [with_interval(a, b, c, False, 2) for a, b, c in ends.to_numpy()], ends.index
            )
        page = self.penalized._page()
        methods = (*page.methods, self.model._page().methods[-1])
        title = "Disease progression after a year: estimates with 95% intervals"
        return replace(
            page,
            title=title,
            lead=_LEAD,
            table=pd.DataFrame(columns),
            notes=_NOTES,
            methods=methods,
        )


def demonstrate() -> Result:
    frame = penci.datasets.diabetes()
    fit = penci.fit(frame.drop(columns="progression"), frame["progression"], keep="age")
    return _Demo(penci.confint(fit, target="penalized"), penci.confint(fit))
