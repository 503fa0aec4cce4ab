"""Type aliases shared by every layer."""

from collections.abc import Iterable
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

#: A column or several, each by name, by position or by the name of a categorical term.
Columns: TypeAlias = str | int | Iterable[str | int]

#: Whatever a user may pass as data: an array, a list, a frame, a series or a sparse matrix.
Data: TypeAlias = Any
