"""Driving the compiled filter through a sample, a thread for each replicate.

On a CPU each thread has a core. The replicates that share a GPU make their calls as one batch.
"""

import functools
import math
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxdapm.families.predictability.maths.particles import replicate
from jaxdapm.families.predictability.maths.particles.replicate import SLOTS, Plan, Replicate, Report
from jaxdapm.families.predictability.maths.priors import Prior
from jaxdapm.families.predictability.maths.problem import Observations
from jaxdapm.inference.runtime import devices
from jaxdapm.inference.runtime.compiling import compiled
from jaxdapm.inference.runtime.lockstep import Team
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.inference.runtime.progress import progress_bar
from jaxdapm.inference.runtime.resources import cores, require_memory
from jaxdapm.kernels import scans

ROOM = 120
"""Paths have room for a multiple of this many dates, so that an update seldom recompiles.

It is also the length of a leg, after which the replicates are pooled and may be saved.
"""
WINDOW, GROWTH = 64, 1.1
"""Beyond `ROOM` dates a refresh moves only the last `WINDOW` dates of the paths, except once each
time that the sample grows by the factor `GROWTH`, so that all of them together take linear time.
A tempered date moves the whole paths too, since a crash revises the shocks' size."""

_start = compiled(replicate.start, static=(1, 3))
_advance = {
    spread: compiled(replicate.advance, static=1, spread=spread, staging=True)
    for spread in (False, True)
}
_renew = compiled(replicate.renew, static=1, staging=True)


class Calls(NamedTuple):
    """`replicate.advance` and `replicate.renew`, compiled."""

    advance: Callable
    renew: Callable

    @classmethod
    def in_team(cls, team: Team) -> "Calls":
        return cls(
            functools.partial(team.call, replicate.advance, patient=False),
            functools.partial(team.call, replicate.renew, patient=True),
        )


class Result(NamedTuple):
    """One replicate's reports by date, its tempering stages by date, and its last state."""

    report: Report
    stages: np.ndarray
    state: Replicate


