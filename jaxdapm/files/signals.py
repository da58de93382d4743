"""Requests to stop: honouring a scheduler's as we do Ctrl-C, and putting both off for a moment."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Terminated(KeyboardInterrupt):
    """SIGTERM or SIGHUP. It is a KeyboardInterrupt, so whatever saves on Ctrl-C saves on these."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.number = number


@contextmanager
def _handling(numbers: list[int], handler: Callable[[int, Any], None]) -> Iterator[dict[int, Any]]:
    """Yield the handlers that were replaced: none off the main thread, which alone runs them."""
    main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handler) for number in numbers if main}
    try:
        yield before
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)


@contextmanager
def stopping_gently(saves: bool = True) -> Iterator[None]:
    """Let SIGTERM and SIGHUP unwind the block, so that it can save, before they end the process.

    A signal that the program handles or ignores itself is left alone, as are both if the block
    `saves` nothing.
    """
    heard: list[int] = []

    def stop(number: int, _frame: Any) -> None:
        heard.append(number)
        if len(heard) == 1:  # `timeout` and `srun` may send two, and the second would end the save
            raise Terminated(number)

    fatal = [n for n in _ENDINGS if saves and signal.getsignal(n) == signal.SIG_DFL]
    taken: dict[int, Any] = {}
    try:
        with _handling(fatal, stop) as taken:
            yield
    except Terminated as ending:
        if ending.number in taken:
            signal.raise_signal(ending.number)
        raise


@contextmanager
def uninterrupted() -> Iterator[Callable[[], None]]:
    """Hold back the exceptions of signals until the block ends, or calls the function yielded."""
    waiting: list[int] = []
    handlers: dict[int, Any] = {}

    def deliver() -> None:
        while waiting:
            number = waiting.pop(0)
            handlers[number](number, None)

    handled = [n for n in (signal.SIGINT, *_ENDINGS) if callable(signal.getsignal(n))]
    try:
        with _handling(handled, lambda number, _frame: waiting.append(number)) as handlers:
            yield deliver
    finally:
        deliver()
