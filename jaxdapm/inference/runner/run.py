"""Run several chains of any sampler: in parallel, with progress, in bounded memory, resumably."""

import functools
import time
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from dataclasses import asdict, dataclass
from typing import Any

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from jaxdapm.errors import InputError
from jaxdapm.files import PathLike
from jaxdapm.inference.runner import checkpoint as checkpoints
from jaxdapm.inference.runner import chunk
from jaxdapm.inference.runner.chains import Arrays, Group, Kept
from jaxdapm.inference.runner.faults import Labels
from jaxdapm.inference.runtime import resources
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.inference.runtime.progress import Bar, progress_bar
from jaxdapm.inference.sampler import Builder, Schedule

CHECKPOINT_SECONDS = 2.0
"""The least time between checkpoints. Large ones are spaced to take a twentieth of the run."""


@dataclass(frozen=True)
class Run:
    """The output of `run_chains`, as NumPy arrays.

    Attributes:
        draws: the recorded quantities, over (chain, draw, ...).
        info: what the steps reported, over (chain, draw, ...).
        paths: the tracked quantities at `schedule.path_draws`, over (chain, draw, ...), in float32.
        mean, sd: moments of the tracked quantities over every step after warm-up, of all chains.
        compile_seconds, sample_seconds: wall time before and after the first step.
    """

    schedule: Schedule
    draws: Arrays
    info: Arrays
    paths: Arrays
    mean: Arrays
    sd: Arrays
    compile_seconds: float
    sample_seconds: float

    @property
    def settings(self) -> dict[str, Any]:
        """The schedule and the times, to store with a fit."""
        return asdict(self.schedule) | {
            "compile_seconds": round(self.compile_seconds, 2),
            "sample_seconds": round(self.sample_seconds, 2),
        }


@in_float64
def run_chains(
    build: Builder,
    data: Any,
    schedule: Schedule,
    *,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    labels: Labels | None = None,
) -> Run:
    """Run the sampler that `build` makes from `data`.

    Args:
        checkpoint: a file to save to as the run goes. If it exists, the run resumes from it and
            gives the draws of an unbroken run.
        progress: whether to show a bar; by default only in a terminal or a notebook.
        labels: names for the last axis of the state's arrays, for error messages.

    Raises:
        InputError: the run would not fit in memory, or the checkpoint is of another run.
        SamplingError: a draw was not finite.
    """
    began = time.perf_counter()
    with progress_bar(progress) as bar:
        carry, harvest = _shapes(build, data, schedule)
        _require_room(carry, harvest, schedule)
        kept = Kept.empty(harvest, schedule)
        keys = jax.random.split(jax.random.key(schedule.seed), schedule.chains)
        groups = []
        for device, chains in resources.place_chains(schedule.chains):
            own = keys[np.array(chains) if len(chains) > 1 else chains[0]]
            groups.append(Group(build, data, schedule, device, chains, own, kept, labels or {}))
        saver = _Saver(checkpoint, groups, carry)
        for group, position in zip(groups, saver.restore(), strict=True):
            group.prepare(position)
        saver.save()  # an unwritable path is found now, not after an hour
        compiled = time.perf_counter()
        try:
            with threadpool_limits(1, "blas"):  # the chains already fill the cores
                _drive(groups, saver, bar)
        finally:
            saver.save()
    mean, sd = _pooled_moments(groups)
    seconds = compiled - began, time.perf_counter() - compiled
    return Run(schedule, *kept, mean, sd, *seconds)


def _shapes(build: Builder, data: Any, schedule: Schedule) -> tuple[chunk.Carry, chunk.Harvest]:
    """The shapes of one chain's carry and harvest, from traces that compilation reuses."""
    begin, go_on = chunk.programs(build, False, jax.default_backend())
    key = jax.eval_shape(functools.partial(jax.random.key, 0))
    carry = jax.eval_shape(begin, key, data, schedule.warmup)
    return jax.eval_shape(go_on, key, carry, data, chunk.Plan(0, 0, 0, 1))


def _require_room(carry: chunk.Carry, harvest: chunk.Harvest, schedule: Schedule) -> None:
    size = resources.size_in_bytes
    draws = size((harvest.draws, harvest.info)) / chunk.ROWS * schedule.draws
    paths = size(harvest.tracked) / 2 * len(schedule.path_draws)
    # Diagnostics and storage copy the draws; a step's temporaries are a few times its state.
    needed = schedule.chains * (2 * draws + 1.5 * paths + size(harvest) + 8 * size(carry))
    resources.require_memory(needed, "Lower draws (and raise thin), chains or keep_paths.")


