"""One block of assets from start to finish: the task of a thread here, or of a Dask worker."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, wait
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray

from jaxdapm.inference.diagnostics import band, shortfall
from jaxdapm.inference.panel import lengths, pack
from jaxdapm.inference.panel.pack import Leg, Outcome, Panel
from jaxdapm.inference.panel.pieces import Pieces
from jaxdapm.inference.runner.chains import Arrays
from jaxdapm.inference.runtime import devices
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.inference.sampler import Schedule

Result = dict[str, np.ndarray]
"""Arrays with the assets first: "draws/NAME", "info/NAME" and "paths/NAME" over (asset, chain,
draw, ...); "mean/NAME", "sd/NAME", "lower/NAME" and "upper/NAME"; "steps" and "converged"."""

_KEYING = threading.Lock()
"""Threads that make their first keys together would each compile JAX's small programs for it."""


class Block(NamedTuple):
    """Its assets, how many share a pack, and the numbers that set its random stream apart.

    `judged` names the recorded quantities that must converge.
    """

    panel: Panel
    schedule: Schedule
    width: int
    stream: tuple[int, int]
    judged: tuple[str, ...]

    @property
    def name(self) -> str:
        return "-".join(map(str, self.stream))


@dataclass
class Place:
    """Where a block runs. `progress` hears each asset's share of the way."""

    pool: Executor
    pieces: Pieces
    progress: Callable[[Block, Float[np.ndarray, " asset"]], None] = lambda block, shares: None
    stop: threading.Event = field(default_factory=threading.Event)


def run_alone(platform: str, block: Block) -> Result:
    """On one core, as a worker's thread is."""
    with devices.using(platform), devices.pool(1) as pool:
        return run(block, Place(pool, Pieces(None, {})))


@in_float64
def run(block: Block, place: Place) -> Result:
    """Leg after leg, with the assets that have not converged packed anew for each."""
    schedule, count = block.schedule, len(block.panel.names)
    history: dict[int, list[Outcome]] = {asset: [] for asset in range(count)}
    finished: dict[int, Result] = {}
    stages = list(lengths.stages(schedule))
    rounds = 1 if schedule.ess is None else lengths.LOOKS[0] + 1
    expected = np.full(count, schedule.warmup + rounds * schedule.draws * schedule.thin, float)
    steps = np.zeros(count)

    def stepped(assets: Int[np.ndarray, " asset"], taken: int) -> None:
        steps[assets] += taken
        place.progress(block, np.minimum(steps / expected, 1))

    for number, (leg, look) in enumerate(stages):
        pending = np.array(list(history))
        packs = np.split(pending, range(block.width, len(pending), block.width))
        tasks = [
            place.pool.submit(_leg, block, place, leg, (number, at), assets, history, stepped)
            for at, assets in enumerate(packs)
        ]
        wait(tasks)
        for task in sorted(tasks, key=lambda task: isinstance(task.exception(), CancelledError)):
            task.result()  # a failure comes before the stops that it caused
        for assets, task in zip(packs, tasks, strict=True):
            for at, asset in enumerate(assets):
                history[asset].append(_lanes(task.result(), at, schedule.chains))
        del tasks, task
        for asset in pending if look else ():
            legs = [stage.leg for stage in stages[: number + 1]]
            draws = _every(look, [each.draws for each in history[asset]])
            short = 0.0 if schedule.ess is None else _shortfall(draws, block.judged, schedule.ess)
            expected[asset] = steps[asset] * max(short, 1)
            if short <= 1 or number == len(stages) - 1:
                finished[asset] = _finish(history.pop(asset), legs, look, schedule)
                finished[asset]["converged"] = np.array(short <= 1)
        if not history:
            break
    names = list(finished[0])
    return {name: np.stack([finished[asset].pop(name) for asset in range(count)]) for name in names}


