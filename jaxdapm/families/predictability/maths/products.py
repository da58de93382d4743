"""Cross-products and their algebra, with one array over particles for each entry of a matrix.

The matrices have at most six rows, so the loops are unrolled. Unlike `kernels.linalg`, that never
touches the upper triangle or stacks the entries, and XLA fuses it with what comes before and after.
"""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp

Triangle = list[list[Any]]
"""Row i has the entries 0 to i of a symmetric or a lower triangular matrix."""


def entry(matrix: Triangle, i: int, j: int) -> Any:
    """An entry of a symmetric matrix."""
    return matrix[max(i, j)][min(i, j)]


def outer(vector: Sequence[Any]) -> Triangle:
    """v v′."""
    return [[left * right for right in vector[: i + 1]] for i, left in enumerate(vector)]


def select(matrix: Triangle, rows: Sequence[int]) -> Triangle:
    """The symmetric matrix of these rows and the same columns."""
    return [[entry(matrix, i, j) for j in rows[: at + 1]] for at, i in enumerate(rows)]


def bilinear(matrix: Triangle, left: dict[int, Any], right: dict[int, Any]) -> Any:
    """a′ M b, for vectors given by their entries that are not zero."""
    return sum(a * sum(b * entry(matrix, i, j) for j, b in right.items()) for i, a in left.items())


def cholesky(matrix: Triangle) -> Triangle:
    """The lower triangular L with L L′ = matrix."""
    root: Triangle = []
    for i, row in enumerate(matrix):
        solved = forward(root, row[:i])
        root.append([*solved, jnp.sqrt(row[i] - sum(value**2 for value in solved))])
    return root


def forward(root: Triangle, vector: Sequence[Any]) -> list[Any]:
    """L⁻¹ v, for the leading block of L that fits v."""
    solved: list[Any] = []
    for i, value in enumerate(vector):
        solved.append((value - sum(root[i][j] * solved[j] for j in range(i))) / root[i][i])
    return solved


def backward(root: Triangle, vector: Sequence[Any]) -> list[Any]:
    """L⁻ᵀ v, for the leading block of L that fits v."""
    solved = list(vector)
    for i in reversed(range(len(solved))):
        known = sum(root[j][i] * solved[j] for j in range(i + 1, len(solved)))
        solved[i] = (solved[i] - known) / root[i][i]
    return solved
