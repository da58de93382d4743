"""How a warning reaches a result's notes, and so its summary, its report and its file.

Code calls `warn`. Each public function or method under which that can happen is marked
`keeps_warnings`. A table keeps them in its `attrs` until a model reads it.
"""

import functools
import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

from jaxdapm.errors import DataWarning

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

WARNING = "Warning: "
"""What starts a note that was a warning."""

_listeners: ContextVar[tuple[list[str], ...]] = ContextVar("listeners", default=())
_muted: ContextVar[bool] = ContextVar("muted", default=False)


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the user's line of code, and note the message whatever the warning filters say."""
    note = WARNING + message
    listeners = _listeners.get()
    repeated = bool(listeners) and note in listeners[0]
    recall([note])
    if repeated or _muted.get():
        return
    warn_user(message, category)


def warn_user(message: str, category: type[Warning]) -> None:
    """Warn at the first line of code that is not ours, and note nothing."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("jaxdapm."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def recall(notes: Iterable[str]) -> None:
    """Note again what was warned of earlier, without a second warning."""
    for note in () if _muted.get() else notes:
        for heard in _listeners.get():
            heard.append(note)


def carried(table: Any) -> tuple[str, ...]:
    """The warnings that were given while a frame or series was read or converted."""
    return tuple(getattr(table, "attrs", {}).get("warnings", ()))


def merged(*notes: Iterable[str]) -> tuple[str, ...]:
    """The notes in order, each once."""
    return tuple(dict.fromkeys(note for some in notes for note in some))


@contextmanager
def muted() -> Iterator[None]:
    """Neither show nor note what is warned of inside."""
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)


def keeps_warnings(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Keep what is warned of during a call, and what the tables that it read had been warned of.

    A constructor keeps it for the results of the object's marked methods. Otherwise it goes to
    the `notes` of the result; or to those of the object whose method this is; or to the `attrs` of
    the table that is returned.
    """

    @functools.wraps(function)
    def keeping(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        owner: Any = args[0] if args else None
        heard: list[str] = []
        token = _listeners.set((*_listeners.get(), heard))
        try:
            recall(getattr(owner, "__dict__", {}).get("_warned", ()))
            result = function(*args, **kwargs)
        finally:
            _listeners.reset(token)
        if not heard:
            return result
        holder: Any = next((each for each in (result, owner) if _has_notes(each)), None)
        if function.__name__ == "__init__":
            owner._warned = merged(heard)
        elif holder is not None:
            object.__setattr__(holder, "notes", merged(holder.notes, heard))
        elif hasattr(result, "attrs"):
            result.attrs = {**result.attrs, "warnings": merged(carried(result), heard)}
        return result

    return keeping


def _has_notes(candidate: Any) -> bool:
    return isinstance(getattr(candidate, "__dict__", {}).get("notes"), tuple)
