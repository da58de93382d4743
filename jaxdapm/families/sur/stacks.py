"""Linear algebra on a stack of matrices."""

from collections.abc import Callable

import jax
from jaxtyping import Array, Float

_MOST_BATCHED_WORK = 150_000


def each(
    function: Callable[..., Array], matrices: Float[Array, "stack n n"], *rest: Array
) -> Array:
    """`function` of each matrix and its share of `rest`: at once if they are small, else in turn.

    On a CPU, a large batched LAPACK call waits for helpers from XLA's thread pool. When the chains
    already occupy every thread of that pool, it waits for ever.
    """
    if matrices.size * matrices.shape[-1] <= _MOST_BATCHED_WORK:
        return jax.vmap(function)(matrices, *rest)
    return jax.lax.map(lambda parts: function(*parts), (matrices, *rest))
