"""A tree of the variables by their correlation, which does not look at the response."""

from dataclasses import dataclass

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from penci._types import Array
from penci.discovery.task import Task

# Average linkage needs every pair, so a larger set is first divided around two centres.
_MOST_LINKED, _ROUNDS = 2500, 6


@dataclass(eq=False)
class Node:
    """A cluster of variables. Its children are made when they are first asked for."""

    task: Task
    variables: Array
    linked: tuple[hierarchy.ClusterNode, Array] | None = None

    def children(self) -> list["Node"]:
        if self.variables.size == 1:
            return []
        if self.variables.size > _MOST_LINKED:
            return [Node(self.task, half) for half in self._halves()]
        if self.linked is None:
            distance = squareform(1 - self.task.correlation(self.variables), checks=False)
            self.linked = hierarchy.to_tree(hierarchy.average(distance)), self.variables
        top, among = self.linked
        return [
            Node(self.task, among[side.pre_order()], (side, among))
            for side in (top.left, top.right)
        ]

    def _halves(self) -> list[Array]:
        """By which of two directions each variable is nearer to, as in k-means."""
        problem = self.task.problem
        matrix, columns = problem.matrix, self.task.columns[self.task.edges[self.variables]]
        centres, rank = matrix.block(columns[[0, -1]]), np.arange(columns.size)
        for _ in range(_ROUNDS):
            centres /= np.maximum(np.sqrt(centres**2 @ problem.weights), 1e-300)[:, None]
            products = matrix.correlate(centres * problem.weights, columns)
            rank = np.argsort(np.argsort(np.abs(products[1]) - np.abs(products[0])))
            is_first = rank < columns.size // 2
            centres = matrix.combine(columns, products * [is_first, ~is_first])
        return [
            self.variables[side] for side in (rank < columns.size // 2, rank >= columns.size // 2)
        ]
