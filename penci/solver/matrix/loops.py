"""Loops over vectors, for kernels to call."""

from typing import Any

import numpy as np

from penci._jit import kernel, subroutine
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


@subroutine
def _next_nonzero(values: Array, start: int) -> int:
    """Its position, which is at least `values.size` if there is none."""
    while start < values.size and values[start] == 0.0:
        start += 1
    return start


@kernel
def add_rows(block: Array, starts: Array, coef: Array, total: Array) -> None:
    """Add `coef @ block` to `total`, with each row laid from its start on.

    A zero coefficient's row is not read. Four rows at a time spare most writes to `total`.
    """
    first: Any = np.int64(0)  # a plain 0 would have numba compile `_next_nonzero` twice
    a = _next_nonzero(coef, first)
    while a < coef.size:
        b = _next_nonzero(coef, a + 1)
        c = _next_nonzero(coef, b + 1)
        d = _next_nonzero(coef, c + 1)
        target = total[starts[a] : starts[a] + block.shape[1]]
        if d < coef.size and starts[a] == starts[b] == starts[c] == starts[d]:
            w, x, y, z = block[a], block[b], block[c], block[d]
            of_w, of_x, of_y, of_z = coef[a], coef[b], coef[c], coef[d]
            for i in range(target.size):
                target[i] += of_w * w[i] + of_x * x[i] + of_y * y[i] + of_z * z[i]
            a = _next_nonzero(coef, d + 1)
        else:
            subtract_multiple(target, -coef[a], block[a])
            a = b


@subroutine
def row_products(block: Array, starts: Array, vector: Array, products: Array) -> None:
    """Write `block @ vector`, with each row laid from its start on, four rows at a time."""
    last = products.size - 1
    for a in range(0, last + 1, 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        if starts[a] == starts[b] == starts[c] == starts[d]:
            w, x, y, z, source = block[a], block[b], block[c], block[d], vector[starts[a] :]
            with_w = with_x = with_y = with_z = 0.0
            for i in range(w.size):
                with_w += w[i] * source[i]
                with_x += x[i] * source[i]
                with_y += y[i] * source[i]
                with_z += z[i] * source[i]
            products[a], products[b], products[c], products[d] = with_w, with_x, with_y, with_z
        else:
            for j in range(a, d + 1):
                products[j] = inner(block[j], vector[starts[j] :])
