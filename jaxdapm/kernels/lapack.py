"""Keep batches clear of a deadlock in jaxlib 0.10 on the CPU.

There, a batched LAPACK call of 200,000 operations or more is split over XLA's thread pool by one of
that pool's own threads, which then waits. If all its threads do so at once, none is left to work.
"""

import sys
from collections.abc import Callable
from typing import Any

import jax
from jax.extend import core
from jaxtyping import Array, Float

_SPLIT_AT = 200_000
_OPERATIONS = dict.fromkeys(
    ("cholesky", "triangular_solve", "lu", "qr", "geqrf", "geqp3", "householder_product"), 2
) | dict.fromkeys(("eig", "eigh", "svd", "schur", "hessenberg", "tridiagonal_solve"), 30)
"""Generous multiples of n³."""


def largest_call(program: Any) -> int:
    """A bound on the operations of any one LAPACK call in a traced program."""
    largest, seen, pending = 0, set(), [getattr(program, "jaxpr", program)]
    while pending:
        for step in pending.pop().eqns:
            if factor := _OPERATIONS.get(step.primitive.name):
                operands = [each.aval for each in step.invars]
                size = max(each.size for each in operands)
                largest = max(largest, factor * size * min(operands[0].shape[-2:]))
            for inner in core.jaxprs_in_params(step.params):
                if id(inner) not in seen:
                    seen.add(id(inner))
                    pending.append(inner)
    return largest


def widest_batch(operations: int, platform: str) -> int:
    """The most replications with a `largest_call` of `operations` that are safe to vmap."""
    if platform != "cpu" or not operations or jax.__version_info__ >= (0, 12):
        return sys.maxsize
    return max(1, (_SPLIT_AT - 1) // operations)


def each(
    function: Callable[..., Array], matrices: Float[Array, "stack n n"], *rest: Array
) -> Array:
    """`function` of each matrix and its share of `rest`: at once if small, else in turn."""
    if 4 * matrices.size * matrices.shape[-1] <= 3 * _SPLIT_AT:
        return jax.vmap(function)(matrices, *rest)
    return jax.lax.map(lambda parts: function(*parts), (matrices, *rest))
