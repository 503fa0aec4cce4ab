"""Parse an R file into rdata's tree of objects, and look into that tree.

Only the chosen table is ever converted, so a function or a model saved beside it does no harm.
"""

import re
import struct
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from rdata import parser
from rdata.parser import RObject, RObjectInfo
from rdata.parser import RObjectType as Type

_XDR_START = re.compile(rb"(RDX[23]\n)?X\n")
#: The significant digits that R's `as.character` keeps.
_R_DIGITS = 15
# The codes of the serialization format that rdata does not parse ("R Internals", section 1.8).
_RAW, _WEAK_REFERENCE, _PACKAGE, _BASE_NAMESPACE, _UNBOUND = 24, 23, 248, 250, 252
_BYTECODE, _SHARED_CELL, _CELL_REFERENCE = 21, 244, 243
_CELLS, _CELLS_WITH_ATTRIBUTES = (2, 6), (239, 240)
_SKIPPED = (_RAW, _WEAK_REFERENCE, _PACKAGE, _BASE_NAMESPACE, _UNBOUND, _BYTECODE)
_IS_OBJECT, _HAS_ATTRIBUTES, _HAS_TAG = 1 << 8, 1 << 9, 1 << 10


def parse(data: bytes, *, has_code: bool = False) -> parser.RData:
    """The tree of objects in an uncompressed rds or RData file.

    Args:
        has_code: Whether functions are to be expected. rdata misreads some of their bytecode.
    """
    start = _XDR_START.match(data)
    with warnings.catch_warnings(action="ignore"):
        if not (start and has_code):
            try:
                return parser.parse_data(data, altrep_constructor_dict=_COMPACT_FORMS)
            except (NotImplementedError, ValueError):
                if not start:
                    raise
        return _parse_skipping(memoryview(data)[start.end() :])


def _parse_skipping(data: memoryview) -> parser.RData:
    """Parse, and step over the kinds of object that rdata stops at. None holds data."""
    from rdata.parser._xdr import ParserXDR  # Private, so only files that need it depend on it.

    nothing = RObject(RObjectInfo(Type.NILVALUE, False, False, False, 0, 0), None, None)

    class SkippingParser(ParserXDR):
        def parse_int(self) -> int:
            """As rdata's, without an array for each number."""
            return int(struct.unpack(">i", self.file.read(4))[0])

        def skip_bytecode(self, references: list[RObject]) -> None:
            self.parse_R_object(references)
            for _ in range(self.parse_int()):
                if (kind := self.parse_int()) == _BYTECODE:
                    self.skip_bytecode(references)
                else:
                    self.skip_constant(kind, references)

        def skip_constant(self, kind: int, references: list[RObject]) -> None:
            """Calls in bytecode are chains of cells, some of which are shared."""
            while kind in (_SHARED_CELL, *_CELLS, *_CELLS_WITH_ATTRIBUTES):
                if kind == _SHARED_CELL:
                    _, kind = self.parse_int(), self.parse_int()
                if kind in _CELLS_WITH_ATTRIBUTES:
                    self.parse_R_object(references)
                self.parse_R_object(references)
                self.skip_constant(self.parse_int(), references)
                kind = self.parse_int()
            if kind == _CELL_REFERENCE:
                self.parse_int()
            else:
                self.parse_R_object(references)

        def parse_chain(self, flags: int, references: list[RObject]) -> RObject:
            """A call or a pairlist. rdata recurses once for each element, and so stops at 500."""
            cells = []
            while flags & 0xFF in _CELLS:
                has = [bool(flags & bit) for bit in (_IS_OBJECT, _HAS_ATTRIBUTES, _HAS_TAG)]
                attributes, tag = (
                    self.parse_R_object(references) if it else None for it in has[1:]
                )
                info = RObjectInfo(Type(flags & 0xFF), has[0], has[1], has[2], 0, 0)
                cells.append(RObject(info, self.parse_R_object(references), attributes, tag))
                start, flags = self.file.tell(), self.parse_int()
            self.file.seek(start)
            rest = self.parse_R_object(references)
            for cell in reversed(cells):
                cell.value, rest = (cell.value, rest), cell
            return rest

        def parse_R_object(
            self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None
        ) -> RObject:
            references = [] if reference_list is None else reference_list
            start, flags = self.file.tell(), self.parse_int()
            if (kind := flags & 0xFF) in _CELLS:
                return self.parse_chain(flags, references)
            if kind not in _SKIPPED:
                self.file.seek(start)
                return super().parse_R_object(references)
            if kind == _RAW:
                self.parse_string(self.parse_int())
            elif kind == _BYTECODE:
                self.parse_int()
                self.skip_bytecode(references)
            elif kind == _PACKAGE:
                self.parse_int()
                for _ in range(self.parse_int()):
                    self.parse_R_object(references)
            if kind in (_WEAK_REFERENCE, _PACKAGE):
                references.append(nothing)
            if flags & _HAS_ATTRIBUTES:
                self.parse_R_object(references)
            return nothing

    skipping = SkippingParser(data, expand_altrep=True, altrep_constructor_dict=_COMPACT_FORMS)
    return skipping.parse_all()


def _deferred_strings(state: RObject) -> tuple[RObjectInfo, Any]:
    """The result of `as.character` on numbers. rdata would spell NA as the text "nan"."""
    source, penalty = state.value
    numbers = np.ma.filled(resolve(source).value.astype(float), np.nan)
    rounded = [float(f"{number:.{_R_DIGITS}g}") for number in numbers]
    info, strings = parser.DEFAULT_ALTREP_MAP[b"deferred_string"](
        replace(state, value=(replace(source, value=rounded), penalty))
    )
    for place in np.flatnonzero(np.isnan(numbers)):
        strings[place].value = None
    return info, strings


def _integer_sequence(state: RObject) -> tuple[RObjectInfo, Any]:
    """A sequence such as `5:1`. rdata would cut one that runs downwards short."""
    length, first, step = state.value
    info = RObjectInfo(Type.INT, False, False, False, 0, 0)
    return info, (first + step * np.arange(int(length))).astype(np.int32)


_COMPACT_FORMS = {
    **parser.DEFAULT_ALTREP_MAP,
    b"deferred_string": _deferred_strings,
    b"compact_intseq": _integer_sequence,
    b"wrap_list": parser.DEFAULT_ALTREP_MAP[b"wrap_real"],
}


def resolve(item: RObject) -> RObject:
    """The object that a reference stands for."""
    return item.referenced_object or item


def pairs(item: RObject | None) -> Iterator[tuple[RObject, RObject]]:
    """The tags and values of a pairlist, which is how R saves attributes and workspaces."""
    while item is not None and item.info.type is Type.LIST:
        if item.tag is not None:
            yield resolve(item.tag).value, resolve(item.value[0])
        item = item.value[1]


def attribute(item: RObject, name: str) -> RObject | None:
    """An attribute, or a slot of an S4 object."""
    return next((v for tag, v in pairs(item.attributes) if tag.value == name.encode()), None)


def classes(item: RObject) -> set[str]:
    names = attribute(item, "class")
    return {name.value.decode(errors="replace") for name in names.value} if names else set()


def strings_in(item: RObject) -> Iterator[RObject]:
    """Every string in a vector or a list, and in its attributes."""
    if item.info.type is Type.STR:
        yield from item.value
    elif item.info.type is Type.VEC:
        for element in item.value:
            yield from strings_in(element)
    for _, value in pairs(item.attributes):
        yield from strings_in(value)
