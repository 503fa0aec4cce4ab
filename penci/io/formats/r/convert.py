"""Turn R's data frames, matrices and vectors into columns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from rdata.parser import CharFlags, RObject
from rdata.parser import RObjectType as Type

from penci.io.formats.r.objects import attribute, classes
from penci.io.limits import check_shape
from penci.io.table import Coding

_ATOMIC = (Type.LGL, Type.INT, Type.REAL, Type.CPLX, Type.STR)
#: The Matrix package's general matrices of doubles, dense and sparse.
_MATRIX_CLASSES = {"dgeMatrix", "dgCMatrix"}
#: bit64 keeps its integers in the bits of doubles, and this one is its NA.
_INTEGER64_NA = -(2**63)
_DATE_UNITS = {"Date": "D", "POSIXct": "s"}


@dataclass(frozen=True, eq=False)
class Column:
    """One column. Its values are None if it holds a list, which has no place in a model."""

    name: str
    values: Any
    coding: Coding | None = None


def shape(item: RObject) -> tuple[int, ...]:
    """The dimensions of a data frame, an array or a vector; and none for any other object."""
    if "data.frame" in classes(item) and item.info.type is Type.VEC:
        first = shape(item.value[0]) if item.value else (0,)
        return (first[0] if first else len(item.value[0].value or ()), len(item.value))
    if size := attribute(item, "Dim" if classes(item) & _MATRIX_CLASSES else "dim"):
        return () if item.info.type is Type.VEC else tuple(map(int, size.value))
    return (len(item.value),) if item.info.type in _ATOMIC else ()


def is_unmarked(string: RObject) -> bool:
    """Whether a string is in the encoding of the session that saved it, whatever that was."""
    return string.value is not None and not string.info.gp & (CharFlags.UTF8 | CharFlags.LATIN1)


@dataclass(frozen=True)
class Converter:
    """Converts objects, given the way to decode their unmarked strings."""

    decode: Callable[[bytes], str]

    def text(self, string: RObject) -> str | None:
        if string.value is None:
            return None
        if is_unmarked(string):
            return self.decode(string.value)
        if string.info.gp & CharFlags.UTF8:
            return string.value.decode()
        return string.value.decode("cp1252", errors="replace")  # R too reads Latin-1 as this.

    def texts(self, item: RObject | None) -> list[Any]:
        return list(map(self.text, item.value)) if item and item.info.type is Type.STR else []

    def columns(self, item: RObject, name: str = "") -> Iterator[Column]:
        """Columns named much as `as.data.frame` names them: `m.a` for column a of matrix m."""
        size, prefix = shape(item), f"{name}." if name else ""
        if "data.frame" in classes(item):
            names = self.texts(attribute(item, "names"))
            for place, part in enumerate(item.value):
                yield from self.columns(part, prefix + _name(names, place, "V"))
        elif len(size) == 2:
            check_shape(*size)
            values, names = self._matrix(item, *size), self._dimension_names(item, 1)
            for place in range(size[1]):
                own = prefix + _name(names, place, "" if name else "V")
                column = values[place * size[0] : (place + 1) * size[0]]
                yield Column(name if name and size[1] == 1 else own, column)
        elif len(size) == 1:
            yield Column(name, self.vector(item), self._coding(item))
        else:
            yield Column(name, None)

    def row_names(self, item: RObject) -> list[Any]:
        """The row names of a data frame or a matrix, unless they are just its row numbers."""
        return self.texts(attribute(item, "row.names")) or self._dimension_names(item, 0)

    def _dimension_names(self, item: RObject, axis: int) -> list[Any]:
        names = attribute(item, "dimnames") or attribute(item, "Dimnames")
        return self.texts(names.value[axis]) if names else []

    def _matrix(self, item: RObject, rows: int, columns: int) -> Any:
        """The entries, column after column."""
        if not classes(item) & _MATRIX_CLASSES:
            return self.vector(item)
        entries, places, starts = (attribute(item, slot) for slot in "xip")
        assert entries is not None
        if places is None or starts is None:
            return entries.value
        dense = np.zeros((columns, rows))
        dense[np.repeat(np.arange(columns), np.diff(starts.value)), places.value] = entries.value
        return dense.ravel()

    def vector(self, item: RObject) -> Any:
        if item.info.type is Type.STR:
            return np.array(self.texts(item), dtype=object)
        values, kinds = item.value, classes(item)
        if "factor" in kinds:
            return self._factor(item)
        if "integer64" in kinds:
            values = np.ma.masked_equal(values.view(np.int64), _INTEGER64_NA)
        if np.ma.is_masked(values):
            values = np.ma.filled(values.astype(float), np.nan)
        values = np.asarray(values)
        if values.dtype.kind == "f":  # R's NA is a signalling NaN, of which numpy would warn.
            values = np.where(np.isnan(values), np.nan, values)
        for kind in kinds & _DATE_UNITS.keys():
            return pd.to_datetime(values, unit=_DATE_UNITS[kind], errors="coerce").array
        return values

    def _factor(self, item: RObject) -> pd.Categorical:
        """A level that is itself NA, from `addNA`, is a level like any other, as in R's models."""
        levels = self.texts(attribute(item, "levels"))
        levels = [("<NA>" if "NA" in levels else "NA") if text is None else text for text in levels]
        merged, distinct = pd.factorize(pd.Index(levels, dtype=object))
        codes = np.append(-1, merged)[np.ma.filled(item.value, 0)]
        return pd.Categorical.from_codes(codes, list(distinct), ordered="ordered" in classes(item))

    def _coding(self, item: RObject) -> Coding | None:
        """The labels and missing codes that the haven package keeps as attributes."""
        if "factor" in classes(item):
            return None
        labels, codes, span = (attribute(item, key) for key in ("labels", "na_values", "na_range"))
        named = {}
        if labels and (names := self.texts(attribute(labels, "names"))):
            named = dict(zip(self.vector(labels), names, strict=True))
        missing = [(code, code) for code in self.vector(codes)] if codes else []
        if span:
            missing.append(tuple(self.vector(span)))
        return Coding(named, tuple(missing)) if named or missing else None


def _name(names: list[Any], place: int, stem: str) -> str:
    return names[place] if names and names[place] else f"{stem}{place + 1}"
