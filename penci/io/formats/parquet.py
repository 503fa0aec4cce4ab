"""Read a Parquet file."""

import pyarrow as pa
from pyarrow import parquet

from penci.io.limits import check_bytes, check_shape
from penci.io.source import parsing
from penci.io.table import Columns, ReadOptions


def read_parquet(data: bytes, options: ReadOptions, notes: list[str]) -> Columns:
    """The columns of a Parquet file. A pandas index is among them."""
    with parsing("a Parquet file"):
        file = parquet.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        check_shape(about.num_rows, about.num_columns)
        check_bytes(sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)))
        return Columns.from_frame(file.read().to_pandas(ignore_metadata=True))
