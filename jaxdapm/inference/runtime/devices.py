"""Which devices a run uses: those that the user names, or those on which it should be faster."""

import functools
import re
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

import jax

from jaxdapm.errors import InputError
from jaxdapm.inference.runtime import process
from jaxdapm.kernels import scans

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_RAN = "It ran on"

_chosen: ContextVar[tuple[Any, ...]] = ContextVar("chosen", default=())
_guess: ContextVar[str | None] = ContextVar("guess", default=None)
"""If nobody has chosen: "cpu" until some work asks for more, and "gpu" once it has."""
_entered: ContextVar[ExitStack] = ContextVar("entered")


def name(device: Any) -> str:
    """Such as "cpu:0" or "gpu:1 (NVIDIA A100)"."""
    kind = "" if device.device_kind == device.platform else f" ({device.device_kind})"
    return f"{device.platform}:{device.id}{kind}"


def _of(platform: str) -> list[Any]:
    try:
        return jax.local_devices(backend=platform)
    except RuntimeError:
        return []


def accelerators() -> list[Any]:
    """Those of this machine, whether or not they are in use."""
    process.prepare()
    return [device for device in jax.local_devices() if device.platform != "cpu"]


def usual_platform() -> str:
    """Where this process runs wide work."""
    return "cpu" if not (cards := accelerators()) else cards[0].platform


def local() -> list[Any]:
    """The devices over which work is spread now."""
    if chosen := _chosen.get():
        return list(chosen)
    own = jax.config.values["jax_default_device"]
    return jax.local_devices() if own is None else _of(own) if isinstance(own, str) else [own]


def current() -> Any:
    """The one on which this thread's new work runs."""
    own = jax.config.values["jax_default_device"]
    return jax.local_devices(backend=own)[0] if own is None or isinstance(own, str) else own


def find(device: Any) -> list[Any]:
    """The devices that "cpu", "gpu", "gpu:1" or one of JAX's devices stands for."""
    if isinstance(device, jax.Device):
        return [device]
    if not (asked := re.fullmatch(r"(cpu|gpu|cuda|tpu)(?::(\d+))?", str(device).lower())):
        raise InputError(f'device must be "cpu", "gpu" or a name such as "gpu:1", not {device!r}.')
    process.prepare()
    found = [each for each in _of(asked[1]) if asked[2] is None or each.id == int(asked[2])]
    if not found:
        seen = ", ".join(map(name, _of("cpu") + accelerators()))
        raise InputError(
            f"device is {device!r}, but JAX sees only {seen}. `jaxdapm devices` says what to do."
        )
    return found


@contextmanager
def _on(devices: list[Any], guess: str | None = None) -> Iterator[None]:
    """With no `devices`, on JAX's own."""
    tokens = _chosen.set(tuple(devices)), _guess.set(guess)
    try:
        with jax.default_device(devices[0] if devices else None):
            yield
    finally:
        _chosen.reset(tokens[0])
        _guess.reset(tokens[1])


def _is_open() -> bool:
    """Whether there is a GPU, and nobody has said whether to use it."""
    unset = jax.config.values["jax_default_device"] is None
    return (unset or _guess.get() == "cpu") and bool(accelerators())


@contextmanager
def using(device: Any, suits_gpu: bool | None = None) -> Iterator[None]:
    """Run on `device`. With None, where an outer choice says; or else as `suits_gpu` does."""
    with ExitStack() as stack:
        if device is not None:
            stack.enter_context(_on(find(device)))
        elif suits_gpu is not None and _is_open():
            stack.enter_context(_on([], "gpu") if suits_gpu else _on(_of("cpu")))
        yield


def unless_chosen() -> AbstractContextManager:
    """Keep work on the CPU if no run has chosen otherwise. One that starts within still may."""
    return _on(_of("cpu"), "cpu") if _guess.get() is None and _is_open() else nullcontext()


def placed(
    suits_gpu: bool | Callable[..., bool],
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Obey a function's keyword `device`, and let its result say where it ran.

    `suits_gpu` says whether the work is wide enough to gain from one. If it is a function, it gets
    the call's arguments.
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @functools.wraps(function)
        def running(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
            has_gpu = bool(accelerators())
            suits = has_gpu and (suits_gpu(*args, **kwargs) if callable(suits_gpu) else suits_gpu)
            with using(kwargs.get("device"), suits):
                result: Any = function(*args, **kwargs)
                used = local()
            result.settings["device"] = where = ", ".join(map(name, used))
            result.notes = tuple(note for note in result.notes if not note.startswith(_RAN))
            if has_gpu:
                other = "gpu" if used[0].platform == "cpu" else "cpu"
                result.notes += (f'{_RAN} {where}. For the other, give device="{other}".',)
            return result

        return running

    return decorate


def pool(threads: int) -> ThreadPoolExecutor:
    """Threads that use the devices, and the form of recursions, that this one does."""
    own, chosen = jax.config.values["jax_default_device"], _chosen.get()
    form, guess = scans.forced(), _guess.get()

    def inherit() -> None:
        _entered.set(stack := ExitStack())  # held for the life of the thread
        _chosen.set(chosen)
        _guess.set(guess)
        stack.enter_context(jax.default_device(own))
        stack.enter_context(scans.forcing(form))

    return ThreadPoolExecutor(threads, initializer=inherit)


def free_memory(device: Any) -> float:
    """The bytes left on an accelerator. A CPU has none of its own to run out of."""
    stats = (device.memory_stats() or {}) if device.platform != "cpu" else {}
    return stats.get("bytes_limit", float("inf")) - stats.get("bytes_in_use", 0)


def require_memory(needed: float, remedy: str) -> None:
    """Refuse work that needs more bytes on each accelerator than one of them has."""
    device = min(local(), key=free_memory)
    if needed > (free := free_memory(device)):
        raise InputError(
            f"This needs about {needed / 1e9:,.1f} GB on {name(device)}, which has "
            f'{free / 1e9:,.1f} GB free. {remedy} Or give device="cpu".'
        )
