"""Run a panel block by block: on the cores and devices here, or on a Dask cluster."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Int
from threadpoolctl import threadpool_limits

from jaxdapm.files import PathLike
from jaxdapm.files.signals import stopping_gently
from jaxdapm.inference.panel import block as blocks
from jaxdapm.inference.panel import lengths, pack
from jaxdapm.inference.panel.block import Block, Place, Result
from jaxdapm.inference.panel.pack import Panel
from jaxdapm.inference.panel.pieces import Pieces
from jaxdapm.inference.panel.shelf import Shelf
from jaxdapm.inference.runner import chunk
from jaxdapm.inference.runner.checkpoint import fingerprint
from jaxdapm.inference.runtime import cluster, devices, resources
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.inference.runtime.progress import Bar, progress_bar
from jaxdapm.inference.sampler import Schedule

CPU_LANES, ACCELERATOR_LANES = 48, 2048
"""Chains in a pack. On a CPU fewer cost more each, and many more leave the cache."""

_VECTOR = 8

MOST_PACKS = 8
BLOCK_BYTES, ACCELERATOR_BYTES = 6e8, 4e9
"""A block has so many packs, or as many as keep its draws within so much memory.

For an accelerator it is one pack, narrowed if need be.
"""

Submit = Callable[[Block], Future]


@dataclass(frozen=True)
class PanelRun:
    """The arrays of a `block.Result` for all assets, and the schedule and times to store."""

    schedule: Schedule
    arrays: dict[str, Shelf]
    settings: dict[str, Any]


@in_float64
def run_panel(
    panel: Panel,
    schedule: Schedule,
    judged: tuple[str, ...],
    *,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    client: Any = None,
) -> PanelRun:
    """With an `ess` in the schedule, each asset runs until its `judged` quantities have converged.

    The seed fixes the result on a platform: blocks and packs depend on the data's shape alone.
    """
    cluster.require_client(client)
    began, count, platform = time.perf_counter(), len(panel.names), devices.local()[0].platform
    schedule = lengths.rounded(schedule)
    with (
        stopping_gently(checkpoint is not None),
        progress_bar(progress) as bar,
        ExitStack() as stack,
    ):
        if client is not None:
            remote = stack.enter_context(cluster.executor(client, "block"))
            if jax.config.values["jax_default_device"] is None:
                platform = cluster.sealed(remote, devices.usual_platform).result()
        width, size, at_once, room = _sizes(panel, schedule, platform)
        identity = asdict(schedule) | {"device": platform, "precision": panel.precision}
        identity |= {"lanes": width, "block": size}
        identity["data, model or prior"] = checkpoint and fingerprint(panel.data)
        pieces, watch = Pieces(checkpoint, identity), _Watch(bar, count, schedule.ess is not None)
        if client is None:
            submit = _local(stack, at_once, pieces, watch)
        else:
            # Results come here as they are finished, and each is far smaller than its block's run.
            at_once = min(cluster.BACKLOG, 4 * room)
            submit = partial(cluster.sealed, remote, blocks.run_alone, platform)
        shelves: dict[str, Shelf] = {}
        pending = np.arange(count)
        for attempt in range(1 if schedule.ess is None else 2):
            own = lengths.second_try(schedule) if attempt else schedule
            parts = np.split(pending, range(size, len(pending), size)) if len(pending) else []
            tasks = (
                (assets, Block(panel.part(assets), own, width, (attempt, number), judged))
                for number, assets in enumerate(parts)
            )
            for assets, result in _results(tasks, submit, at_once, pieces, watch):
                for name, values in result.items():
                    if name not in shelves:
                        shelves[name] = Shelf(count, values[0])
                    shelves[name].put(assets, values)
                watch.finished(assets, result["converged"])
                del result, values
            pending = np.flatnonzero(~watch.converged)
    started = watch.started or began
    seconds = {"compile_seconds": started - began, "sample_seconds": time.perf_counter() - started}
    return PanelRun(
        schedule, shelves, asdict(schedule) | {n: round(s, 2) for n, s in seconds.items()}
    )


def _sizes(panel: Panel, schedule: Schedule, platform: str) -> tuple[int, int, int, int]:
    """Assets in a pack and in a block; blocks to run at a time here, and that there is room for."""
    count, chains, on_cpu = len(panel.names), schedule.chains, platform == "cpu"
    usual = max(1, (CPU_LANES if on_cpu else ACCELERATOR_LANES) // chains)
    # A small panel is spread evenly over packs that are no narrower than usual.
    width = usual if count > MOST_PACKS * usual else -(-count // max(1, count // usual))
    spare = -width * chains % _VECTOR  # a vector that is part full costs more than a whole one
    if on_cpu and width > usual and not spare % chains:
        width += spare // chains
    remedy = "Lower draws (and raise thin), ess, chains or keep_paths."
    resources.require_memory(
        float(width * chains) * resources.size_in_bytes(panel.part(np.arange(1)).data), remedy
    )
    carry, harvest = pack.shapes(panel.part(np.zeros(width * chains, int)), platform)
    size = resources.size_in_bytes
    rounds = 1 if schedule.ess is None else lengths.LOOKS[-1]
    kept = size((harvest.draws, harvest.info)) / chunk.ROWS * schedule.draws
    kept += sum(4 * leaf.size for leaf in harvest.tracked.values()) * len(schedule.path_draws)
    one_pack = (rounds + 2) * kept + 12 * size(carry)
    if not on_cpu:
        narrower = max(1, min(width, int(width * ACCELERATOR_BYTES / one_pack)))
        width, one_pack, share = narrower, one_pack * narrower / width, narrower / width
        held = share * (size(harvest) + chunk.TEMPORARIES * size(carry))
        devices.require_memory(2 * held, "Use fewer dates or chains.")  # two legs may overlap
    packs = int(np.clip(BLOCK_BYTES // one_pack, 1, MOST_PACKS if on_cpu else 1))
    workers = _workers()
    at_once = min(-(-workers // packs) + 1, -(-count // (packs * width)))
    resources.require_memory(one_pack * min(packs, -(-count // width)), remedy)
    room = max(1, int(resources.available_memory() // (one_pack * packs)))
    return width, packs * width, min(at_once, room), room


def _workers() -> int:
    local = devices.local()
    return max(resources.cores(), len(local)) if local[0].platform == "cpu" else len(local)


def _local(stack: ExitStack, at_once: int, pieces: Pieces, watch: "_Watch") -> Submit:
    """A thread for each block, which hands its legs to a thread for each core."""
    stack.enter_context(threadpool_limits(1, "blas"))
    # With one to spare, an odd number of packs ends together.
    legs = stack.enter_context(devices.pool(_workers() + 1))
    coordinators = stack.enter_context(devices.pool(at_once))
    place = Place(legs, pieces, watch.running)
    stack.callback(place.stop.set)
    return lambda block: coordinators.submit(blocks.run, block, place)


def _results(
    tasks: Iterator[tuple[np.ndarray, Block]],
    submit: Submit,
    at_once: int,
    pieces: Pieces,
    watch: "_Watch",
) -> Iterator[tuple[Int[np.ndarray, " asset"], Result]]:
    """Each block's result as it comes, from the checkpoint if it is there."""
    running: dict[Future, tuple[np.ndarray, Block]] = {}

    def collect() -> Iterator[tuple[np.ndarray, Result]]:
        future = wait(running, return_when=FIRST_COMPLETED).done.pop()
        assets, block = running.pop(future)
        try:
            result = future.result()
        except CancelledError:  # stopped for another block's failure, which is the one to report
            for other in running:
                if not other.cancelled() and not isinstance(other.exception(), CancelledError):
                    other.result()
            raise
        pieces.write(f"block-{block.name}", result)
        pieces.discard(f"leg-{block.name}-")
        yield assets, result

    for assets, block in tasks:
        if (saved := pieces.read(f"block-{block.name}")) is not None:
            yield assets, saved
            continue
        watch.assets[block.name] = assets
        running[submit(block)] = assets, block
        if len(running) >= at_once:
            yield from collect()
    while running:
        yield from collect()


class _Watch:
    """Fills the bar by each asset's share of its way."""

    def __init__(self, bar: Bar, count: int, until_converged: bool) -> None:
        self.bar, self.until_converged, self.lock = bar, until_converged, threading.Lock()
        self.shares, self.converged = np.zeros(count), np.zeros(count, bool)
        self.assets: dict[str, np.ndarray] = {}
        self.started: float | None = None

    def running(self, block: Block, shares: np.ndarray) -> None:
        self._show(self.assets[block.name], shares)

    def finished(self, assets: np.ndarray, converged: np.ndarray) -> None:
        self.converged[assets] = converged
        self._show(assets, np.ones(len(assets)))
        if self.until_converged:
            self.bar.note(f"{self.converged.sum():,} of {len(self.shares):,} assets have converged")

    def _show(self, assets: np.ndarray, shares: np.ndarray) -> None:
        with self.lock:
            if self.started is None:
                self.started = time.perf_counter()
                self.bar.begin("Sampling", len(self.shares))
            self.shares[assets] = shares
            self.bar.move_to(self.shares.sum())
