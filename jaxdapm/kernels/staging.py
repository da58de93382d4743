"""Telling XLA where a pass over the arrays should end."""

from typing import TypeVar

import jax

T = TypeVar("T")


def staged(values: T) -> T:
    """The same arrays, computed once and kept, for values that several later ones need.

    On a CPU each loop has one output, and XLA copies into it all the cheap steps that lead there.
    A hash or a logarithm is many cheap steps, so it would be repeated for each use. Before jax
    0.12 this acts only if `inference.compiling.options` asks for it.
    """
    return jax.lax.optimization_barrier(values)
