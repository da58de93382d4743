"""The filter's compiled programs. Those of one plan and one room serve every lane."""

import functools
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxdapm.families.predictability.maths.particles import replicate
from jaxdapm.families.predictability.maths.particles.replicate import COPIES, SLOTS, Plan, Replicate
from jaxdapm.families.predictability.maths.priors import Prior
from jaxdapm.families.predictability.maths.problem import Observations
from jaxdapm.inference.runtime import compiling, devices, mappings, portable
from jaxdapm.inference.runtime.lockstep import Team
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.kernels import scans

ROOM = 120
"""Paths have room for a multiple of this many dates, so that an update seldom recompiles.

It is also the length of a leg, after which the replicates are pooled and may be saved.
"""
MANY_DRAWS = 50_000
"""From so many draws of the prior, the replicates together repay a careful compilation."""

lane_key = compiling.one_off(lambda seed, number: jax.random.fold_in(jax.random.key(seed), number))
_hasty_start = compiling.one_off(replicate.start, static=(1, 3))
_fast_start = compiling.compiled(replicate.start, static=(1, 3), spread=True)
_traced_start = jax.jit(replicate.start, static_argnums=(1, 3))
_tracing = threading.Lock()
"""Tracing holds the interpreter. In turns, one program can compile while the next is traced."""


class Calls(NamedTuple):
    """`replicate.advance` and `replicate.renew`, compiled."""

    advance: Callable
    renew: Callable


def start(key: Any, plan: Plan, prior: Prior) -> Replicate:
    """`replicate.start`, whose paths have no room yet."""
    many = plan.particles // (COPIES if plan.refresh else 1) >= MANY_DRAWS
    return (_fast_start if many else _hasty_start)(key, plan, prior, 0)


def capacity(dates: int) -> int:
    """The room for `dates` dates."""
    return -(-dates // ROOM) * ROOM


def blank(plan: Plan, prior: Prior) -> Replicate:
    """The types of a state whose paths have no room yet."""
    return _traced_start.eval_shape(jax.eval_shape(jax.random.key, 0), plan, prior, 0)


def in_team(team: Team) -> Calls:
    """For lanes that share a device, and make their calls as one batch."""
    return Calls(
        functools.partial(team.call, replicate.advance, patient=False),
        functools.partial(team.call, replicate.renew, patient=True),
    )


def alone(plan: Plan, prior: Prior, data: Observations, room: int, spread: bool) -> Calls:
    """For a lane with a thread of its own, on the default device.

    The programs begin to compile now, side by side, and a call waits only for its own.
    """
    state, device = blank(plan, prior), jax.config.values["jax_default_device"]
    key = jax.eval_shape(lambda: jax.random.key(0))

    def begin(function: Callable, spread: bool, *arguments: Any) -> Future:
        leaves, tree = jax.tree.flatten((key, prior, *arguments))
        types = tuple(jax.ShapeDtypeStruct(np.shape(leaf), leaf.dtype) for leaf in leaves)
        return _compiling(function, plan, spread, tree, types, (device, scans.forced()))

    slots = np.int64(0), np.int64(0)
    advance = begin(replicate.advance, spread, state.cloud, state.trail, _rows(data, SLOTS), slots)
    renew = {}
    if state.lineage is not None:
        for rows in (ROOM + 2, room + 2):
            lineage = state.lineage._replace(paths=_rows(state.lineage.paths, rows))
            rest = _rows(data, rows), np.False_, np.int32(0)
            renew[rows] = begin(replicate.renew, False, state._replace(lineage=lineage), *rest)
    return Calls(
        lambda key, _, *rest: advance.result()(key, *rest),
        lambda key, _, prior, state, data, *rest: renew[len(data.excess)].result()(
            key, prior, state, data, *rest
        ),
    )


def _rows(tree: Any, count: int) -> Any:
    return jax.tree.map(lambda a: jax.ShapeDtypeStruct((count, *a.shape[1:]), a.dtype), tree)


def _forget_if_failed(future: Future) -> None:
    if future.exception():
        _compiling.cache_clear()


@mappings.holds_programs
@functools.lru_cache(maxsize=64)
def _compiling(
    function: Callable, plan: Plan, spread: bool, tree: Any, types: tuple, _place: tuple
) -> Future:
    @in_float64
    def build() -> Callable:
        key, *rest = jax.tree.unflatten(tree, types)
        options = compiling.options(scans.platform(), spread, staging=True)
        if options and function is replicate.renew:  # `advance` would take thrice as long
            options |= compiling.older_emitters()
        program = jax.jit(function, static_argnums=1, compiler_options=options)
        name = function, plan, spread, tree, types

        def compile_here() -> Any:
            with _tracing:
                lowered = program.lower(key, plan, *rest)
            return lowered.compile()

        return portable.program(name, devices.current(), compile_here)

    pool = devices.pool(1)
    future = pool.submit(build)
    future.add_done_callback(_forget_if_failed)
    pool.shutdown(wait=False)
    return future
