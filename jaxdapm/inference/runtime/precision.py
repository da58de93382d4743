"""Double precision for our own computations, without changing the user's JAX settings."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax

from jaxdapm.inference.runtime import process

P = ParamSpec("P")
R = TypeVar("R")


def in_float64(function: Callable[P, R]) -> Callable[P, R]:
    """Run `function` with 64-bit types on. The setting belongs to the calling thread alone.

    Every model computes inside this, so it is also where the process is prepared.
    """

    @functools.wraps(function)
    def scoped(*args: P.args, **kwargs: P.kwargs) -> R:
        process.prepare()
        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return scoped
