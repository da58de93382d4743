"""The cores, devices and memory that a run may use."""

import math
import os
from collections.abc import Iterator
from typing import Any

import jax
import psutil

from jaxdapm.errors import InputError
from jaxdapm.inference.runtime import cgroups
from jaxdapm.inference.runtime.devices import local


def cores() -> int:
    """The number of cores that this process may run on, and has the quota to fill."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([allowed or 1, *map(math.ceil, cgroups.core_quotas())])


def place_chains(chains: int) -> list[tuple[Any, list[int]]]:
    """Groups of chains that advance together, each with its device.

    A scan uses one core, so on a CPU every chain runs by itself on a thread. An accelerator wants
    wide batches, so each takes its share of the chains as one. The shares are equal, so that one
    program serves all.
    """
    devices = local()
    if devices[0].platform == "cpu":
        return [(devices[chain % len(devices)], [chain]) for chain in range(chains)]
    used = devices[: max(n for n in range(1, len(devices) + 1) if chains % n == 0)]
    return [(device, list(range(i, chains, len(used)))) for i, device in enumerate(used)]


def available_memory() -> int:
    """Bytes that can still be allocated, without swapping and within every limit that is set."""
    return min([psutil.virtual_memory().available, *cgroups.free_memory(), *_under_ulimit()])


def _under_ulimit() -> Iterator[int]:
    """What is left of `ulimit -v` and `ulimit -d`, by which Grid Engine and PBS limit memory."""
    if psutil.LINUX:
        process = psutil.Process()
        used = process.memory_info()
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                yield max(0, limit - taken)


def size_in_bytes(tree: Any) -> int:
    """The size of a pytree of arrays, or of their shapes from `jax.eval_shape`."""
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def require_memory(needed: float, remedy: str) -> None:
    """Refuse work that is estimated to need more bytes than there are."""
    available = available_memory()
    if needed > available:
        size = f"about {needed / 1e9:,.1f}" if needed < 1e18 else "over a billion"
        raise InputError(
            f"This needs {size} GB of memory and {available / 1e9:,.1f} GB is available. {remedy}"
        )
