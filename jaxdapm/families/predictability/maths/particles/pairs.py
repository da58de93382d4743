"""Two-by-two algebra on nested pairs of arrays.

In a loop over dates, XLA runs this several times faster than the same on stacked arrays.
"""

from typing import Any

import jax
import jax.numpy as jnp

Pair = tuple[Any, Any]
Matrix = tuple[Pair, Pair]


def add(left: Any, right: Any, weight: Any = 1.0) -> Any:
    """left + weight · right, for pairs or matrices."""
    return jax.tree.map(lambda a, b: a + weight * b, left, right)


def inner(left: Any, right: Any) -> Any:
    """The sum of the products of like entries."""
    return sum(jax.tree.leaves(jax.tree.map(jnp.multiply, left, right)))


def diagonal(first: Any, second: Any) -> Matrix:
    """A diagonal matrix."""
    return (first, 0.0), (0.0, second)


def apply(matrix: Matrix, vector: Pair) -> Pair:
    """M v."""
    return inner(matrix[0], vector), inner(matrix[1], vector)


def outer(left: Pair, right: Pair) -> Matrix:
    """a b′."""
    return (left[0] * right[0], left[0] * right[1]), (left[1] * right[0], left[1] * right[1])


def transpose(matrix: Matrix) -> Matrix:
    """M′."""
    (a, b), (c, d) = matrix
    return (a, c), (b, d)


def times(left: Matrix, right: Matrix) -> Matrix:
    """The matrix product."""
    return apply(transpose(right), left[0]), apply(transpose(right), left[1])


def determinant(matrix: Matrix) -> Any:
    """det M."""
    (a, b), (c, d) = matrix
    return a * d - b * c


def inverse(matrix: Matrix) -> Matrix:
    """M⁻¹."""
    (a, b), (c, d) = matrix
    return jax.tree.map(lambda entry: entry / determinant(matrix), ((d, -b), (-c, a)))


def square_root(matrix: Matrix) -> Matrix:
    """The positive definite root: (M + √det M) / √(tr M + 2 √det M)."""
    root = jnp.sqrt(determinant(matrix))
    norm = jnp.sqrt(matrix[0][0] + matrix[1][1] + 2 * root)
    return jax.tree.map(lambda entry: entry / norm, add(matrix, diagonal(root, root)))


def single(tree: Any) -> Any:
    """Each array in single precision."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.float32), tree)


def row(paths: Any, at: Any) -> Any:
    """One row of each array."""
    return jax.tree.map(
        lambda leaf: jax.lax.dynamic_index_in_dim(leaf, at, 0, False, allow_negative_indices=False),
        paths,
    )


def put(paths: Any, at: Any, values: Any) -> Any:
    """Each array with one row replaced. `.at[].set` would check the bounds at every element."""
    return jax.tree.map(
        lambda leaf, new: jax.lax.dynamic_update_index_in_dim(
            leaf, new.astype(leaf.dtype), at, 0, allow_negative_indices=False
        ),
        paths,
        values,
    )
