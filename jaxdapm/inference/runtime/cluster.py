"""A Dask cluster as an executor."""

import functools
import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import contextmanager
from typing import Any

from jaxdapm.errors import InputError, SamplingError

BACKLOG = 2000
"""Tasks that Dask is shown at once: enough for an adaptive cluster to see that it should grow."""


def require_client(client: Any) -> None:
    """Refuse what is neither None nor an open Dask client."""
    if client is not None and not hasattr(client, "get_executor"):
        raise InputError(
            f"client must be a dask.distributed.Client, such as Client(address), not {client!r}."
        )
    if getattr(client, "status", None) in ("closing", "closed"):
        raise InputError("The Dask client is closed. Run while it is open.")


def sealed(remote: Executor, function: Callable, *arguments: Any) -> Future:
    """Submit a call that the worker unpacks only inside its task.

    A worker that lacks a module then fails the task. Otherwise it stops, and the run hangs.
    """
    import cloudpickle

    call = cloudpickle.dumps(functools.partial(function, *arguments))
    return remote.submit(lambda packed: pickle.loads(packed)(), call)


@contextmanager
def executor(client: Any, task: str, smaller: str = "keep_paths") -> Iterator[Executor]:
    """Errors speak of a `task`, and of the option that makes one `smaller`."""
    from distributed import KilledWorker

    remote = client.get_executor(pure=False)
    try:
        yield remote
    except KilledWorker as error:
        raise SamplingError(
            f"One {task} was running each time that several Dask workers died, most likely for "
            f"lack of memory. Lower {smaller} or give the workers more; a checkpoint resumes."
        ) from error
    except CancelledError as error:
        raise SamplingError(
            f"Dask cancelled a {task}, most likely because its scheduler stopped. "
            "Start the cluster again; a checkpoint resumes."
        ) from error
    finally:
        remote.shutdown(wait=False)  # cancels what is left, and leaves the client open
