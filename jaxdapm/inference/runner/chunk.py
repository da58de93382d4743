"""The compiled unit of a run: some steps of one chain.

The number of steps is an argument, and each step's key depends only on the chain and the step's
number. So one program serves warm-up and sampling, and where the chunks end changes no draw.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, PRNGKeyArray

from jaxdapm.inference.runtime.compiling import hasty_options, options
from jaxdapm.inference.sampler import Builder, Named

ROWS = 256
"""The most draws that one chunk returns."""

TEMPORARIES = 16
"""On a GPU a step takes at most about this many times the memory of its carry."""


class Carry(NamedTuple):
    """All that a chain needs to go on: its state, and Welford's sums of the tracked quantities."""

    state: Any
    mean: Named
    squares: Named


class Plan(NamedTuple):
    """Run steps `first` to `last` − 1 of a schedule."""

    first: Int[Array, ""] | int
    last: Int[Array, ""] | int
    warmup: Int[Array, ""] | int
    thin: Int[Array, ""] | int


class Harvest(NamedTuple):
    """What a chunk produced. Draw d is in row d mod ROWS; `tracked` is of the last step."""

    draws: Named
    info: Named
    tracked: Named
    finite: Bool[Array, ""]


def step_key(chain_key: PRNGKeyArray, step: Int[Array, ""] | int) -> PRNGKeyArray:
    """The key of a step. Step −1 is the start of the chain."""
    return jax.random.fold_in(chain_key, step + 1)


def start(build: Builder, key: PRNGKeyArray, data: Any, warmup: Int[Array, ""] | int) -> Carry:
    """A chain before its first step."""
    sampler = build(data, jnp.asarray(warmup))
    state = jax.tree.map(_strongly_typed, sampler.init(step_key(key, -1)))
    sums = jax.tree.map(
        lambda leaf: jnp.zeros(leaf.shape, jnp.result_type(leaf.dtype, float)),
        jax.eval_shape(sampler.track, state),
    )
    return Carry(state, sums, sums)


def _strongly_typed(leaf: Any) -> Array:
    return jax.lax.convert_element_type(leaf, jnp.result_type(leaf))


def advance(
    build: Builder, key: PRNGKeyArray, carry: Carry, data: Any, plan: Plan
) -> tuple[Carry, Harvest]:
    """Run the steps of `plan`."""
    sampler = build(data, jnp.asarray(plan.warmup))
    step = jax.jit(sampler.step)  # traced once, for both its shapes and the loop

    def body(number: Array, loop: tuple[Carry, tuple[Named, Named]]) -> tuple:
        carry, rows = loop
        state, info = step(step_key(key, number), carry.state)
        sampled = number - plan.warmup
        # A step that is not kept writes to the row of the next one that is.
        row = jnp.maximum(sampled, 0) // plan.thin % ROWS
        rows = jax.tree.map(
            lambda column, value: column.at[row].set(value), rows, (sampler.record(state), info)
        )
        mean, squares = {}, {}
        for name, value in sampler.track(state).items():
            change = jnp.where(sampled >= 0, value - carry.mean[name], 0)
            weight = (1 / jnp.maximum(sampled + 1, 1)).astype(change.dtype)
            mean[name] = carry.mean[name] + weight * change
            squares[name] = carry.squares[name] + (1 - weight) * change**2
        return Carry(state, mean, squares), rows

    shapes = jax.eval_shape(sampler.record, carry.state), step.eval_shape(key, carry.state)[1]
    rows = jax.tree.map(lambda leaf: jnp.zeros((ROWS, *leaf.shape), leaf.dtype), shapes)
    carry, (draws, info) = jax.lax.fori_loop(plan.first, plan.last, body, (carry, rows))
    checks = [jnp.isfinite(leaf).all() for leaf in jax.tree.leaves((carry, draws))]
    return carry, Harvest(draws, info, sampler.track(carry.state), jnp.stack(checks).all())


@functools.lru_cache(maxsize=64)
def programs(build: Builder, batched: bool, platform: str) -> tuple[Callable, Callable]:
    """Jitted `start` and `advance`, for one chain or for a batch of chains.

    A builder may name its own `options`.
    """
    begin: Callable = functools.partial(start, build)
    go_on: Callable = functools.partial(advance, build)
    if batched:
        begin, go_on = jax.vmap(begin, (0, None, None)), jax.vmap(go_on, (0, 0, None, None))
    return (
        jax.jit(begin, compiler_options=hasty_options(platform)),
        jax.jit(go_on, compiler_options=getattr(build, "options", options)(platform)),
    )


def shapes(build: Builder, data: Any, platform: str) -> tuple[Carry, Harvest]:
    """Those of one chain's carry and harvest, from traces that compilation reuses."""
    begin, go_on = programs(build, False, platform)
    key = jax.eval_shape(functools.partial(jax.random.key, 0))
    return jax.eval_shape(go_on, key, jax.eval_shape(begin, key, data, 0), data, Plan(0, 0, 0, 1))
