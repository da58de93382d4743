"""The cores, devices and memory that a run may use."""

import os
from pathlib import Path
from typing import Any

import jax
import psutil

from jaxdapm.errors import InputError

# A container or a cluster's scheduler may allow less than the machine has.
_MEMORY_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def cores() -> int:
    """The number of cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def place_chains(chains: int) -> list[tuple[Any, list[int]]]:
    """Groups of chains that advance together, each with its device.

    A scan uses one core, so on a CPU every chain runs by itself on a thread. An accelerator wants
    wide batches, so each takes its share of the chains as one.
    """
    devices = jax.local_devices()
    if devices[0].platform == "cpu":
        return [(devices[chain % len(devices)], [chain]) for chain in range(chains)]
    used = devices[:chains]
    return [(device, list(range(i, chains, len(used)))) for i, device in enumerate(used)]


def available_memory() -> int:
    """Bytes that can be allocated without swapping."""
    limits = [psutil.virtual_memory().available]
    for path in map(Path, _MEMORY_LIMITS):
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limits)


def size_in_bytes(tree: Any) -> int:
    """The size of a pytree of arrays, or of their shapes from `jax.eval_shape`."""
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def require_memory(needed: float, remedy: str) -> None:
    """Refuse work that is estimated to need more bytes than there are."""
    available = available_memory()
    if needed > available:
        raise InputError(
            f"This needs about {needed / 1e9:,.1f} GB of memory and {available / 1e9:,.1f} GB is "
            f"available. {remedy}"
        )