def _drive(groups: list[Group], saver: "_Saver", bar: Bar) -> None:
    """Take turns on the cores, a chunk at a time, so that all chains end together."""
    schedule = groups[0].schedule

    def phase() -> str:
        slowest = min(group.position[0] for group in groups)
        return "Warming up" if slowest < schedule.warmup else "Sampling"

    done = sum(group.position[0] * len(group.chains) for group in groups)
    bar.begin("Resuming" if done else "Sampling", schedule.steps * schedule.chains, done)
    pool = ThreadPoolExecutor(max(resources.cores(), len({group.device for group in groups})))
    try:
        running = {pool.submit(g.advance): g for g in groups if g.position[0] < schedule.steps}
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                group = running.pop(future)
                bar.advance(future.result(), phase())
                if group.position[0] < schedule.steps:
                    running[pool.submit(group.advance)] = group
            saver.save_if_due()
    finally:
        pool.shutdown(cancel_futures=True)


def _by_chain(groups: list[Group]) -> list[tuple[int, chunk.Carry]]:
    """Each chain's step count and carry, whichever way the chains are grouped."""
    positions = {}
    for group in groups:
        step, carry = group.position
        carry = jax.tree.map(np.asarray, carry)
        for member, chain in enumerate(group.chains):
            at = member if group.batched else ...
            positions[chain] = step, jax.tree.map(lambda leaf, at=at: leaf[at], carry)
    return [positions[chain] for chain in sorted(positions)]


def _pooled_moments(groups: list[Group]) -> tuple[Arrays, Arrays]:
    carries = [carry for _, carry in _by_chain(groups)]
    count = groups[0].schedule.draws * groups[0].schedule.thin
    mean, sd = {}, {}
    for name in carries[0].mean:
        means = np.stack([carry.mean[name] for carry in carries])
        within = sum(carry.squares[name] for carry in carries) / (count * len(carries))
        mean[name], sd[name] = means.mean(axis=0), np.sqrt(within + means.var(axis=0))
    return mean, sd


class _Saver:
    """Keeps the checkpoint of a run, if it has one."""

    def __init__(self, path: PathLike | None, groups: list[Group], carry: chunk.Carry) -> None:
        self.path, self.groups, self.carry = path, groups, carry
        self.due = 0.0
        self.identity: dict[str, Any] = asdict(groups[0].schedule)
        if path is not None:
            self.identity["data, model or prior"] = checkpoints.fingerprint(groups[0].data)

    def _named(self, tree: Any) -> Arrays:
        return {jax.tree_util.keystr(path): leaf for path, leaf in jax.tree.leaves_with_path(tree)}

    def save_if_due(self) -> None:
        if time.perf_counter() > self.due:
            self.save()

    def save(self) -> None:
        if self.path is None:
            return
        began = time.perf_counter()
        # Other threads may be writing draws past these positions; a resumed run redraws those.
        tree = {"chains": _by_chain(self.groups), "kept": self.groups[0].kept}
        checkpoints.write(self.path, self.identity, self._named(tree))
        ended = time.perf_counter()
        self.due = ended + max(CHECKPOINT_SECONDS, 20 * (ended - began))

    def restore(self) -> list[Any]:
        """Refill the kept draws, and return each group's position, or None for a fresh start."""
        saved = None if self.path is None else checkpoints.read(self.path, self.identity)
        if saved is None:
            return [None] * len(self.groups)
        kept = self.groups[0].kept
        tree = {"chains": [(0, self.carry)] * self.groups[0].schedule.chains, "kept": kept}
        expected = self._named(tree)
        if any(n not in saved or saved[n].shape != np.shape(a) for n, a in expected.items()):
            raise InputError(f"The checkpoint {self.path} belongs to another sampler.")
        tree = jax.tree.unflatten(jax.tree.structure(tree), [saved[name] for name in expected])
        jax.tree.map(np.copyto, kept, tree["kept"])
        positions = []
        for group in self.groups:
            steps, carries = zip(*(tree["chains"][chain] for chain in group.chains), strict=True)
            if len(set(map(int, steps))) > 1:
                raise InputError(f"Resume {self.path} on the devices that it was written on.")
            stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *carries)
            positions.append((int(steps[0]), stacked if group.batched else carries[0]))
        return positions
