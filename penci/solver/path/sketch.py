"""A copy of X at one byte an entry, which is read several times as fast as X itself."""

import math

import numpy as np

from penci._jit import kernel
from penci._parallel import each
from penci._types import Array
from penci.solver.matrix.view import slices
from penci.solver.path.candidates import Pool, in_single_precision
from penci.solver.problem import Problem

# Entries that one thread takes at a time, when it builds a sketch and when it reads one.
_BUILT_ENTRIES, _READ_ENTRIES = 2**17, 2**26


@kernel
def _round_to_bytes(block: Array, codes: Array, steps: Array) -> None:
    for j in range(block.shape[0]):
        column, code = block[j], codes[j]
        # Sizes are ordered as their bits are, and a maximum of integers vectorizes.
        bits, largest = column.view(np.int64), np.int64(0)
        for i in range(bits.size):
            largest = max(largest, bits[i] & 0x7FFF_FFFF_FFFF_FFFF)
        steps[j] = max(np.int64(largest).view(np.float64), 1e-300) / 127.0
        inverse = 1.0 / steps[j]
        for i in range(column.size):
            code[i] = np.int32(np.rint(column[i] * inverse))


@kernel
def _byte_products(
    codes: Array, vector: Array, slack: float, units: Array, products: Array
) -> None:
    """Write each product, made larger by `slack`, times its unit."""
    for j in range(codes.shape[0]):
        code, total = codes[j], np.float32(0.0)
        for i in range(code.size):
            total += np.float32(code[i]) * vector[i]
        products[j] = (total + math.copysign(slack, total)) * units[j]


class Sketch(Pool):
    """Every column at one byte an entry, for a path whose entrants cannot be foreseen.

    Scores are overstated by five times the spread of their rounding error.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        matrix = problem.matrix
        self._codes, self._steps = np.empty((matrix.p, matrix.n), np.int8), np.empty(matrix.p)

        def fill(part: slice) -> None:
            _round_to_bytes(matrix.block(self.columns[part]), self._codes[part], self._steps[part])

        list(each(fill, slices(matrix.p, _BUILT_ENTRIES // matrix.n)))

    def scores(self, residual: Array) -> Array:
        (vector, size), (p, n) = in_single_precision(residual), self._codes.shape
        products, parts = np.empty(p), slices(p, min(p // 2 + 1, _READ_ENTRIES // n))
        slack, units = 5 * math.sqrt(vector @ vector / 12), size * self._steps

        def fill(part: slice) -> None:
            _byte_products(self._codes[part], vector, slack, units[part], products[part])

        list(each(fill, parts))
        return products
