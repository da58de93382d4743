"""Double precision for our own computations, without changing the user's JAX settings."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax

from jaxdapm.inference.runtime import devices, mappings, process

P = ParamSpec("P")
R = TypeVar("R")


def in_float64(function: Callable[P, R]) -> Callable[P, R]:
    """Run `function` with 64-bit types on. The setting belongs to the calling thread alone.

    Every model computes inside this, so it is also where the process is prepared. And it is where
    narrow work, such as a fit's analyses, is kept off the GPU that JAX would give it.
    """

    @functools.wraps(function)
    def scoped(*args: P.args, **kwargs: P.kwargs) -> R:
        process.prepare()
        with mappings.room(), jax.enable_x64(True), devices.unless_chosen():
            return function(*args, **kwargs)

    return scoped
