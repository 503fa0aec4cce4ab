"""How a data frame's gaps were filled, kept with the frame for the analysis that follows.

It is one string in the frame's `attrs`, because pandas copies those deeply at every step.
"""

import json
from dataclasses import asdict, dataclass

import pandas as pd

_KEY = "penci_imputed"


@dataclass(frozen=True)
class Provenance:
    """What `penci.impute` knew.

    Attributes:
        columns: Those that had gaps.
        method: A sentence on how they were filled.
        family: The title of the model that they agree with; None if there was none.
        response: The columns of its response, and `terms` the names of its terms.
    """

    columns: list[str]
    method: str
    family: str | None
    response: list[str]
    terms: list[str]
    doubts: list[str]

    def mark(self, frames: list[pd.DataFrame]) -> None:
        text = json.dumps(asdict(self))
        for frame in frames:
            frame.attrs[_KEY] = text

    @classmethod
    def of(cls, frame: pd.DataFrame | None) -> "Provenance | None":
        text = None if frame is None else frame.attrs.get(_KEY)
        return None if text is None else cls(**json.loads(text))
