"""The replicates of one or several samples, as one pool of lanes.

On a CPU the lanes take turns on a thread for each core, since a batch would make all of them wait
for any that tempers. Those that share a GPU make their calls as one batch. Only as many samples
as fill the devices are under way at once, so their number does not add to the filters' memory.
"""

import threading
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import Future
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxdapm.families.predictability.analyses.running import lane, programs
from jaxdapm.families.predictability.analyses.running.lane import Result
from jaxdapm.families.predictability.analyses.running.programs import ROOM, Calls, capacity
from jaxdapm.families.predictability.maths.particles import passes
from jaxdapm.families.predictability.maths.particles.replicate import COPIES, SLOTS, Plan, Replicate
from jaxdapm.families.predictability.maths.priors import Prior
from jaxdapm.families.predictability.maths.problem import Observations
from jaxdapm.inference.runtime import devices
from jaxdapm.inference.runtime.lockstep import Team
from jaxdapm.inference.runtime.progress import progress_bar
from jaxdapm.inference.runtime.resources import available_memory, cores, require_memory

WIDEST = 32
"""No further sample joins a GPU's batch beyond so many lanes."""


class Sample(NamedTuple):
    """A predictor's dates after training, of which `done` have led to the replicates' `states`."""

    prior: Prior
    data: Observations
    done: int = 0
    states: Sequence[Replicate] = ()


def _is_wide(plan: Plan) -> bool:
    """Whether the lanes of a device make their calls as one batch.

    A lane that takes a date at a time fills a card alone, and in a batch it would copy its whole
    paths at every date. The answer is the same for any number of lanes and of devices.
    """
    return passes.at_once(plan.particles // COPIES)


def abreast(plan: Plan, replicates: int, lengths: Sequence[int]) -> int:
    """How many samples of these `lengths` to have under way. Refuses if one would not fit."""
    used = devices.local()
    paths = plan.refresh * len(plan.variant.states) * capacity(max(lengths)) // COPIES

    def on_host(lanes: int) -> int:
        working = min(cores(), lanes) * (3000 + 60 * paths) + 3 * lanes * (1000 + 4 * paths)
        results = (60_000 + 200 * replicates) * sum(lengths)
        return plan.particles * working + lanes * 300 * plan.shown * ROOM + results

    def on_device(lanes: int) -> int:
        return -(-lanes // len(used)) * plan.particles * (6000 + 120 * paths)

    remedy = "Use fewer particles or replicates."
    require_memory(on_host(replicates), remedy)
    devices.require_memory(on_device(replicates), remedy)
    wanted = WIDEST * len(used) // replicates if _is_wide(plan) else -(-cores() // replicates)
    host, card = available_memory() / 2, min(map(devices.free_memory, used)) / 2
    return 1 + sum(
        on_host(count * replicates) < host and on_device(count * replicates) < card
        for count in range(2, min(wanted, len(lengths)) + 1)
    )


def padded(samples: Sequence[Observations], rows: int) -> list[Observations]:
    """In one shape, by repeating the last date. If one has gaps, all say which dates are whole."""
    if any(each.complete is not None for each in samples):
        samples = [
            each._replace(complete=np.ones(len(each.excess), bool))
            if each.complete is None
            else each
            for each in samples
        ]
    return [
        lane.rows_of(each, np.minimum(np.arange(rows), len(each.excess) - 1)) for each in samples
    ]


def rounds(spans: Sequence[tuple[int, int]], width: int) -> Iterator[dict[int, int]]:
    """For the samples under way, by number, the date at which the round's leg ends.

    A span is a sample's dates that are done, and all its dates. One that ends gives up its place.
    """
    waiting = deque(number for number, (done, dates) in enumerate(spans) if done < dates)
    reached: dict[int, int] = {}
    while waiting or reached:
        while waiting and len(reached) < width:
            number = waiting.popleft()
            reached[number] = spans[number][0]
        yield (ends := {n: min(at + ROOM, spans[n][1]) for n, at in reached.items()})
        reached = {n: at for n, at in ends.items() if at < spans[n][1]}


def legs(
    seed: int,
    plan: Plan,
    replicates: int,
    samples: Sequence[Sample],
    width: int,
    progress: bool | None,
) -> Generator[tuple[int, list[Result]], None, None]:
    """Take each sample to its last date, `width` at once. Gives its number with each leg's results.

    A lane's random numbers depend on the seed and its replicate, and not on the other samples.
    The threads go on with the next round while the caller works on the last.
    """
    spans = [(each.done, len(each.data.excess)) for each in samples]
    if all(done == dates for done, dates in spans):
        return
    room, lanes = capacity(max(dates for _, dates in spans)), width * replicates
    data = padded([each.data for each in samples], room + SLOTS)
    wide, used = _is_wide(plan), devices.local()[:lanes]
    workers = lanes if wide else min(max(cores(), len(used)), lanes)
    stop, begun = threading.Event(), threading.Lock()

    def calls_on(device: Any) -> Calls:
        with jax.default_device(device):
            return programs.alone(plan, samples[0].prior, data[0], room, cores() >= 2 * workers)

    with progress_bar(progress) as bar, devices.pool(workers) as pool:
        own = [] if wide else [calls_on(device) for device in used]

        def tick(count: int) -> None:
            if stop.is_set():
                raise KeyboardInterrupt
            if begun.acquire(blocking=False):
                done, dates = np.sum(spans, axis=0) * replicates
                bar.begin("Learning", int(dates), int(done))
            bar.advance(count)

        def leg(
            number: int, stream: int, before: Future | None, until: int, place: int, team: Team
        ) -> Result:
            prior, _, done, states = samples[number]
            calls = programs.in_team(team) if wide else own[place]
            with team.member(), jax.default_device(used[place]):
                state = before.result().state if before else states[stream] if done else None
                given = lane.Given((seed, stream), plan, prior, data[number], room, calls)
                return lane.run(given, state, until, tick)

        def submit(ends: dict[int, int], last: dict[int, list[Future]]) -> dict[int, list[Future]]:
            places = np.arange(len(ends) * replicates) % len(used)
            size = -(-lanes // len(used))  # the same everywhere, so that one program serves
            teams = [Team(size, stop, int(np.sum(places == at))) for at in range(len(used))]
            jobs: dict[int, list[Future]] = {number: [] for number in ends}
            for (number, until), row in zip(
                ends.items(), places.reshape(len(ends), -1), strict=True
            ):
                for stream, at in enumerate(row):
                    before = last[number][stream] if number in last else None
                    jobs[number].append(
                        pool.submit(leg, number, stream, before, until, at, teams[at])
                    )
            return jobs

        try:
            jobs: dict[int, list[Future]] = {}
            for ends in (*rounds(spans, width), {}):
                last, jobs = jobs, submit(ends, jobs) if ends else {}
                for number, futures in last.items():
                    yield number, [job.result() for job in futures]
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
