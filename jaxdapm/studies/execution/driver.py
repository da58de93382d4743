"""Hand batches to an executor: a pool of threads here, or Dask's on a cluster."""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    Executor,
    Future,
    ThreadPoolExecutor,
    as_completed,
    wait,
)
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from jaxdapm.errors import InputError
from jaxdapm.inference.runtime import cluster, devices, resources
from jaxdapm.inference.runtime.progress import Bar
from jaxdapm.studies.execution import batches
from jaxdapm.studies.execution.batches import Job
from jaxdapm.studies.execution.ledger import Ledger


class Pool(NamedTuple):
    """An executor, the threads that share a machine, and how many tasks to keep submitted."""

    executor: Executor
    threads: int
    backlog: int


@contextmanager
def pool(workers: int | None, client: Any) -> Iterator[Pool]:
    """Dask's executor if there is a `client`; otherwise a thread for each core or accelerator."""
    if client is None:
        used = devices.local()
        threads = workers or max(len(used), resources.cores() if used[0].platform == "cpu" else 1)
        local = devices.pool(threads)
        try:
            yield Pool(local, threads, threads)
        finally:
            local.shutdown(cancel_futures=True)
        return
    with cluster.executor(client, "batch", "batch_size") as executor:
        yield Pool(executor, 1, cluster.BACKLOG)


def require_client(client: Any, workers: int | None) -> None:
    """Refuse what is not a Dask client, and an option that a client would ignore."""
    cluster.require_client(client)
    if client is not None and workers is not None:
        raise InputError("workers counts local threads, and a Dask cluster has its own. Drop one.")


def audit(jobs: Sequence[Job], ledger: Ledger, on: Pool, batch_size: int | None) -> None:
    """Check the batches that another version saved, by running a few replications again."""
    futures = [
        on.executor.submit(batches.run_again, jobs[each.job], each.numbers, batch_size, on.threads)
        for each in ledger.audits
    ]
    for each, future in zip(ledger.audits, futures, strict=True):
        ledger.confirm(each, future.result())


def drive(jobs: Sequence[Job], ledger: Ledger, on: Pool, batch_size: int | None, bar: Bar) -> None:
    """Run what the ledger lacks. A job is sized, which compiles it, and then cut into batches."""
    waiting: deque[tuple] = deque(
        (at, batches.batch_width, job, batch_size, on.threads)
        for at, job in enumerate(jobs)
        if ledger.missing(at)
    )
    total, done = sum(map(len, ledger.done)), int(sum(each.sum() for each in ledger.done))
    running: dict[Future, int] = {}
    begun = False
    try:
        while waiting or running:
            while waiting and len(running) < on.backlog:
                at, *task = waiting.popleft()
                running[on.executor.submit(*task)] = at
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                at, outcome = running[future], future.result()
                if isinstance(outcome, batches.Batch):
                    ledger.add(at, outcome)
                    bar.advance(len(outcome.numbers))
                else:
                    if not begun:
                        bar.begin("Resuming" if done else "Replicating", total, done)
                        begun = True
                    waiting.extendleft(reversed(_cut(at, jobs[at], ledger.missing(at), outcome)))
                del running[future]
    finally:
        _salvage(running, ledger, on, bar)


def _cut(at: int, job: Job, numbers: list[int], width: int) -> list[tuple]:
    starts = range(0, len(numbers), width)
    return [(at, batches.run_batch, job, numbers[first : first + width], width) for first in starts]


def _salvage(running: dict[Future, int], ledger: Ledger, on: Pool, bar: Bar) -> None:
    """After Ctrl-C or an error, keep what has ended. A thread cannot be stopped, so await it."""
    if not running:
        return
    bar.advance(0, "Stopping")
    local = isinstance(on.executor, ThreadPoolExecutor)
    for future in as_completed(running if local else [each for each in running if each.done()]):
        with suppress(Exception, KeyboardInterrupt):  # the first error is the one to report
            if isinstance(outcome := future.result(), batches.Batch):
                ledger.add(running[future], outcome)
