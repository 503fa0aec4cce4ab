"""What a saved fit must hold. `penci.design.stored` has the part on its columns."""

from typing import Annotated, Any, Literal

import msgspec
import numpy as np

from penci.design.stored import Finite, Record, StoredEncoder, StoredOutline, require_plain_levels
from penci.families.family import Family
from penci.families.table import as_family
from penci.fitting.baseline import BaselineHazard


class _Settings(Record):
    ties: Literal["efron", "breslow"] | None = None
    dispersion: Annotated[float, msgspec.Meta(gt=0, le=1e308)] | None = None


class _Summary(Record):
    title: str
    lead: list[str]
    table: dict[str, float]
    notes: list[tuple[str, bool]]
    methods: list[str]
    facts: dict[str, Any]


class _Baseline(Record):
    centre: Finite
    codes: list[Annotated[int, msgspec.Meta(ge=0, le=2**31)]]
    times: list[Finite]
    log_hazard: list[Finite]
    ends: list[Finite]
    strata: list[str | bool | int | Finite] | None

    def rebuilt(self) -> BaselineHazard:
        codes, times, logs = np.array(self.codes), np.array(self.times), np.array(self.log_hazard)
        require_plain_levels(self.strata or [])
        is_whole = 0 < codes.size == times.size == logs.size
        if not (is_whole and codes.max() < len(self.ends) == len(self.strata or [None])):
            raise ValueError("the parts of its baseline hazard do not match")
        rises = (times[1:] > times[:-1]) & (logs[1:] >= logs[:-1])
        if not np.where(np.diff(codes) == 0, rises, np.diff(codes) > 0).all():
            raise ValueError("its baseline hazard is out of order")
        strata = tuple(self.strata) if self.strata else None
        return BaselineHazard(self.centre, codes, times, logs, np.array(self.ends), strata)


class StoredFit(Record):
    """With `layers`, the names of several classes or responses, each coefficient is a list."""

    family: str
    settings: _Settings
    classes: list[Any] | None
    layers: list[Any] | None
    lam: Annotated[float, msgspec.Meta(ge=0)]
    intercept: Finite | list[Finite]
    coef: list[Finite | list[Finite]]
    encoder: StoredEncoder
    offsets: dict[Literal["offset", "exposure"], str | None]
    summary: _Summary
    outline: StoredOutline | None = None
    baseline: _Baseline | None = None


def checked(content: Any) -> tuple[StoredFit, Family]:
    """The content and its family, if every part has its type and the parts agree."""
    try:
        stored = msgspec.convert(content, StoredFit)
    # In older versions the first is no ValueError, and a huge integer gives the second.
    except (msgspec.ValidationError, SystemError) as error:
        raise ValueError(error) from None
    family = as_family(stored.family, **msgspec.structs.asdict(stored.settings))
    shape = () if stored.layers is None else (len(stored.layers),)
    if np.shape(stored.intercept) != shape or any(np.shape(row) != shape for row in stored.coef):
        raise ValueError("its coefficients do not match its classes or responses")
    for labels in (stored.classes, stored.layers):
        require_plain_levels(labels or [])
    if family.has_classes_as_layers:
        is_sound = stored.classes is not None and shape == (len(stored.classes),)
    elif family.takes_labels:
        is_sound = len(stored.classes or ()) == 2 and not shape
    else:
        is_sound = stored.classes is None
    if not is_sound or shape in ((0,), (1,)):
        raise ValueError("its classes do not match its family")
    if stored.baseline is not None and not family.has_risk_sets:
        raise ValueError("only a Cox model has a baseline hazard")
    return stored, family
