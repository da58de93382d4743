"""Calling users' functions so that a mistake is reported by name, and not as a JAX trace.

All of this happens while JAX traces, which is before it compiles, and costs a run nothing.
"""

import sysconfig
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp

from jaxdapm.errors import InputError, suggest

_LIBRARIES = (
    str(Path(__file__).parents[1]) + "/",
    str(Path(jax.__file__).parents[1]),
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib")),
)


def call(what: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`. A failure names `what` and the user's line, and keeps its cause."""
    try:
        return function(*arguments)
    except Exception as error:
        if isinstance(error, InputError) and error.__cause__ is not None:
            raise  # a call further in has named the place
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if not frame.filename.startswith(_LIBRARIES)]
        place = f" at line {own[-1].lineno} of {Path(own[-1].filename).name}" if own else ""
        reason = str(error).strip().partition("\n")[0].rstrip(".")
        if not isinstance(error, InputError):
            reason = f"{type(error).__name__}: {reason}"
        if isinstance(error, jax.errors.JAXTypeError):
            reason += ". Use jax.numpy in place of NumPy, and jnp.where in place of `if`"
        raise InputError(f"{what[0].upper()}{what[1:]} failed{place}. {reason}.") from error


def require_shape(what: str, value: Any, shape: tuple[int, ...], meaning: str) -> jax.Array:
    """`value` as an array of `shape`, which in words is `meaning`."""
    try:
        array = jnp.asarray(value)
    except (TypeError, ValueError):
        found = type(value).__name__
        raise InputError(f"{what} is a {found}, but must be {meaning}.") from None
    if array.shape != shape:
        raise InputError(
            f"{what} has shape {array.shape}, but must be {meaning}, of shape {shape}."
        )
    return array


def spread(what: str, value: Any, shape: tuple[int, ...]) -> jax.Array:
    """`value` as real numbers, broadcast to `shape`."""
    try:
        return jnp.broadcast_to(jnp.asarray(value, float), shape)
    except ValueError:
        raise InputError(
            f"{what} has shape {jnp.shape(value)}, which does not fit {shape}."
        ) from None


def require_named(what: str, values: Any) -> dict[str, jax.Array]:
    """`values` as a dict of arrays."""
    if not isinstance(values, Mapping) or not all(isinstance(name, str) for name in values):
        raise InputError(f"{what} must be a dict of arrays by name, not {type(values).__name__}.")
    arrays = {}
    for name, value in values.items():
        try:
            arrays[name] = jnp.asarray(value)
        except (TypeError, ValueError):
            raise InputError(f"{name!r} in {what[0].lower()}{what[1:]} is not an array.") from None
    return arrays


def require_known(what: str, names: Any, known: Mapping[str, Any]) -> None:
    """Refuse a name that is not among the unknowns."""
    for name in names:
        if name not in known:
            raise InputError(
                f"{what} names {name!r}, which has no starting value. {suggest(name, known)}"
            )


def like(what: str, new: Any, old: Any) -> Any:
    """The pytree `new` in the dtypes of `old`, whose structure and shapes it must have."""
    structures: list[Any] = [jax.tree.structure(new), jax.tree.structure(old)]
    if structures[0] != structures[1]:
        raise InputError(f"{what} returned {structures[0]} in place of {structures[1]}.")

    def convert(path: Any, value: Any, before: jax.Array) -> jax.Array:
        name = jax.tree_util.keystr(path, simple=True, separator=".")
        value, name = jnp.asarray(value), repr(name) if name else "an array"
        if value.shape != before.shape:
            raise InputError(
                f"{what} returned {name} with shape {value.shape}, but it began as {before.shape}."
            )
        if jnp.issubdtype(value.dtype, jnp.floating) > jnp.issubdtype(before.dtype, jnp.floating):
            raise InputError(
                f"{what} returned {name} as real numbers, but it started as {before.dtype}. "
                "Start it from 0.0 rather than 0."
            )
        return value.astype(before.dtype)

    return jax.tree.map_with_path(convert, new, old)
