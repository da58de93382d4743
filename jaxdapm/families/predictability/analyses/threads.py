"""Driving the compiled filter through a sample, a thread for each replicate."""

import functools
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxdapm.families.predictability.maths.particles import replicate
from jaxdapm.families.predictability.maths.particles.replicate import SLOTS, Plan, Replicate, Report
from jaxdapm.families.predictability.maths.priors import Prior
from jaxdapm.families.predictability.maths.problem import Observations
from jaxdapm.inference.runtime.compiling import compiled
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.inference.runtime.progress import progress_bar
from jaxdapm.inference.runtime.resources import cores, require_memory

ROOM = 120
"""Paths have room for a multiple of this many dates, so that an update seldom recompiles."""

_start = compiled(replicate.start, static=(1, 3))
_advance = {
    spread: compiled(replicate.advance, static=1, spread=spread, staging=True)
    for spread in (False, True)
}
_renew = compiled(replicate.renew, static=1, staging=True)


class Result(NamedTuple):
    """One replicate's reports by date, its tempering stages by date, and its last state."""

    report: Report
    stages: np.ndarray
    state: Replicate


def capacity(dates: int) -> int:
    """The room for `dates` dates."""
    return -(-dates // ROOM) * ROOM


def run(
    seed: int,
    plan: Plan,
    prior: Prior,
    data: Observations,
    states: Sequence[Replicate | None],
    progress: bool | None,
) -> list[Result]:
    """Take each replicate from its state, or from the prior, to the last date of `data`."""
    dates, workers = len(data.excess), min(cores(), len(states))
    paths = plan.refresh * len(plan.variant.states) * capacity(dates) / replicate.COPIES
    require_memory(
        plan.particles * (workers * (3000 + 60 * paths) + len(states) * (1000 + 4 * paths))
        + 200 * plan.shown * dates * len(states),
        "Use fewer particles or replicates.",
    )
    done = 0 if states[0] is None else int(states[0].cloud.dates)
    spread = cores() >= 2 * workers
    stop, begun = threading.Event(), threading.Lock()
    with progress_bar(progress) as bar, ThreadPoolExecutor(workers) as pool:

        def tick(count: int) -> None:
            if stop.is_set():
                raise KeyboardInterrupt
            if begun.acquire(blocking=False):
                bar.begin("Learning", (dates - done) * len(states))
            bar.advance(count)

        jobs = [
            pool.submit(_replicate, (seed, number), plan, prior, data, state, tick, spread)
            for number, state in enumerate(states)
        ]
        try:
            return [job.result() for job in jobs]
        finally:
            stop.set()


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
    tick: Callable[[int], None],
    spread: bool,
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
    reports, stages = [], np.zeros(dates, np.int32)
    while now < dates:
        base = now if state.lineage is None else int(state.lineage.dates)
        if state.due or now == base + SLOTS:
            state = _renew(key, plan, prior, state, data, np.False_)[0]
            continue
        stretch, slots = (
            _rows(data, base + np.arange(SLOTS)),
            (now - base, min(dates - base, SLOTS)),
        )
        advance = functools.partial(
            _advance[spread], key, plan, prior, state.cloud, state.trail, stretch
        )
        moved = advance(slots)
        surprised = bool(moved.surprised)
        reached = int(moved.cloud.dates) - surprised
        report = _rows(moved.reports, np.arange(now, reached + surprised) - base)
        if surprised:  # Going back is cheaper than keeping each date's cloud in case.
            moved = advance((slots[0], reached - base))
        state = Replicate(moved.cloud, state.lineage, moved.trail, moved.due)
        if surprised:
            state, outcome, shown = _renew(key, plan, prior, state, data, np.True_)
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
