"""A pack is a few assets' chains side by side on the last axis; a leg is some of its steps."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Int, PRNGKeyArray

from jaxdapm.inference.runner import chunk
from jaxdapm.inference.runner.chains import Arrays, Group, Kept
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.inference.sampler import Builder, Schedule

SAVE_SECONDS = 60.0
"""A leg that lasts longer is saved midway."""

_COMPILING = threading.Lock()


class Panel(NamedTuple):
    """Assets whose posteriors are independent.

    Attributes:
        build: a sampler with the assets on the last axis of all that it holds, records and tracks.
        take: (data, positions) → the data of those assets, repeats and all.
    """

    build: Builder
    data: Any
    take: Callable[[Any, Int[np.ndarray, " lane"]], Any]
    names: Sequence[str]
    precision: str = "double"

    def part(self, assets: Int[np.ndarray, " asset"]) -> "Panel":
        """The panel of these assets alone."""
        return self._replace(
            data=self.take(self.data, assets), names=[self.names[a] for a in assets]
        )


@dataclass(frozen=True)
class Leg(Schedule):
    """A stretch of one pack's run. Its `keep_paths` are `stride` draws apart, up to the last."""

    stride: int = 1

    @property
    def path_draws(self) -> range:
        return range(self.draws - 1 - self.stride * (self.keep_paths - 1), self.draws, self.stride)


class Outcome(NamedTuple):
    """What a leg leaves, with the lanes last. `mean` and `squares` are Welford's, of its steps."""

    state: Any
    draws: Arrays
    info: Arrays
    paths: Arrays
    mean: Arrays
    squares: Arrays


@in_float64
def shapes(lanes: Panel, platform: str) -> tuple[chunk.Carry, chunk.Harvest]:
    """Of a pack's carry and harvest."""
    return chunk.shapes(lanes.build, lanes.data, platform)


@in_float64
def run_leg(
    lanes: Panel,
    leg: Leg,
    key: PRNGKeyArray,
    state: Any,
    device: Any,
    stepped: Callable[[int], None],
    stop: threading.Event,
    midway: Any,
    save: Callable[[Any], None],
) -> Outcome:
    """Run `leg` from `state`; or, if that is None, from the start and through the warm-up.

    `save` gets the leg so far, now and then and at a `stop`. Its leaves, as `midway`, resume it.
    """
    with _COMPILING:  # or every thread would compile the same program
        carry, harvest = shapes(lanes, device.platform)
        kept = Kept.empty(harvest, leg)
        saved: Any = None
        if state is not None:
            zeros = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), carry.mean)
            saved = leg.warmup, chunk.Carry(state, zeros, zeros)
        if midway is not None:
            saved, kept = jax.tree.unflatten(jax.tree.structure(((0, carry), kept)), midway)
            saved = int(saved[0]), saved[1]
        group = Group(lanes.build, lanes.data, leg, device, [0], key, kept, {"asset": lanes.names})
        group.prepare(saved)
    due = time.perf_counter() + SAVE_SECONDS
    while group.position[0] < leg.steps:
        if (stopping := stop.is_set()) or time.perf_counter() > due:
            save(jax.device_get((group.position, kept)))
            due = time.perf_counter() + SAVE_SECONDS
        if stopping:
            raise CancelledError
        stepped(group.advance())
    carry = jax.device_get(group.position[1])
    draws, info, paths = jax.tree.map(lambda leaf: leaf[0], kept)
    return Outcome(carry.state, draws, info, paths, carry.mean, carry.squares)
