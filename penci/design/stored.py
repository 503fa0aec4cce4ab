"""An encoder as plain data, and back."""

import copy
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from penci._errors import InputError
from penci.design.encoding import Encoder, FrameEncoder, PositionEncoder
from penci.design.names import Names

if TYPE_CHECKING:
    from penci.design.formula.encoder import FormulaEncoder

_DTYPES = {"b": bool, "i": np.int64, "u": np.uint64, "f": float}


def _describe_formula(encoder: "FormulaEncoder") -> dict[str, Any]:
    """With it goes a made-up row and its encoding, by which loading checks what it has rebuilt."""
    from penci.design.formula.safety import check_transforms

    check_transforms(encoder)
    rows = encoder.training
    middles = {name: rows[name].sort_values().iloc[len(rows) // 2] for name in rows}
    probe = pd.DataFrame(middles, [0])
    return {
        "kind": "formula",
        "formula": encoder.formula,
        "types": dict(encoder.translation.kinds),
        "reserved": sorted(encoder.reserved),
        "intercept": encoder.wants_intercept,
        "levels": encoder.levels,
        "names": encoder.names.given,
        "learned": {
            part: {
                "transforms": dict(spec.transform_state),
                "categories": {
                    factor: list(state["categories"])
                    for factor, (_, state) in spec.encoder_state.items()
                    if "categories" in state
                },
            }
            for part, spec in encoder.specs.items()
        },
        "probe": [middles, np.append(encoder.transform(probe), encoder.offset(probe))],
    }


def describe_encoder(encoder: Encoder) -> dict[str, Any]:
    if isinstance(encoder, PositionEncoder):
        return {"kind": "array", "columns": encoder.names.p}
    if isinstance(encoder, FrameEncoder):
        known = {"columns": encoder.columns, "levels": encoder.levels}
        return {"kind": "frame", **known, "intercept": encoder.intercept}
    return _describe_formula(encoder)  # type: ignore[arg-type]


def _rebuild_formula(stored: dict[str, Any]) -> Encoder:
    from formulaic import ModelSpec
    from formulaic.parser.types import Factor

    from penci.design.formula.encoder import FormulaEncoder
    from penci.design.formula.safety import check_transforms

    types = {
        name: pd.Series(dtype=_DTYPES.get(kind, object)) for name, kind in stored["types"].items()
    }
    encoder = FormulaEncoder(
        stored["formula"], pd.DataFrame(types), set(stored["reserved"]), stored["intercept"]
    )
    check_transforms(encoder)
    encoder.levels, encoder.unrepeatable = stored["levels"], None
    encoder.names = Names(len(stored["names"]), tuple(stored["names"]))
    for part, learned in stored["learned"].items():
        encoder.specs[part] = ModelSpec(
            encoder.sides[part],
            na_action="ignore",
            output="numpy",
            transform_state=copy.deepcopy(learned["transforms"]),
            encoder_state={
                factor: (Factor.Kind.CATEGORICAL, {"categories": levels})
                for factor, levels in learned["categories"].items()
            },
        )
    probe, expected = pd.DataFrame(stored["probe"][0], [0]), stored["probe"][1]
    found = np.append(encoder.transform(probe), encoder.offset(probe))
    if found.shape != expected.shape or not np.allclose(found, expected, 1e-9, 1e-12, True):
        raise InputError(
            f"the formula {encoder.formula!r} no longer gives the columns that it gave"
        )
    return encoder


def rebuild_encoder(stored: dict[str, Any]) -> Encoder:
    if stored["kind"] == "array":
        return PositionEncoder(Names(stored["columns"]))
    if stored["kind"] == "formula":
        return _rebuild_formula(stored)
    most = max(map(len, stored["levels"].values()), default=0)
    frame = pd.DataFrame(np.zeros((most, len(stored["columns"]))), columns=stored["columns"])
    for name, levels in stored["levels"].items():
        frame[name] = pd.Categorical.from_codes(np.arange(most) % len(levels), levels)
    return FrameEncoder(frame, stored["intercept"])
