"""Keep batches clear of a deadlock in jaxlib 0.10 on the CPU.

There, a batched LAPACK call of 200,000 operations or more is split over XLA's thread pool by one of
that pool's own threads, which then waits. If all its threads do so at once, none is left to work.
"""

import functools
import math
import sys
import threading
from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.extend import core
from jaxtyping import Array, Float

_SPLIT_AT = 200_000
_OPERATIONS = dict.fromkeys(
    ("cholesky", "triangular_solve", "lu", "qr", "geqrf", "geqp3", "householder_product"), 2
) | dict.fromkeys(
    ("eig", "eigh", "svd", "schur", "hessenberg", "ormqr", "tridiagonal", "tridiagonal_solve"), 30
)
"""Generous multiples of n³."""

_AFFECTED = jax.__version_info__ < (0, 12)
_guarding = threading.Lock()


def _operations(name: str, operands: Sequence[Any]) -> int:
    factor = _OPERATIONS[name] * (3 if operands[0].dtype.kind == "c" else 1)
    return factor * max(each.size for each in operands) * min(operands[0].shape[-2:])


def _in_pieces(primitive: Any, whole: Callable) -> Callable:
    """The lowering rule `whole`, but with a loop over pieces of a stack that jaxlib would split."""
    from jax.interpreters import mlir

    def rule(context: Any, *operands: Any, **options: Any) -> Any:
        stack = max((each.shape for each in context.avals_in), key=len)[:-2]
        known = all(isinstance(n, int) for each in context.avals_in for n in each.shape)
        if not known or (count := math.prod(stack)) < 2:
            return whole(context, *operands, **options)
        if (operations := _operations(primitive.name, context.avals_in)) < _SPLIT_AT:
            return whole(context, *operands, **options)
        width = max(1, (_SPLIT_AT - 1) * count // operations)

        def loop(*arrays: Array) -> Any:
            flat = [array.reshape(count, *array.shape[len(stack) :]) for array in arrays]
            found = jax.lax.map(lambda one: primitive.bind(*one, **options), flat, batch_size=width)
            return jax.tree.map(lambda part: part.reshape(*stack, *part.shape[1:]), found)

        return mlir.lower_fun(loop, primitive.multiple_results)(context, *operands)

    return rule


@functools.cache
def _guard() -> None:
    # The table is private, but the only versions that come here are released and cannot change.
    from jax._src.interpreters import mlir

    for primitive, entry in list(mlir._platform_specific_lowerings["cpu"].items()):
        if primitive.name in _OPERATIONS:
            rule = _in_pieces(primitive, entry.rule)
            mlir.register_lowering(primitive, rule, "cpu", inline=entry.inline)


def prevent_deadlock() -> None:
    """From now on, compile each large stack of factorisations or solves as a loop over small ones.

    This holds for the whole process, since the stack may be in a user's code, or may come only from
    `vmap` or `grad`. It changes no result, and does nothing from jax 0.12.
    """
    if _AFFECTED:
        with _guarding:
            _guard()


def largest_call(program: Any) -> int:
    """A bound on the operations of any one LAPACK call in a traced program."""
    largest, seen, pending = 0, set(), [getattr(program, "jaxpr", program)]
    while pending:
        for step in pending.pop().eqns:
            if (name := step.primitive.name) in _OPERATIONS:
                largest = max(largest, _operations(name, [each.aval for each in step.invars]))
            for inner in core.jaxprs_in_params(step.params):
                if id(inner) not in seen:
                    seen.add(id(inner))
                    pending.append(inner)
    return largest


def widest_batch(operations: int, platform: str) -> int:
    """The most replications with a `largest_call` of `operations` that are safe to vmap."""
    if platform != "cpu" or not operations or not _AFFECTED:
        return sys.maxsize
    return max(1, (_SPLIT_AT - 1) // operations)


def each(
    function: Callable[..., Array], matrices: Float[Array, "stack n n"], *rest: Array
) -> Array:
    """`function` of each matrix and its share of `rest`: at once if small, else in turn."""
    if 4 * matrices.size * matrices.shape[-1] <= 3 * _SPLIT_AT:
        return jax.vmap(function)(matrices, *rest)
    return jax.lax.map(lambda parts: function(*parts), (matrices, *rest))
