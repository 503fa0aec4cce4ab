"""Read a table as people save it. What is inferred is noted; what is ambiguous is refused."""

from penci.cli.reading.api import read_table
from penci.cli.reading.names import match_column
from penci.cli.reading.table import ReadOptions, Table

__all__ = ["ReadOptions", "Table", "match_column", "read_table"]
