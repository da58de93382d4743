"""The output of a run on the host, and the groups of chains that fill it."""

import functools
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxdapm.errors import SamplingError
from jaxdapm.inference.runner import chunk, faults
from jaxdapm.inference.runtime import portable
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.inference.sampler import Builder, Schedule

Arrays = dict[str, np.ndarray]

CHUNK_SECONDS = 0.25
"""Chunks are sized to last about this long, which bounds the wait after Ctrl-C."""


class Kept(NamedTuple):
    """Arrays over (chain, draw, ...). The `paths` are thinned, and in single precision."""

    draws: Arrays
    info: Arrays
    paths: Arrays

    @classmethod
    def empty(cls, shapes: chunk.Harvest, schedule: Schedule) -> "Kept":
        """Room for a whole run whose chunks have these `shapes`."""
        leading = (schedule.chains, schedule.draws)
        draws, info = jax.tree.map(
            lambda leaf: np.zeros(leading + leaf.shape[1:], leaf.dtype), (shapes.draws, shapes.info)
        )
        leading = (schedule.chains, len(schedule.path_draws))
        paths = jax.tree.map(lambda leaf: np.zeros(leading + leaf.shape, "f4"), shapes.tracked)
        return cls(draws, info, paths)

    def continue_from(self, earlier: "Kept", then: Schedule, now: Schedule) -> None:
        """Take over what a shorter run kept."""
        for new, old in zip(jax.tree.leaves(self[:2]), jax.tree.leaves(earlier[:2]), strict=True):
            new[:, : then.draws] = old
        for name, paths in self.paths.items():
            rows = [then.path_draws.index(draw) for draw in now.path_draws if draw < then.draws]
            paths[:, : len(rows)] = earlier.paths[name][:, rows]


@dataclass
class Group:
    """Chains that advance together on one device. One thread at a time calls `advance`."""

    build: Builder
    data: Any
    schedule: Schedule
    device: Any
    chains: list[int]
    keys: PRNGKeyArray
    kept: Kept
    labels: faults.Labels
    # Replaced as a whole, so that a checkpoint always sees a step count with its own carry.
    position: tuple[int, Any] = (0, None)
    _length: int = field(default=1, init=False)

    @property
    def batched(self) -> bool:
        """Whether arrays carry a leading axis of chains."""
        return len(self.chains) > 1

    @property
    def index(self) -> int | list[int]:
        """Selects these chains from an array over all chains."""
        return self.chains if self.batched else self.chains[0]

    @in_float64
    def prepare(self, saved: tuple[int, chunk.Carry] | None) -> None:
        """Start, or go on from a `saved` position, and compile."""
        begin, go_on = self._programs()
        self.data, self.keys = jax.device_put((self.data, self.keys), self.device)
        step, carry = saved or (0, begin(self.keys, self.data, self.schedule.warmup))
        self.position = step, jax.device_put(carry, self.device)
        go_on(self.keys, self.position[1], self.data, self._plan(step, step))

    def _programs(self) -> list[Callable]:
        jitted = chunk.programs(self.build, self.batched, self.device.platform)
        return [functools.partial(portable.call, each, self.device) for each in jitted]

    def _plan(self, first: int, last: int) -> chunk.Plan:
        return chunk.Plan(first, last, self.schedule.warmup, self.schedule.thin)

    def _draws_before(self, step: int) -> int:
        return max(step - self.schedule.warmup, 0) // self.schedule.thin

    def _chunk_end(self, first: int) -> int:
        """A chunk ends before its rows run out, and wherever a path is to be kept."""
        done = self._draws_before(first)
        most = min(done + chunk.ROWS, self.schedule.draws)
        if self.kept.paths:
            marks = self.schedule.path_draws
            most = min(most, marks[len(range(marks.start, done, marks.step))] + 1)
        return min(first + self._length, self.schedule.warmup + most * self.schedule.thin)

    @in_float64
    def advance(self) -> int:
        """Run one chunk, store what it drew, and return the number of steps taken."""
        first, before = self.position
        plan = self._plan(first, last := self._chunk_end(first))
        began = time.perf_counter()
        _, go_on = self._programs()
        carry, harvest = go_on(self.keys, before, self.data, plan)
        if not np.all(finite := np.asarray(harvest.finite)):
            raise self._failure(int(finite.argmin()), before, plan)
        pace = (last - first) / (time.perf_counter() - began)
        self._length = max(1, min(int(pace * CHUNK_SECONDS), 4 * self._length))
        self._store(harvest, self._draws_before(first), self._draws_before(last))
        self.position = last, carry
        return (last - first) * len(self.chains)

    def _store(self, harvest: chunk.Harvest, first: int, last: int) -> None:
        if first == last:
            return
        rows = np.arange(first, last) % chunk.ROWS
        for kept, new in ((self.kept.draws, harvest.draws), (self.kept.info, harvest.info)):
            for name, column in new.items():
                kept[name][self.index, first:last] = np.take(
                    np.asarray(column), rows, axis=int(self.batched)
                )
        if last - 1 in self.schedule.path_draws:
            for name, path in harvest.tracked.items():
                self.kept.paths[name][self.index, self.schedule.path_draws.index(last - 1)] = path

    def _failure(self, member: int, before: chunk.Carry, plan: chunk.Plan) -> SamplingError:
        key, state = self.keys, before.state
        if self.batched:
            key, state = jax.tree.map(lambda leaf: leaf[member], (key, state))
        cause = faults.explain(self.build, self.data, key, state, plan, self.labels)
        return SamplingError(
            f"Chain {self.chains[member]} {cause}. Look for extreme values in the data or prior."
        )


def by_chain(groups: list[Group]) -> list[tuple[int, chunk.Carry]]:
    """Each chain's step count and carry, whichever way the chains are grouped."""
    positions = {}
    for group in groups:
        step, carry = group.position
        carry = jax.tree.map(np.asarray, carry)
        for member, chain in enumerate(group.chains):
            at = member if group.batched else ...
            positions[chain] = step, jax.tree.map(lambda leaf, at=at: leaf[at], carry)
    return [positions[chain] for chain in sorted(positions)]
