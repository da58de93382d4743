"""Threads that each steer one run, and whose compiled calls are made as one batch.

A run that decides on the host what to do next cannot be vmapped whole. Its calls can.
"""

import functools
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxdapm.inference.runtime.compiling import compiled

Function = Callable[..., Any]
"""(key, static settings, the run's own arguments…) → arrays."""


class _Call(NamedTuple):
    function: Function
    settings: Hashable
    own: tuple
    patient: bool

    @property
    def kind(self) -> Hashable:
        return self.function, self.settings, *map(np.shape, jax.tree.leaves(self.own))


def together(function: Function, settings: Hashable, members: list[tuple]) -> list:
    """`function` for each member's key and own arguments, as one batch."""
    keys, *own = jax.tree.map(lambda *each: jnp.stack(each), *members)
    found = jax.vmap(lambda key, *rest: function(key, settings, *rest))(keys, *own)
    return [jax.tree.map(lambda leaf, at=at: leaf[at], found) for at in range(len(members))]


@functools.cache
def _program() -> Callable:
    return compiled(together, static=(0, 1), staging=True)


class Team:
    """A batch is made when every member that has not left is waiting, and is padded to `size`."""

    def __init__(self, size: int, stop: threading.Event, members: int | None = None) -> None:
        self.size, self.active, self.stop = size, size if members is None else members, stop
        self.changed = threading.Condition()
        self.waiting: dict[int, _Call] = {}
        self.results: dict[int, Any] = {}

    @contextmanager
    def member(self) -> Iterator[None]:
        """Each of the `members`, by default `size` threads, enters this once."""
        try:
            yield
        finally:
            with self.changed:
                self.active -= 1
                self.changed.notify_all()

    def call(
        self,
        function: Function,
        key: Any,
        settings: Hashable,
        *own: Any,
        patient: bool,
    ) -> Any:
        """A `patient` call waits for all others, so that more members come to need it too."""
        me = threading.get_ident()
        with self.changed:
            self.waiting[me] = _Call(function, settings, (key, *own), patient)
            while me not in self.results:
                if self.stop.is_set():
                    raise KeyboardInterrupt
                if len(self.waiting) < self.active:
                    self.changed.wait(0.1)
                else:
                    self._serve()
            result = self.results.pop(me)
        if isinstance(result, Exception):
            raise result
        return result

    def _serve(self) -> None:
        first = min(self.waiting.values(), key=lambda call: call.patient)
        served = [who for who, call in self.waiting.items() if call.kind == first.kind]
        own = [self.waiting.pop(who).own for who in served]
        try:
            found = _program()(*first[:2], own + own[:1] * (self.size - len(own)))
        except Exception as error:
            found = [error] * len(served)
        self.results |= dict(zip(served, found, strict=False))
        self.changed.notify_all()
