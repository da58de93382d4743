"""The errors and warnings that users can catch, and the checks on plain arguments."""

import difflib
import math
import numbers
from collections.abc import Iterable


class InputError(ValueError):
    """Data or settings that cannot be used. The message names the cause and the remedy."""


class SamplingError(RuntimeError):
    """A computation gave a value that is not finite. The message says where."""


class DataWarning(UserWarning):
    """Data that can be used, but perhaps not as the user meant."""


class ConvergenceWarning(UserWarning):
    """A result that its own diagnostics do not support."""


def suggest(word: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest of `known` to `word`, or lists them."""
    names = [str(name) for name in known]
    folded = {name.casefold(): name for name in names}
    nearest = difflib.get_close_matches(str(word).casefold(), folded, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean {folded[nearest[0]]!r}?"
    shown = ", ".join(map(repr, names[:12]))
    return f"Choose from {shown}{', …' if len(names) > 12 else ''}."


def require_choice(name: str, value: object, choices: Iterable[object]) -> None:
    """Refuse a `value` that is not among `choices`."""
    allowed = list(choices)
    if value not in allowed:
        raise InputError(f"{name} cannot be {value!r}. {suggest(value, allowed)}")


def require_count(name: str, value: object, minimum: int = 1) -> None:
    """Refuse anything but a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")


def require_between(name: str, value: object, low: float = 0.0, high: float = math.inf) -> None:
    """Refuse anything but a number strictly between `low` and `high`."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if low < number < high:
            return
    bounds = f"above {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
    raise InputError(f"{name} must be a finite number {bounds}, not {value!r}.")
