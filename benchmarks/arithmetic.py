"""The least time that a function's arithmetic could take on one core."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.extend import core
from threadpoolctl import threadpool_limits

from benchmarks import harness

_SIMPLE = "add sub mul div neg max min abs sqrt rsqrt square integer_pow and or xor"
_SHIFTS = "shift_left shift_right_logical shift_right_arithmetic"
_COSTS = dict.fromkeys(f"{_SIMPLE} {_SHIFTS} reduce_sum reduce_prod".split(), 1)
_COSTS |= dict.fromkeys(("exp", "expm1", "log", "log1p", "erf", "erfc", "erf_inv"), 20)


def operations(program: Any) -> int:
    """Of a traced program with loops of known length. An exponential counts as twenty."""
    total = 0
    for step in getattr(program, "jaxpr", program).eqns:
        inner = [operations(each) for each in core.jaxprs_in_params(step.params)]
        total += max(inner, default=0) * step.params.get("length", 1)
        if cost := _COSTS.get(step.primitive.name):
            total += cost * max(math.prod(v.aval.shape) for v in (*step.invars, *step.outvars))
    return total


@functools.cache
def peak() -> float:
    """Operations a second of one core, in a large matrix product."""
    matrix = np.ones((1500, 1500))
    with threadpool_limits(1, "blas"):
        return 2 * len(matrix) ** 3 / harness.seconds(lambda: matrix @ matrix)


def least_seconds(function: Callable, *arguments: Any) -> float:
    """If every operation ran at the `peak`."""
    return operations(jax.make_jaxpr(function)(*arguments)) / peak()
