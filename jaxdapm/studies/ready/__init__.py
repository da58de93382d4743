"""The ready studies. Each module has `plan(**options)`, `findings(result)` and `tables(result)`."""

import inspect
from collections.abc import Iterable, Mapping, Sequence
from importlib import import_module
from types import ModuleType
from typing import Any

from jaxdapm.errors import InputError, require_choice

NAMES = ("betas", "prices", "predictability", "term_structure", "calibration")


def module(name: Any) -> ModuleType:
    """A study's module, imported only when wanted, since it brings its family along."""
    return import_module(f"{__name__}.{name}")


def options(name: str) -> Mapping[str, inspect.Parameter]:
    """What a study can be given."""
    return inspect.signature(module(name).plan).parameters


def listed(name: str, given: Any) -> list[Any]:
    """One value or several, as a list without repeats."""
    several = isinstance(given, Iterable) and not isinstance(given, str)
    try:
        values = list(dict.fromkeys(given)) if several else [given]
    except TypeError as error:
        raise InputError(f"{name} must be one value or a flat list, not {given!r}.") from error
    if not values:
        raise InputError(f"{name} is empty. Give at least one value.")
    return values


def chosen(name: str, given: Sequence[str] | None, known: Iterable[str]) -> list[str]:
    """Those of `known` that were asked for; by default all."""
    values = listed(name, known if given is None else given)
    for value in values:
        require_choice(name, value, known)
    return values
