"""Run several chains of any sampler: in parallel, with progress, in bounded memory, resumably."""

import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, wait
from dataclasses import asdict, dataclass, replace
from typing import Any

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from jaxdapm.errors import InputError
from jaxdapm.files import PathLike
from jaxdapm.files.signals import stopping_gently
from jaxdapm.inference.diagnostics import MIN_ESS, shortfall
from jaxdapm.inference.runner import chunk
from jaxdapm.inference.runner.chains import Arrays, Group, Kept, by_chain
from jaxdapm.inference.runner.faults import Labels
from jaxdapm.inference.runner.saver import Saver, as_far_as_saved
from jaxdapm.inference.runtime import devices, resources
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.inference.runtime.progress import Bar, progress_bar
from jaxdapm.inference.sampler import Builder, Schedule

LONGEST = 16
"""A run until converged stops at this multiple of its first length."""

Monitor = Callable[[Arrays], Arrays]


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
    monitor: Monitor | None = None,
) -> Run:
    """Run the sampler that `build` makes from `data`.

    With an `ess` in the schedule the run doubles until it has converged, and its draws are those of
    a run of the length that it came to. It looks seldom, so that luck seldom ends it.

    Args:
        checkpoint: a file to save to as the run goes. If it exists, the run resumes from it and
            gives the draws of an unbroken run.
        progress: whether to show a bar; by default only in a terminal or a notebook.
        labels: names for the last axis of the state's arrays, for error messages.
        monitor: from the recorded draws to the parameters that the verdict is on, if they differ.

    Raises:
        InputError: the run would not fit in memory, or the checkpoint is of another run.
        SamplingError: a draw was not finite.
    """
    began = time.perf_counter()
    with stopping_gently(checkpoint is not None), progress_bar(progress) as bar:
        carry, harvest = chunk.shapes(build, data, devices.local()[0].platform)
        _require_room(carry, harvest, schedule)
        if schedule.ess is not None and harvest.tracked:
            # Every other kept path must do when the run is doubled.
            count = -(-schedule.keep_paths // schedule.chains)
            schedule = replace(schedule, draws=-(-schedule.draws // count) * count)
        longest = _longest(schedule, carry, harvest)
        schedule = as_far_as_saved(schedule, checkpoint)
        _require_room(carry, harvest, schedule)
        kept = Kept.empty(harvest, schedule)
        keys = jax.random.split(jax.random.key(schedule.seed), schedule.chains)
        groups = []
        for device, chains in resources.place_chains(schedule.chains):
            own = keys[np.array(chains) if len(chains) > 1 else chains[0]]
            groups.append(Group(build, data, schedule, device, chains, own, kept, labels or {}))
        saver = Saver(checkpoint, groups, carry)
        for group, position in zip(groups, saver.restore(), strict=True):
            group.prepare(position)
        saver.save()  # an unwritable path is found now, not after an hour
        compiled = time.perf_counter()
        try:
            with threadpool_limits(1, "blas"):  # the chains already fill the cores
                _drive(groups, saver, bar)
                while _falls_short(groups[0], monitor, longest, bar):
                    _double(groups, harvest)
                    _drive(groups, saver, bar)
        finally:
            saver.save()
    mean, sd = _pooled_moments(groups)
    seconds = compiled - began, time.perf_counter() - compiled
    return Run(groups[0].schedule, *groups[0].kept, mean, sd, *seconds)


def _require_room(carry: chunk.Carry, harvest: chunk.Harvest, schedule: Schedule) -> None:
    size = resources.size_in_bytes
    draws = size((harvest.draws, harvest.info)) / chunk.ROWS * schedule.draws
    paths = size(harvest.tracked) / 2 * len(schedule.path_draws)
    # Diagnostics and storage copy the draws; a step's temporaries are a few times its state.
    needed = schedule.chains * (2 * draws + 1.5 * paths + size(harvest) + 8 * size(carry))
    resources.require_memory(needed, "Lower draws (and raise thin), chains or keep_paths.")
    together = len(resources.place_chains(schedule.chains)[0][1])
    devices.require_memory(
        together * (size(harvest) + chunk.TEMPORARIES * size(carry)), "Lower chains."
    )


def _longest(schedule: Schedule, carry: chunk.Carry, harvest: chunk.Harvest) -> int:
    """The most draws that the run may come to: `LONGEST` times the first, or more to aim high."""
    if schedule.ess is None:
        return schedule.draws
    needed = schedule.ess // schedule.chains  # even if the draws were independent
    if needed > schedule.draws:
        try:
            _require_room(carry, harvest, replace(schedule, draws=needed))
        except InputError as error:
            raise InputError(
                f"ess is {schedule.ess:,}. {error}".replace("draws (", "ess (")
            ) from None
    return LONGEST * schedule.draws * -(-schedule.ess // MIN_ESS)


def _falls_short(group: Group, monitor: Monitor | None, longest: int, bar: Bar) -> bool:
    """Whether the run should double, and can."""
    schedule, kept = group.schedule, group.kept
    if schedule.ess is None or 2 * schedule.draws > longest or 2 * schedule.steps >= 2**31:
        return False
    worst = 0.0
    for values in (kept.draws if monitor is None else monitor(kept.draws)).values():
        flat = values.reshape(*values.shape[:2], -1)
        worst = max(worst, shortfall(flat, schedule.ess).max(initial=0))
    doubled = replace(schedule, draws=2 * schedule.draws)
    earlier = {draw for draw in doubled.path_draws if draw < schedule.draws}
    if worst <= 1 or (kept.paths and not earlier <= set(schedule.path_draws)):
        return False
    bar.note(f"{1 / worst:.0%} of the way to converged")
    return 5 * resources.size_in_bytes(kept) < resources.available_memory()


def _double(groups: list[Group], harvest: chunk.Harvest) -> None:
    then = groups[0].schedule
    now = replace(then, draws=2 * then.draws)
    kept = Kept.empty(harvest, now)
    kept.continue_from(groups[0].kept, then, now)
    for group in groups:
        group.schedule, group.kept = now, kept


def _drive(groups: list[Group], saver: Saver, bar: Bar) -> None:
    """Take turns on the cores, a chunk at a time, so that all chains end together."""
    schedule = groups[0].schedule

    def phase() -> str:
        slowest = min(group.position[0] for group in groups)
        return "Warming up" if slowest < schedule.warmup else "Sampling"

    done = sum(group.position[0] * len(group.chains) for group in groups)
    bar.begin("Going on" if done else "Sampling", schedule.steps * schedule.chains, done)
    pool = devices.pool(max(resources.cores(), len({group.device for group in groups})))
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


def _pooled_moments(groups: list[Group]) -> tuple[Arrays, Arrays]:
    carries = [carry for _, carry in by_chain(groups)]
    count = groups[0].schedule.draws * groups[0].schedule.thin
    mean, sd = {}, {}
    for name in carries[0].mean:
        means = np.stack([carry.mean[name] for carry in carries])
        within = sum(carry.squares[name] for carry in carries) / (count * len(carries))
        mean[name], sd[name] = means.mean(axis=0), np.sqrt(within + means.var(axis=0))
    return mean, sd
