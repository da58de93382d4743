"""Compile small programs that run once in a hurry, since compiling is nearly all that they cost."""

import functools
from collections.abc import Callable
from typing import Any

import jax

_HASTY = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}


@functools.cache
def _options(platform: str) -> dict[str, Any] | None:
    """Those of `_HASTY` that this version of XLA knows."""
    if platform != "cpu":
        return None
    known = {}
    for name, value in _HASTY.items():
        try:
            jax.jit(lambda: None, compiler_options={name: value}).lower().compile()
        except jax.errors.JaxRuntimeError:
            continue
        known[name] = value
    return known


def one_off(function: Callable) -> Callable:
    """`jax.jit` without optimisation, for an outermost function. Decorating starts no backend."""

    @functools.cache
    def jitted(platform: str) -> Callable:
        return jax.jit(function, compiler_options=_options(platform))

    return functools.wraps(function)(lambda *args: jitted(jax.default_backend())(*args))
