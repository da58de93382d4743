"""Telling XLA where a pass over the arrays should end."""

from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxdapm.kernels import scans

T = TypeVar("T")


def staged(values: T) -> T:
    """The same arrays, computed once and kept, for values that several later ones need.

    On a CPU each loop has one output, and XLA copies into it all the cheap steps that lead there.
    A hash or a logarithm is many cheap steps, so it would be repeated for each use. Before jax
    0.12 this acts only if `inference.compiling.options` asks for it.
    """
    return jax.lax.optimization_barrier(values)


def pinned(values: T) -> T:
    """`staged` under any options, at the price of a division. For floats.

    A parameter that is broadcast over dates would otherwise be computed at each. XLA never repeats
    a division, so this divides by a one that it cannot see through.
    """

    def divided(leaf: jax.Array) -> jax.Array:
        return leaf / jnp.minimum(jnp.abs(jax.lax.stop_gradient(leaf)) + 2, 1)

    return staged(jax.tree.map(divided, values))


def apart(count: Int[Array, ""]) -> Int[Array, ""]:
    """The same count. On a CPU, the loop that uses it is compiled pass by pass, on all cores.

    jax 0.12 would make one kernel of the whole loop, which suits a short body. A long one then
    takes twice as long to compile, and runs no faster. A loop with a sort in it is left alone.
    """
    return jnp.sort(jnp.stack([count, 0]))[1] if scans.platform() == "cpu" else count
