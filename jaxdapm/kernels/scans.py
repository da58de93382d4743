"""Recursions over dates in log₂(dates) steps, and when to prefer them to a step a date.

A GPU starts a few kernels for every trip of a loop, however little they do. If what a run of dates
does to the state can be summarised, and summaries joined, all dates can move at once. That is
several times the arithmetic, so a CPU keeps to one date at a time.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Summary = TypeVar("Summary")

WIDE = 2**16
"""So many series fill a GPU at each date, and leave nothing to gain."""

_MOST_WRITTEN_OUT = 8
_forced = jax.make_user_context(None)


def platform() -> str:
    """That of the device on which new work runs."""
    device = jax.config.values["jax_default_device"]
    return jax.default_backend() if device is None else getattr(device, "platform", device)


def forcing(logarithmic: bool | None) -> AbstractContextManager:
    """Within this, and in this thread, every recursion takes that form on any platform."""
    return _forced(logarithmic)


def forced() -> bool | None:
    """What `forcing` has set."""
    return _forced.value


def is_logarithmic(series: int = 1) -> bool:
    """Whether a recursion of so many series should work on all dates at once."""
    return platform() != "cpu" and series < WIDE if _forced.value is None else _forced.value


def prefix(
    join: Callable[[Summary, Summary], Summary], summaries: Summary, reverse: bool = False
) -> Summary:
    """For each date, `join(first, then)` of the summaries up to it; or from the end back to it.

    Each round doubles the run that a date covers (Hillis and Steele 1986). All rounds have one
    shape, so they compile once, where `lax.associative_scan` compiles each.
    """
    dates = len(jax.tree.leaves(summaries)[0])
    behind = jnp.arange(dates)[:: -1 if reverse else 1]

    def double(so_far: Summary, reach: Array) -> tuple[Summary, None]:
        first = jax.tree.map(lambda a: jnp.roll(a, -reach if reverse else reach, axis=0), so_far)

        def keep(joined: Array, own: Array) -> Array:
            return jnp.where((behind >= reach).reshape(-1, *[1] * (own.ndim - 1)), joined, own)

        return jax.tree.map(keep, join(first, so_far), so_far), None

    return jax.lax.scan(double, summaries, 2 ** jnp.arange((dates - 1).bit_length()))[0]


def previous(values: Float[Array, "date *shape"], reverse: bool = False) -> Array:
    """Each date gets the value of the date before it, or after it; zero if there is none."""
    zero = jnp.zeros_like(values[:1])
    return jnp.concatenate([values[1:], zero] if reverse else [zero, values[:-1]])


def linear(
    slopes: Float[Array, "#date *#batch"],
    pushes: Float[Array, "date *batch"],
    reverse: bool = False,
) -> Float[Array, "date *batch"]:
    """x[t] = slopes[t] x[t−1] + pushes[t], from zero."""

    def join(first: tuple[Array, Array], then: tuple[Array, Array]) -> tuple[Array, Array]:
        return then[0] * first[0], then[0] * first[1] + then[1]

    slopes = jnp.broadcast_to(slopes, (len(pushes), *slopes.shape[1:]))
    return prefix(join, (slopes, pushes), reverse)[1]


def times(
    left: Float[Array, "*batch row inner"], right: Float[Array, "*batch inner column"]
) -> Float[Array, "*batch row column"]:
    """Matrix products. Small ones are written out, so that they fuse with their neighbours."""
    if left.shape[-1] > _MOST_WRITTEN_OUT:
        return jnp.matmul(left, right, precision="highest")
    return jnp.sum(left[..., None] * right[..., None, :, :], axis=-2)


def join_affine(first: tuple[Array, Array], then: tuple[Array, Array]) -> tuple[Array, Array]:
    """For the maps x → A x + b, as pairs (A, b) with b a column."""
    return times(then[0], first[0]), times(then[0], first[1]) + then[1]


class Span(NamedTuple):
    """Given the state x before some dates, the state after them is N(offset + slope x, covariance).

    The log likelihood of their observations is score′x − x′ information x / 2, plus a constant.
    Several columns of data can share the matrices.
    """

    slope: Float[Array, "*date state state"]
    offset: Float[Array, "*date state column"]
    covariance: Float[Array, "*date state state"]
    score: Float[Array, "*date state column"]
    information: Float[Array, "*date state state"]


def join_spans(first: Span, then: Span) -> Span:
    """The Kalman filter's step (Särkkä and García-Fernández 2021)."""
    states = first.slope.shape[-1]
    coupling = times(first.covariance, then.information)
    coupling += jnp.broadcast_to(jnp.eye(states, dtype=coupling.dtype), coupling.shape)
    parts = [first.slope, first.covariance, first.offset + times(first.covariance, then.score)]
    solved = jnp.linalg.solve(coupling, jnp.concatenate(parts, axis=-1))
    slope, covariance, offset = jnp.split(solved, [states, 2 * states], axis=-1)
    return Span(
        times(then.slope, slope),
        times(then.slope, offset) + then.offset,
        times(times(then.slope, covariance), then.slope.mT) + then.covariance,
        times(slope.mT, then.score - times(then.information, first.offset)) + first.score,
        times(times(slope.mT, then.information), first.slope) + first.information,
    )
