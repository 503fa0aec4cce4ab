"""Parse an R file into rdata's tree of objects, and look into that tree.

Only the chosen table is ever converted, so a function or a model saved beside it does no harm.
"""

import re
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
_HAS_ATTRIBUTES = 1 << 9


def parse(data: bytes) -> parser.RData:
    """The tree of objects in an uncompressed rds or RData file."""
    with warnings.catch_warnings(action="ignore"):
        try:
            return parser.parse_data(data, altrep_constructor_dict=_COMPACT_FORMS)
        except (NotImplementedError, ValueError):
            if not (start := _XDR_START.match(data)):
                raise
            return _parse_skipping(memoryview(data)[start.end() :])


def _parse_skipping(data: memoryview) -> parser.RData:
    """Parse again, and step over the kinds of object that rdata stops at. None is a table."""
    from rdata.parser._xdr import ParserXDR  # Private, so only files that need it depend on it.

    nothing = RObject(RObjectInfo(Type.NILVALUE, False, False, False, 0, 0), None, None)

    class SkippingParser(ParserXDR):
        def parse_R_object(
            self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None
        ) -> RObject:
            references = [] if reference_list is None else reference_list
            start = self.file.tell()
            is_bytecode = info_int not in (None, 0) and info_int != _RAW
            flags = 0 if is_bytecode else self.parse_int()
            kind = flags & 0xFF
            if kind not in (_RAW, _WEAK_REFERENCE, _PACKAGE, _BASE_NAMESPACE, _UNBOUND):
                self.file.seek(start)
                return super().parse_R_object(references, bytecode_rep_list, info_int)
            if kind == _RAW:
                self.parse_string(self.parse_int())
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
