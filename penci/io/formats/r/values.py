"""Any saved R object, such as a fitted model, as a tree to look into. No R code is run."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from rdata.parser import RObject
from rdata.parser import RObjectType as Type
from scipy import sparse

from penci._errors import InputError
from penci.io.decoding import choose_decoder
from penci.io.formats.r.convert import Converter, is_unmarked
from penci.io.formats.r.objects import attribute, classes, pairs, parse, resolve, strings_in
from penci.io.formats.r.tables import stated_encoding
from penci.io.source import load, parsing

#: Doubles, logicals or a pattern; general, triangular or symmetric; and the way they are stored.
_SPARSE_CLASS = re.compile(r"[dln]([gts][CRT]|di)Matrix")


@dataclass(frozen=True, eq=False)
class RValue:
    """One object. As in R, a part that it lacks is NULL, and NULL alone is false.

    Attributes:
        encoding: That of the session which saved it, if the file says.
    """

    item: RObject | None
    encoding: str | None = None

    def __bool__(self) -> bool:
        return self.item is not None and self.item.info.type not in (Type.NIL, Type.NILVALUE)

    def _is(self, *kinds: Type) -> bool:
        return self.item is not None and self.item.info.type in kinds

    def _at(self, item: RObject | None) -> "RValue":
        return replace(self, item=item and resolve(item))

    @property
    def _object(self) -> RObject:
        if self.item is None or not self:
            raise ValueError("a part is NULL")
        return self.item

    @property
    def _converter(self) -> Converter:
        unmarked = [string.value for string in strings_in(self._object) if is_unmarked(string)]
        return Converter(choose_decoder(unmarked, stated_encoding(self.encoding, unmarked), []))

    def attribute(self, name: str) -> "RValue":
        """An attribute, or a slot of an S4 object."""
        return self._at(self.item and attribute(self.item, name))

    @property
    def classes(self) -> list[str]:
        return self.attribute("class").texts

    @property
    def texts(self) -> list[Any]:
        """The strings of a character vector; and none of any other object."""
        return self._converter.texts(self.item) if self._is(Type.STR) else []

    @property
    def members(self) -> list[tuple[str, "RValue"]]:
        """A list's elements, a call's arguments or an environment's variables, with any names."""
        if self._is(Type.VEC):
            values = list(map(self._at, self._object.value))
            return list(
                zip(self.attribute("names").texts or [""] * len(values), values, strict=True)
            )
        if self._is(Type.ENV):
            frame, table = self._object.value.frame, self._object.value.hash_table
            chains = table.value if self._at(table) else [frame]
            return [(_name(tag), self._at(v)) for chain in chains for tag, v in pairs(chain)]
        found, rest = [], self._at(self._object.value[1] if self._is(Type.LANG) else None)
        while rest._is(Type.LIST):
            (value, following), tag = rest._object.value, rest._object.tag
            found.append((_name(resolve(tag).value) if tag else "", self._at(value)))
            rest = self._at(following)
        return found

    def __getitem__(self, name: str) -> "RValue":
        return next((value for key, value in self.members if key == name), self._at(None))

    @property
    def symbol(self) -> str | None:
        """The name, if this is one."""
        return _name(self._object.value) if self._is(Type.SYM) else None

    @property
    def function(self) -> str | None:
        """If this is a call of a function by its name, that name."""
        return self._at(self._object.value[0]).symbol if self._is(Type.LANG) else None

    @property
    def environment(self) -> "RValue":
        """That of a function."""
        return self._at(self._object.tag if self._is(Type.CLO) else None)

    @property
    def is_numeric(self) -> bool:
        return self._is(Type.LGL, Type.INT, Type.REAL)

    @property
    def column_names(self) -> list[Any]:
        return self._dimension_names(1)

    @property
    def row_names(self) -> list[Any]:
        return self._dimension_names(0)

    def _dimension_names(self, axis: int) -> list[Any]:
        names = self.attribute("dimnames") or self.attribute("Dimnames")
        return names.members[axis][1].texts if names else []

    @property
    def values(self) -> Any:
        """A vector, factor, matrix, sparse matrix or data frame, as its kind in Python."""
        kinds = classes(self._object)
        if "data.frame" in kinds:
            columns = list(self._converter.columns(self._object))
            table = pd.DataFrame(dict(enumerate(column.values for column in columns)))
            return table.set_axis([column.name for column in columns], axis=1)
        if any(map(_SPARSE_CLASS.fullmatch, kinds)):
            return self._sparse()
        if "dgeMatrix" in kinds:
            return self.attribute("x").values.reshape(self.attribute("Dim").values, order="F")
        if not (self.is_numeric or self._is(Type.STR)):
            kind = self.classes[0] if kinds else "object"
            raise InputError(f"this R {kind} is not a vector, a matrix or a data frame")
        values, size = self._converter.vector(self._object), self.attribute("dim")
        return values.reshape(size.values, order="F") if size and size.values.size > 1 else values

    def _sparse(self) -> Any:
        """The Matrix package stores by columns, rows or triplets, and leaves out what it can."""
        x, i, j, p = (slot.values if slot else None for slot in map(self.attribute, "xijp"))
        size, places = tuple(self.attribute("Dim").values), j if i is None else i
        if places is None:  # diagonal
            places = i = j = np.arange(0 if x is None else x.size)
        x = np.ones(places.size) if x is None else 1.0 * x
        if p is not None:
            lines = np.repeat(np.arange(p.size - 1), np.diff(p))
            i, j = (lines, j) if i is None else (i, lines)
        matrix = sparse.csc_array((x, (i, j)), size)
        if self.classes[0][1] == "s":
            matrix = matrix + matrix.T - sparse.diags_array(matrix.diagonal())
        if self.attribute("diag").texts == ["U"]:
            matrix = matrix + sparse.eye_array(size[0])
        return sparse.csc_array(matrix)


def _name(string: RObject) -> str:
    return str((string.value or b"").decode(errors="replace"))


def read_value(source: Path | bytes) -> RValue:
    """The object in an rds file, or in the bytes that R's `serialize` gives."""
    data = load(source) if isinstance(source, Path) else source
    with parsing("an R file", "save the object again, with saveRDS"):
        parsed = parse(data, has_code=True)
    if parsed.object.info.type is Type.LIST:
        raise InputError("this is a whole workspace; save the one object, with saveRDS")
    return RValue(parsed.object, parsed.extra.encoding)
