"""Find the table among the objects of an R file."""

import codecs
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from rdata.parser import RObject
from rdata.parser import RObjectType as Type

from penci._errors import InputError, listing
from penci.io.decoding import choose_decoder
from penci.io.formats.r.convert import Converter, is_unmarked, shape
from penci.io.formats.r.objects import attribute, classes, pairs, parse, strings_in
from penci.io.names import check_distinct, choose_table, fold, match_name
from penci.io.source import parsing
from penci.io.table import Columns, ReadOptions, Routine

_Objects = dict[str, RObject]

#: For the names of objects, which only have to be shown and matched.
_NAMES = Converter(lambda text: text.decode(errors="replace"))


def read_r(data: bytes, options: ReadOptions, notes: list[str]) -> Columns:
    """The columns of the objects that were asked for, or of the only table."""
    with parsing("an R file", "save the table on its own, with saveRDS or write.csv"):
        parsed = parse(data)
        objects = _members(parsed.object, any_class=True) or {"data": parsed.object}
        if options.sheet is None:
            chosen = _find_table(objects, options, notes)
        else:
            chosen = _named_objects(objects, options.sheet, options, notes)
        unmarked = [
            string.value
            for item in chosen.values()
            for string in filter(is_unmarked, strings_in(item))
        ]
        encoding = options.encoding or stated_encoding(parsed.extra.encoding, unmarked)
        return _bind(chosen, Converter(choose_decoder(unmarked, encoding, notes)), notes)


def _members(item: RObject, any_class: bool = False) -> _Objects:
    """The objects in a workspace or a list. A list with a class, such as a model, stays closed."""
    if item.info.type is Type.LIST:
        return {str(_NAMES.text(tag)): value for tag, value in pairs(item)}
    if item.info.type is not Type.VEC or shape(item) or (classes(item) and not any_class):
        return {}
    names = _NAMES.texts(attribute(item, "names")) or [None] * len(item.value)
    members = enumerate(zip(names, item.value, strict=True), 1)
    return {name or str(place): value for place, (name, value) in members}


def _paths(objects: _Objects) -> _Objects:
    """These objects and all that they hold, under names such as `study/X`."""
    found = dict(objects)
    for name, item in objects.items():
        found |= {f"{name}/{inner}": value for inner, value in _paths(_members(item)).items()}
    return found


def _named_objects(
    objects: _Objects, sheet: str, options: ReadOptions, notes: list[str]
) -> _Objects:
    paths = _paths(objects)
    typed = [sheet] if sheet in paths else sheet.split(",")
    names = [match_name(name, list(paths), "sheet=", "object") for name in typed]
    if len(names) == 1 and (members := _members(paths[names[0]], any_class=True)):
        return _find_table(members, options, notes)
    for name in names:
        if len(shape(paths[name])) not in (1, 2):
            raise InputError(f"sheet=: {name!r} is not a data frame, a matrix or a vector")
    return {name: paths[name] for name in names}


def _find_table(objects: _Objects, options: ReadOptions, notes: list[str]) -> _Objects:
    """The only data frame or matrix; or else the only list with one; or else equal vectors."""
    shapes = {name: shape(item) for name, item in objects.items()}
    tables = [name for name, size in shapes.items() if len(size) == 2]
    if wide := [name for name in tables if not _is_vector(shapes[name])]:
        # y is often a matrix of one column.
        tables = [name for name in tables if name in wide or not _is_wanted(name, options)]
    if tables:
        return _with_response(choose_table(tables, "data frame or matrix"), objects, options, notes)
    if lists := [name for name, item in objects.items() if _holds_data(_members(item))]:
        return _find_table(_members(objects[choose_table(lists, "list of data")]), options, notes)
    if _holds_data(objects):
        return objects
    raise InputError(
        f"the file has no data frame or matrix, only {listing(map(repr, objects))}; "
        'save one, or join vectors of one length, as in sheet="x,y"'
    )


def _is_vector(size: tuple[int, ...]) -> bool:
    return bool(size) and size[1:] in ((), (1,))


def _is_wanted(name: str, options: ReadOptions) -> bool:
    return fold(name) == "y" or options.mentions(name)


def _holds_data(objects: _Objects) -> bool:
    """Whether there is a table at any depth, or these are several vectors of one length."""
    if any(len(shape(item)) == 2 for item in _paths(objects).values()):
        return True
    sizes = {shape(item) for item in objects.values()}
    return len(objects) > 1 and len(sizes) == 1 and len(sizes.pop()) == 1


def _with_response(
    table: str, objects: _Objects, options: ReadOptions, notes: list[str]
) -> _Objects:
    """A table with the vectors beside it that the model needs, as in `list(X, y)`."""
    chosen = {table: objects[table]}
    if len(objects) == 1:
        return chosen
    # A table that is to be transposed has a column for each observation.
    rows = None if options.transpose else shape(objects[table])[0]
    present = {fold(column.name) for column in _NAMES.columns(objects[table])}
    beside = [
        name
        for name, item in objects.items()
        if _is_vector(size := shape(item)) and size[0] == rows
        if name != table and fold(name) not in present
    ]
    chosen |= {name: objects[name] for name in beside if _is_wanted(name, options)}
    note = f"Read {listing(map(repr, chosen))} from among the file's objects."
    if others := [name for name in beside if name not in chosen]:
        note += f' To add more, pass sheet="{",".join([*chosen, others[0]])}".'
    notes.append(note)
    return chosen


def stated_encoding(name: str | None, texts: Iterable[bytes]) -> str | None:
    """The encoding of the session that saved the file, if it is recorded and fits the text."""
    try:
        encoding = codecs.lookup(name or "").name
        b"\n".join(texts).decode(encoding)
    except (LookupError, UnicodeError):
        return None
    return encoding


def _bind(objects: _Objects, converter: Converter, notes: list[str]) -> Columns:
    """The objects side by side. A table's columns keep their own names."""
    rows = {name: shape(item)[0] for name, item in objects.items()}
    if len(set(rows.values())) > 1:
        sizes = listing(f"{name!r} has {count:,}" for name, count in rows.items())
        raise InputError(f"objects can be joined only if they have as many rows, but {sizes}")
    columns = list[Any]()
    for path, item in objects.items():
        size = shape(item)
        is_variable = len(size) == 1 or (len(objects) > 1 and _is_vector(size))
        columns += converter.columns(item, path.rpartition("/")[2] if is_variable else "")
    if lists := [repr(column.name) for column in columns if column.values is None]:
        notes.append(f"Left out {listing(lists)}: a column of lists has no single values.")
    columns = [column for column in columns if column.values is not None]
    check_distinct([column.name for column in columns])
    row_names = next(filter(None, map(converter.row_names, objects.values())), None)
    if row_names:
        notes.append(Routine(f"Took {listing(row_names, 3)} as row names, not as a variable."))
    return Columns.from_frame(
        pd.DataFrame({column.name: column.values for column in columns}),
        row_names=np.array(row_names, dtype=object) if row_names else None,
        codings={column.name: column.coding for column in columns if column.coding},
    )
