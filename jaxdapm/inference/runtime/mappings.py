"""Forget compiled programs before they use up the memory mappings that Linux allows a process.

XLA maps each CPU kernel by itself, so a fit to data of a new shape takes about a thousand of the
usual 65,530, and JAX keeps them. At the limit the process dies without an exception.
"""

import gc
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import jax

Cache = TypeVar("Cache")

PAUSE = 5.0
"""Seconds between counts, each of which takes some milliseconds."""

_caches: list[Any] = []
_busy, _due, _left = False, 0.0, 0


def holds_programs(cache: Cache) -> Cache:
    """Mark a `functools.lru_cache` of compiled programs, which JAX cannot clear."""
    _caches.append(cache)
    return cache


def count() -> int:
    return Path("/proc/self/maps").read_bytes().count(b"\n")


def limit() -> int:
    return int(Path("/proc/sys/vm/max_map_count").read_bytes())


@contextmanager
def room() -> Iterator[None]:
    """Make room before a piece of work; not within one, nor from the threads that serve it."""
    global _busy
    if _busy or threading.current_thread() is not threading.main_thread():
        yield
        return
    _busy = True
    try:
        _forget_if_crowded()
        yield
    finally:
        _busy = False


def _forget_if_crowded() -> None:
    """Forget once half the room is gone that the last clearing left."""
    global _due, _left
    if time.monotonic() < _due:
        return
    _due = time.monotonic() + PAUSE
    try:
        if 2 * count() < limit() + _left:
            return
    except OSError:  # not Linux
        return
    for cache in _caches:
        cache.cache_clear()
    jax.clear_caches()
    gc.collect()
    _left = count()
