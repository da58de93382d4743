"""Compile a program once, and load a copy of it on each further device of the same kind.

JAX compiles for each device anew. Its cache on disk spares a second GPU that, but only if the cache
is on and the first has finished, and every device still traces and lowers for itself.
"""

import dataclasses
import functools
import threading
from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np
from jax.extend.backend import get_compile_options
from jax.stages import Compiled

from jaxdapm.inference.runtime import mappings
from jaxdapm.kernels import scans

_lock = threading.Lock()


@dataclasses.dataclass
class _Copies:
    """One program, on each device that has asked for it."""

    lock: threading.Lock = dataclasses.field(default_factory=threading.Lock)
    held: dict[Any, Compiled] = dataclasses.field(default_factory=dict)
    original: Compiled | None = None
    """One that this process compiled. XLA cannot copy a CPU program that it read from the cache:
    the copy loads, but has no machine code, and fails when it runs."""


def sharding(device: Any) -> Any:
    """Whole arrays on that device."""
    make = getattr(jax.sharding, "make_single_device_sharding", None)  # not in every JAX
    return (make or jax.sharding.SingleDeviceSharding)(device)


def call(jitted: Any, device: Any, *arguments: Any, static: tuple[int, ...] = ()) -> Any:
    """`jitted(*arguments)` on `device`. The positions `static` are those that `jitted` has."""
    if jax.local_device_count(device.platform) == 1:
        return jitted(*arguments)
    placed = jax.device_put({n: at for n, at in enumerate(arguments) if n not in static}, device)
    leaves, structure = jax.tree.flatten(placed)
    if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
        return jitted(*arguments)
    settings = tuple(arguments[number] for number in static)
    whole = [placed.get(number, given) for number, given in enumerate(arguments)]
    signature = jitted, settings, structure, tuple(map(jax.typeof, leaves))
    found = program(signature, device, lambda: jitted.lower(*whole).compile())
    return found(*(placed[number] for number in sorted(placed)))


def program(signature: Hashable, device: Any, compile_here: Callable[[], Compiled]) -> Compiled:
    """The program that `signature` names. Threads that want the same one wait for the first."""
    context = (
        device.platform,
        device.device_kind,
        scans.forced(),
        jax.config.values["jax_enable_x64"],
    )
    with _lock:
        copies, heard = _copies((signature, context)), _listener()
    with copies.lock:
        if device not in copies.held:
            found = _reloaded(copies.original, device) if copies.original else None
            if found is None:
                heard.events = set()
                found = compile_here()
                if "backend_compile_duration" in heard.events and "cache_hits" not in heard.events:
                    copies.original = found
            copies.held[device] = found
    return copies.held[device]


@mappings.holds_programs
@functools.lru_cache(maxsize=128)
def _copies(name: Hashable) -> _Copies:
    return _Copies()


@functools.cache
def _listener() -> threading.local:
    """A thread that sets its `events` gathers there the names of what JAX reports in it."""
    heard = threading.local()

    def note(event: str, *_: Any, **__: Any) -> None:
        if hasattr(heard, "events"):
            heard.events.add(event.rpartition("/")[2])

    jax.monitoring.register_event_listener(note)
    jax.monitoring.register_event_duration_secs_listener(note)
    return heard


def _reloaded(first: Any, device: Any) -> Compiled | None:
    """As JAX loads from its cache. None if the program calls Python, or JAX has changed inside."""
    try:
        old, client, here = first._executable._unloaded_executable, device.client, sharding(device)
        if old.host_callbacks:
            return None
        alone = type(old.device_list)((device,))
        options = get_compile_options(1, 1, np.array([[device.id]]), backend=client)
        binary = client.serialize_executable(old.xla_executable)
        new = dataclasses.replace(
            old,
            xla_executable=client.deserialize_executable(binary, alone, options),
            device_list=alone,
            input_shardings=[here] * len(old.input_shardings),
            output_shardings=[here] * len(old.output_shardings),
        )
        return Compiled(new.load(), first._params.const_args, first.args_info, first.out_tree)
    except (AttributeError, TypeError, jax.errors.JaxRuntimeError):
        return None
