"""Loops over vectors, for kernels to call."""

from penci._jit import subroutine
from penci._types import Array


@subroutine
def subtract_multiple(target: Array, multiple: float, source: Array) -> None:
    """target -= multiple * source, over the length of `target`."""
    for i in range(target.size):
        target[i] -= multiple * source[i]


@subroutine
def copy(target: Array, source: Array) -> None:
    """target[:] = source, over the length of `target`."""
    for i in range(target.size):
        target[i] = source[i]


@subroutine
def inner(left: Array, right: Array) -> float:
    """The inner product, over the length of `left`."""
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


@subroutine
def inner_gap(new: Array, old: Array, right: Array) -> float:
    """The inner product of `new - old` with `right`."""
    total = 0.0
    for i in range(new.size):
        total += (new[i] - old[i]) * right[i]
    return total