@in_float64
def _leg(
    block: Block,
    place: Place,
    leg: Leg,
    stream: tuple[int, int],
    assets: Int[np.ndarray, " asset"],
    history: dict[int, list[Outcome]],
    stepped: Callable[[np.ndarray, int], None],
) -> Outcome:
    """A pack that is not full is padded with repeats, so that one program serves all."""
    padded, local = np.resize(assets, block.width), devices.local()
    lanes = block.panel.part(np.repeat(padded, block.schedule.chains))
    state = None
    if history[assets[0]]:
        states = (history[asset][-1].state for asset in padded)
        state = jax.tree.map(
            lambda *each: np.concatenate(each, -1) if each[0].ndim else each[0], *states
        )
    key = _key(leg.seed, (*block.stream, *stream))
    device = local[(block.stream[1] + stream[1]) % len(local)]
    name = f"leg-{block.name}-{stream[0]}-{stream[1]}"
    if (saved := place.pieces.read_leaves(name)) is not None:
        stepped(assets, leg.steps - (leg.warmup if stream[0] else 0))
        carry, harvest = pack.shapes(lanes, device.platform)
        like = Outcome._make((carry.state, *harvest[:3], carry.mean, carry.squares))
        return jax.tree.unflatten(jax.tree.structure(like), saved)
    midway = place.pieces.read_leaves(f"{name}-midway")
    save = partial(place.pieces.write_leaves, f"{name}-midway")
    try:
        outcome = pack.run_leg(
            lanes, leg, key, state, device, partial(stepped, assets), place.stop, midway, save
        )
    except BaseException:
        place.stop.set()
        raise
    place.pieces.write_leaves(name, outcome)
    return outcome


def _key(seed: int, stream: tuple[int, ...]) -> PRNGKeyArray:
    with _KEYING:
        return reduce(jax.random.fold_in, stream, jax.random.key(seed))


def _lanes(outcome: Outcome, at: int, chains: int) -> Outcome:
    """The chains of a pack's asset number `at`. They are copied, so that the pack's can go."""
    own = slice(at * chains, (at + 1) * chains)
    return jax.tree.map(lambda leaf: leaf[..., own].copy() if leaf.ndim else leaf, outcome)


def _chains_first(legs: list[Arrays]) -> Arrays:
    return jax.tree.map(lambda *each: np.moveaxis(np.concatenate(each), -1, 0), *legs)


def _every(look: int, legs: list[Arrays]) -> Arrays:
    return {name: values[:, look - 1 :: look] for name, values in _chains_first(legs).items()}


def _shortfall(draws: Arrays, judged: tuple[str, ...], ess: int) -> float:
    columns = [a.reshape(*a.shape[:2], -1) for name, a in draws.items() if name in judged]
    return float(shortfall(np.concatenate(columns, axis=2), ess).max())


def _finish(history: list[Outcome], legs: list[Leg], look: int, schedule: Schedule) -> Result:
    """One asset's result."""
    starts = np.cumsum([0, *(leg.draws for leg in legs)])
    marks = [
        start + mark for start, leg in zip(starts, legs, strict=False) for mark in leg.path_draws
    ]
    rows = np.searchsorted(marks, look * (np.array(schedule.path_draws) + 1) - 1)
    result: dict[str, Any] = {"steps": np.array(schedule.warmup + starts[-1] * schedule.thin)}
    for kind in ("draws", "info"):
        kept = _every(look, [getattr(each, kind) for each in history])
        result |= {f"{kind}/{name}": values.copy() for name, values in kept.items()}
    weights = np.diff(starts) / starts[-1] / schedule.chains
    for name, paths in _chains_first([each.paths for each in history]).items():
        means = np.stack([each.mean[name] for each in history])
        mean = np.tensordot(weights, means.sum(axis=-1), 1)
        between = np.tensordot(weights, ((means - mean[..., None]) ** 2).sum(axis=-1), 1)
        within = sum(each.squares[name].mean(axis=-1) for each in history) / (
            starts[-1] * schedule.thin
        )
        result |= {f"paths/{name}": paths[:, rows], f"mean/{name}": mean}
        result[f"sd/{name}"] = np.sqrt(within + between)
        result[f"lower/{name}"], result[f"upper/{name}"] = band(paths.reshape(-1, *paths.shape[2:]))
    return result
