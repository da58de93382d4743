"""Steering one replicate through a leg: when it advances, refreshes and tempers."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxdapm.families.predictability.analyses.running import programs
from jaxdapm.families.predictability.analyses.running.programs import ROOM, Calls
from jaxdapm.families.predictability.maths.particles.replicate import SLOTS, Plan, Replicate, Report
from jaxdapm.families.predictability.maths.priors import Prior
from jaxdapm.families.predictability.maths.problem import Observations
from jaxdapm.inference.runtime.precision import in_float64

WINDOW, GROWTH = 64, 1.1
"""Beyond `ROOM` dates a refresh moves only the last `WINDOW` dates of the paths, except once each
time that the sample grows by the factor `GROWTH`, so that all of them together take linear time.
"""
SEVERE = 3
"""After a date of so many tempering stages the whole paths move: it revises the shocks' size."""
_NO_DATE = 2**32 - 1


class Given(NamedTuple):
    """What a lane works with. Its paths have `room` for so many dates, and `data` for `SLOTS` more.

    `stream` is the seed and the replicate's number.
    """

    stream: tuple[int, int]
    plan: Plan
    prior: Prior
    data: Observations
    room: int
    calls: Calls


class Result(NamedTuple):
    """One replicate's reports by date, its tempering stages by date, and its last state."""

    report: Report
    stages: np.ndarray
    state: Replicate


def skipped(refreshed: int, now: int, complete: np.ndarray | None) -> int:
    """How many of the first dates a refresh at `now` leaves alone, after one at `refreshed`."""
    first = now - WINDOW
    if now <= ROOM or (complete is not None and not complete[first:now].all()):
        return 0
    before, after = (math.floor(math.log(at / ROOM, GROWTH)) for at in (refreshed, now))
    return first if before == after else 0


def _refreshed(
    key: Any, given: Given, state: Replicate, first: int, temper: bool = False
) -> tuple[Replicate, Any, Any]:
    """`replicate.renew` on the rows from `first`. Few rows take a program of their own size."""
    assert state.lineage is not None
    _, plan, prior, data, _, calls = given
    now, paths = int(state.cloud.dates), state.lineage.paths
    count = ROOM + 2 if now - first <= ROOM else len(jax.tree.leaves(paths)[0])
    rows = np.minimum(first + np.arange(count), len(jax.tree.leaves(paths)[0]) - 1)
    part = state._replace(lineage=state.lineage._replace(paths=rows_of(paths, rows)))
    state, outcome, shown = calls.renew(
        key, plan, prior, part, rows_of(data, rows), np.bool_(temper), np.int32(first)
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


def _tempered(
    key: Any, given: Given, state: Replicate, refreshed: int
) -> tuple[Replicate, Any, Any]:
    """Take in the next date by degrees. Each moves only the window, and then the whole if due."""
    now, complete = int(state.cloud.dates), given.data.complete
    first = skipped(now, now, complete)
    state, outcome, shown = _refreshed(key, given, state, first, temper=True)
    if first and (int(outcome.stages) >= SEVERE or not skipped(refreshed, now + 1, complete)):
        state, _, shown = _refreshed(jax.random.fold_in(key, _NO_DATE), given, state, 0)
    return state, outcome, shown


def rows_of(tree: Any, rows: Any) -> Any:
    """These rows of each array, on the host."""
    return jax.tree.map(lambda leaf: np.asarray(leaf)[rows], tree)


def _compact(report: Report) -> Report:
    return report._replace(draws=jax.tree.map(np.float32, report.draws))


@in_float64
def run(given: Given, state: Replicate | None, until: int, tick: Callable[[int], None]) -> Result:
    """From `state`, or from the prior, to the date `until`. `tick` hears of the dates done."""
    (seed, number), plan, prior, data, room, calls = given
    key = programs.lane_key(seed, number)
    state = state or programs.start(key, plan, prior)
    if state.lineage is not None:
        paths = jax.tree.map(
            lambda path: np.pad(path, ((0, room + 2 - len(path)), (0, 0))), state.lineage.paths
        )
        state = state._replace(lineage=state.lineage._replace(paths=paths))
    first = now = int(state.cloud.dates)
    reports, stages = [], np.zeros(until, np.int32)
    while now < until:
        base = now if state.lineage is None else int(state.lineage.dates)
        if state.due or now == base + SLOTS:
            state = _refreshed(key, given, state, skipped(base, now, data.complete))[0]
            continue
        stretch, slots = (
            rows_of(data, base + np.arange(SLOTS)),
            (now - base, min(until - base, SLOTS)),
        )
        advance = functools.partial(
            calls.advance, key, plan, prior, state.cloud, state.trail, stretch
        )
        moved = advance(slots)
        surprised = bool(moved.surprised)
        reached = int(moved.cloud.dates) - surprised
        report = rows_of(moved.reports, np.arange(now, reached + surprised) - base)
        if surprised:  # Going back is cheaper than keeping each date's cloud in case.
            moved = advance((slots[0], reached - base))
        state = Replicate(moved.cloud, state.lineage, moved.trail, moved.due)
        if surprised:
            state, outcome, shown = _tempered(key, given, state, base)
            scores = rows_of(report.scores, -1)._replace(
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
