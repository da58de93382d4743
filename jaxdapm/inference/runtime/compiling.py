"""How programs are compiled: with care if they run long, in a hurry if they run once.

Options apply only to an outermost function, and only on a CPU. Decorating starts no backend.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax

from jaxdapm.inference.runtime import devices, portable
from jaxdapm.inference.runtime.process import has_own_small_loops

Static = int | tuple[int, ...]

_HASTY = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}


def options(platform: str, spread: bool = False, staging: bool = False) -> dict[str, Any] | None:
    """For a program that runs long.

    Args:
        spread: XLA may split a loop between the cores. Chains or replicates usually fill them.
        staging: jax 0.10 obeys `kernels.staging`, as later versions always do. It then cannot
            compile a small loop to one kernel, so this suits only programs over long arrays.
    """
    if platform != "cpu":
        return None
    skipped = ["cpu-parallel-task-assigner"] * (not spread)
    skipped += ["cse_barrier_expander", "small-while-loop-hoisting"] * staging
    # XLA stops at 256-bit vectors unless asked. Processors without wider ones ignore this.
    return {"xla_cpu_prefer_vector_width": 512, "xla_disable_hlo_passes": ",".join(skipped)}


def sweep_options(platform: str) -> dict[str, Any] | None:
    """For a program of short passes that marks them by `staged`, and has none in its small loops.

    The older emitters compile a third faster, and a library's reductions are slower than XLA's own.
    """
    if platform != "cpu" or has_own_small_loops():
        return options(platform)
    skipped = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander"}
    return (options(platform) or {}) | skipped | older_emitters()


def older_emitters() -> dict[str, Any]:
    """Options to add on a CPU, for a program of many short passes."""
    plain = ("xla_cpu_use_fusion_emitters", False), ("xla_cpu_experimental_ynn_fusion_type", "")
    return _known(*plain)


def hasty_options(platform: str) -> dict[str, Any] | None:
    """For a small program that runs once."""
    return _known(*_HASTY.items()) if platform == "cpu" else None


@functools.cache
def _known(*wanted: tuple[str, Any]) -> dict[str, Any]:
    """Those of the options that this version of XLA knows."""
    known = {}
    for name, value in wanted:
        try:
            jax.jit(lambda: None, compiler_options={name: value}).lower().compile()
        except jax.errors.JaxRuntimeError:
            continue
        known[name] = value
    return known


def compiled(function: Callable, static: Static = (), **choices: bool) -> Callable:
    """`jax.jit` with these `options`."""
    return _jit(function, static, lambda platform: options(platform, **choices))


def one_off(function: Callable, static: Static = ()) -> Callable:
    """`jax.jit` with `hasty_options`."""
    return _jit(function, static, hasty_options)


def _jit(function: Callable, static: Static, choose: Callable[[str], Any]) -> Callable:
    @functools.cache
    def jitted(platform: str) -> Callable:
        return jax.jit(function, static_argnums=static, compiler_options=choose(platform))

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        device, places = devices.current(), (static,) if isinstance(static, int) else static
        return portable.call(jitted(device.platform), device, *arguments, static=places)

    return run