def capacity(dates: int) -> int:
    """The room for `dates` dates."""
    return -(-dates // ROOM) * ROOM


def require_room(plan: Plan, replicates: int, dates: int) -> None:
    """Refuse a run that would not fit in memory."""
    workers = min(cores(), replicates)
    paths = plan.refresh * len(plan.variant.states) * capacity(dates) // replicate.COPIES
    require_memory(
        plan.particles * (workers * (3000 + 60 * paths) + 3 * replicates * (1000 + 4 * paths))
        + replicates * (300 * plan.shown * ROOM + 200 * dates)
        + 60_000 * dates,
        "Use fewer particles or replicates.",
    )
    together = -(-replicates // len(devices.local()))
    devices.require_memory(
        together * plan.particles * (6000 + 120 * paths), "Use fewer particles or replicates."
    )


def legs(
    seed: int,
    plan: Plan,
    prior: Prior,
    data: Observations,
    states: Sequence[Replicate | None],
    progress: bool | None,
) -> Generator[list[Result], None, None]:
    """Take each replicate from its state, or from the prior, to the last date of `data`.

    The threads go on with the next leg while the caller works on the last.
    """
    wide, used = scans.is_logarithmic(), devices.local()[: len(states)]
    dates, workers = len(data.excess), len(states) if wide else min(cores(), len(states))
    done = 0 if states[0] is None else int(states[0].cloud.dates)
    spread = cores() >= 2 * workers
    stop, begun = threading.Event(), threading.Lock()
    with progress_bar(progress) as bar, devices.pool(workers) as pool:

        def tick(count: int) -> None:
            if stop.is_set():
                raise KeyboardInterrupt
            if begun.acquire(blocking=False):
                bar.begin("Learning", (dates - done) * len(states))
            bar.advance(count)

        def leg(number: int, before: Future | None, until: int, teams: list[Team]) -> Result:
            team, device = teams[number % len(used)], used[number % len(used)]
            calls = Calls.in_team(team) if wide else Calls(_advance[spread], _renew)
            with team.member(), jax.default_device(device):
                state = states[number] if before is None else before.result().state
                return _replicate((seed, number), plan, prior, data, state, until, tick, calls)

        jobs: list[Any] = [None] * len(states)
        try:
            for until in range(done + ROOM, dates + ROOM, ROOM):
                last = jobs
                teams = [Team(len(states[at :: len(used)]), stop) for at in range(len(used))]
                jobs = [
                    pool.submit(leg, *each, min(until, dates), teams) for each in enumerate(last)
                ]
                if last[0] is not None:
                    yield [job.result() for job in last]
            if jobs[0] is not None:
                yield [job.result() for job in jobs]
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)


def skipped(refreshed: int, now: int, complete: np.ndarray | None) -> int:
    """How many of the first dates a refresh at `now` leaves alone, after one at `refreshed`."""
    first = now - WINDOW
    if now <= ROOM or (complete is not None and not complete[first:now].all()):
        return 0
    before, after = (math.floor(math.log(at / ROOM, GROWTH)) for at in (refreshed, now))
    return first if before == after else 0


def _refreshed(
    key: Any,
    plan: Plan,
    prior: Prior,
    state: Replicate,
    data: Observations,
    temper: bool,
    calls: Calls,
) -> tuple[Replicate, Any, Any]:
    """`replicate.renew` on the rows that move. Few rows take a program of their own size."""
    assert state.lineage is not None
    now, paths = int(state.cloud.dates), state.lineage.paths
    first = 0 if temper else skipped(int(state.lineage.dates), now, data.complete)
    count = ROOM + 2 if now - first <= ROOM else len(jax.tree.leaves(paths)[0])
    rows = np.minimum(first + np.arange(count), len(jax.tree.leaves(paths)[0]) - 1)
    part = state._replace(lineage=state.lineage._replace(paths=_rows(paths, rows)))
    state, outcome, shown = calls.renew(
        key, plan, prior, part, _rows(data, rows), np.bool_(temper), np.int32(first)
    )
    assert state.lineage is not None
    ancestors, end = np.asarray(outcome.ancestors), now + temper + 1

    def joined(old: np.ndarray, new: Any) -> np.ndarray:
        whole = np.zeros(old.shape, old.dtype)
        np.take(np.asarray(old)[:first], ancestors, axis=1, out=whole[:first], mode="clip")
        whole[first:end] = np.asarray(new)[: end - first]
        return whole

    lineage = state.lineage._replace(paths=jax.tree.map(joined, paths, state.lineage.paths))
    return state._replace(lineage=lineage), outcome, shown


def _rows(tree: Any, rows: Any) -> Any:
    return jax.tree.map(lambda leaf: np.asarray(leaf)[rows], tree)


def _compact(report: Report) -> Report:
    return report._replace(draws=jax.tree.map(np.float32, report.draws))


@in_float64
def _replicate(
    stream: tuple[int, int],
    plan: Plan,
    prior: Prior,
    data: Observations,
    state: Replicate | None,
    until: int,
    tick: Callable[[int], None],
    calls: Calls,
) -> Result:
    key, dates = jax.random.fold_in(jax.random.key(stream[0]), stream[1]), len(data.excess)
    data = _rows(data, np.minimum(np.arange(capacity(dates) + SLOTS), dates - 1))
    if state is None:
        state = _start(key, plan, prior, capacity(dates) * plan.refresh)
    elif state.lineage is not None:
        room = capacity(dates) + 2
        paths = jax.tree.map(lambda p: np.pad(p, ((0, room - len(p)), (0, 0))), state.lineage.paths)
        state = state._replace(lineage=state.lineage._replace(paths=paths))
    first = now = int(state.cloud.dates)
    reports, stages = [], np.zeros(until, np.int32)
    while now < until:
        base = now if state.lineage is None else int(state.lineage.dates)
        if state.due or now == base + SLOTS:
            state = _refreshed(key, plan, prior, state, data, False, calls)[0]
            continue
        stretch, slots = (
            _rows(data, base + np.arange(SLOTS)),
            (now - base, min(until - base, SLOTS)),
        )
        advance = functools.partial(
            calls.advance, key, plan, prior, state.cloud, state.trail, stretch
        )
        moved = advance(slots)
        surprised = bool(moved.surprised)
        reached = int(moved.cloud.dates) - surprised
        report = _rows(moved.reports, np.arange(now, reached + surprised) - base)
        if surprised:  # Going back is cheaper than keeping each date's cloud in case.
            moved = advance((slots[0], reached - base))
        state = Replicate(moved.cloud, state.lineage, moved.trail, moved.due)
        if surprised:
            state, outcome, shown = _refreshed(key, plan, prior, state, data, True, calls)
            scores = _rows(report.scores, -1)._replace(
                log_predictive=outcome.log_predictive, ess=outcome.ess
            )
            jax.tree.map(
                lambda rows, new: rows.__setitem__(-1, new), report, Report(scores, *shown)
            )
            stages[reached] = outcome.stages
        reports.append(_compact(report))
        tick(reached + surprised - now)
        now = reached + surprised
    whole = jax.tree.map(lambda *parts: np.concatenate(parts), *reports)
    return Result(whole, stages[first:], jax.device_get(state))
