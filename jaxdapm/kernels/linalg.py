"""Factorisations of many small matrices, with the batch on the trailing axes.

LAPACK takes matrices one at a time, and for a few rows the call costs more than the arithmetic.
These loop over the rows and work on the whole batch at once.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


def _rows(size: int, like: Array) -> Array:
    return jnp.arange(size).reshape((size,) + (1,) * (like.ndim - 1))


def cholesky(matrix: Float[Array, "n n *batch"]) -> Float[Array, "n n *batch"]:
    """The lower triangular L with L L′ = matrix; NaN where that is not positive definite."""
    size = len(matrix)

    def eliminate(rest: Array, j: Array) -> tuple[Array, Array]:
        column = rest[j] * jax.lax.rsqrt(rest[j, j])[None]
        column = jnp.where(_rows(size, column) >= j, column, 0)
        return rest - column[:, None] * column[None], column

    return jax.lax.scan(eliminate, matrix, jnp.arange(size))[1].swapaxes(0, 1)


def solve_triangular(
    lower: Float[Array, "n n *batch"], vector: Float[Array, "n *batch"], transpose: bool = False
) -> Float[Array, "n *batch"]:
    """L⁻¹ b, or L⁻ᵀ b with `transpose`."""

    def substitute(rest: Array, j: Array) -> tuple[Array, Array]:
        entry = rest[j] / lower[j, j]
        return rest - (lower[j] if transpose else lower[:, j]) * entry[None], entry

    return jax.lax.scan(substitute, vector, jnp.arange(len(vector)), reverse=transpose)[1]


def log_determinant(lower: Float[Array, "n n *batch"]) -> Float[Array, "*batch"]:
    """log det(L L′)."""
    return 2 * jnp.sum(jnp.log(jnp.diagonal(lower)), axis=-1)
