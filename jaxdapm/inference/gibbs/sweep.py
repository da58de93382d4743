"""A Gibbs sweep as a list of named blocks."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, PRNGKeyArray

from jaxdapm.errors import InputError
from jaxdapm.inference.sampler import Named, Sampler, nothing


class Clock(NamedTuple):
    """Where a chain is in its run. Blocks adapt during warm-up only."""

    step: Int[Array, ""]
    warmup: Int[Array, ""]

    @property
    def adapting(self) -> Bool[Array, ""]:
        return self.step < self.warmup


class Block(NamedTuple):
    """One update that leaves the posterior invariant.

    Attributes:
        name: shown in errors and diagnostics.
        step: (key, position, tuning, clock) → (position, tuning, info).
        init: position → the block's first tuning, such as a step size.
    """

    name: str
    step: Callable[[PRNGKeyArray, Any, Any, Clock], tuple[Any, Any, Named]]
    init: Callable[[Any], Any] = nothing


class GibbsState(NamedTuple):
    """The unknowns, each block's tuning, and the number of sweeps made."""

    position: Any
    tuning: dict[str, Any]
    step: Int[Array, ""]


def exact(name: str, draw: Callable[[PRNGKeyArray, Any], Any]) -> Block:
    """A block with nothing to tune: `draw(key, position)` returns the new position."""
    return Block(name, lambda key, position, tuning, clock: (draw(key, position), tuning, {}))


def start_at(blocks: Sequence[Block], position: Any) -> GibbsState:
    """The state of a chain that is about to leave `position`."""
    return GibbsState(
        position, {block.name: block.init(position) for block in blocks}, jnp.int32(0)
    )


def gibbs(
    blocks: Sequence[Block],
    start: Callable[[PRNGKeyArray], Any],
    warmup: Int[Array, ""] | int,
    record: Callable[[Any], Named],
    track: Callable[[Any], Named] = nothing,
) -> Sampler:
    """The sampler that runs `blocks` in order, from the position `start(key)`.

    `record` and `track` take a position. A block's info is kept as "<block>_<entry>".
    """
    names = [block.name for block in blocks]
    if len(set(names)) < len(names):
        raise InputError(f"Each block needs a name of its own, but they are {names}.")

    def sweep(key: PRNGKeyArray, state: GibbsState) -> Iterator[tuple[str, Any, Any, Named]]:
        position, clock = state.position, Clock(state.step, jnp.asarray(warmup))
        for block, block_key in zip(blocks, jax.random.split(key, len(blocks)), strict=True):
            position, tuning, info = block.step(
                block_key, position, state.tuning[block.name], clock
            )
            yield block.name, position, tuning, info

    def step(key: PRNGKeyArray, state: GibbsState) -> tuple[GibbsState, Named]:
        done = list(sweep(key, state))
        tunings = {name: tuning for name, _, tuning, _ in done}
        infos = {f"{name}_{entry}": info[entry] for name, _, _, info in done for entry in info}
        return GibbsState(done[-1][1], tunings, state.step + 1), infos

    return Sampler(
        init=lambda key: start_at(blocks, start(key)),
        step=step,
        record=lambda state: record(state.position),
        track=lambda state: track(state.position),
        stages=lambda key, state: ((name, position) for name, position, *_ in sweep(key, state)),
    )
