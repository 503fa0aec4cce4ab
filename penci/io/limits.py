"""The largest tables that are read from a file."""

from penci._errors import InputError

#: Bytes in a file, before and after decompression.
MAX_BYTES = 2_000_000_000
MAX_COLUMNS = 1_000_000
#: Rows times columns.
MAX_CELLS = 250_000_000

_REMEDY = "save a part of it, or load it by other means and call penci.fit"


def check_bytes(size: int) -> None:
    """Refuse a file past `MAX_BYTES`."""
    if size > MAX_BYTES:
        raise InputError(f"the data take more than the limit of {MAX_BYTES:,} bytes; {_REMEDY}")


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table past `MAX_COLUMNS` or `MAX_CELLS`."""
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"the table has {rows:,} rows and {columns:,} columns, and the limit is "
            f"{MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells; {_REMEDY}"
        )
