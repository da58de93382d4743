"""The filter and smoother of `state_space` in about 2 log₂(dates) sequential steps.

Each date is summarised as a function of the state before it, and summaries compose associatively
(Särkkä and García-Fernández 2021). This does several times the arithmetic, on all dates at once.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxdapm.kernels.state_space import sequential
from jaxdapm.kernels.state_space.sequential import Filtered, Future, System


class _Span(NamedTuple):
    """Given the state x before some dates, the state after them is N(offset + slope x, covariance).

    The log likelihood of their observations is score′x − x′ information x / 2, plus a constant.
    """

    slope: Float[Array, "date state state"]
    offset: Float[Array, "date state 1"]
    covariance: Float[Array, "date state state"]
    score: Float[Array, "date state 1"]
    information: Float[Array, "date state state"]


def _update_all(mean: Array, covariance: Array, system: System) -> Filtered:
    def update(mean: Array, covariance: Array, date: Array) -> Filtered:
        return sequential.update(mean, covariance, sequential.on_date(system, date))

    return jax.vmap(update)(mean, covariance, jnp.arange(len(mean)))


def _spans(slope: Array, offset: Array, covariance: Array, system: System) -> _Span:
    """Each date's summary, when its state before its observations has these moments."""
    columns = jnp.concatenate([offset, slope], axis=2)
    mean, covariance, news = _update_all(columns[..., None], covariance[..., None], system)
    errors = news.error[..., 0]
    products = (errors / news.variance).mT @ errors
    slope, offset = mean[:, :, 1:, 0], mean[:, :, :1, 0]
    return _Span(slope, offset, covariance[..., 0], -products[:, 1:, :1], products[:, 1:, 1:])


def _join(first: _Span, then: _Span) -> _Span:
    states = first.slope.shape[-1]
    coupling = jnp.eye(states, dtype=first.slope.dtype)[None] + first.covariance @ then.information
    parts = [first.slope, first.covariance, first.offset + first.covariance @ then.score]
    solved = jnp.linalg.solve(coupling, jnp.concatenate(parts, axis=-1))
    slope, covariance, offset = jnp.split(solved, [states, 2 * states], axis=-1)
    return _Span(
        then.slope @ slope,
        then.slope @ offset + then.offset,
        then.slope @ covariance @ then.slope.mT + then.covariance,
        slope.mT @ (then.score - then.information @ first.offset) + first.score,
        slope.mT @ then.information @ first.slope + first.information,
    )


def _into(first: Array, later: Array, dates: int) -> Array:
    """`first` for date 0, then what leads from each date into the next."""
    return jnp.concatenate([first, jnp.broadcast_to(later, (dates, *later.shape[1:]))[:-1]])


@jax.default_matmul_precision("highest")
def forward(system: System) -> Filtered:
    """As `state_space.forward`, for a batch of one."""
    dates = len(system.values)
    slope = _into(jnp.zeros_like(system.transition[:1]), system.transition, dates)[..., 0]
    offset = _into(system.initial_mean, system.intercept, dates)
    shocks = _into(system.initial_covariance, system.shocks, dates)[..., 0]
    so_far = jax.lax.associative_scan(_join, _spans(slope, offset, shocks, system))
    # The first slope is zero, so what is rolled round to date 0 has no effect.
    mean, covariance = (jnp.roll(part, 1, axis=0) for part in (so_far.offset, so_far.covariance))
    mean, covariance = offset + slope @ mean, slope @ covariance @ slope.mT + shocks
    return _update_all(mean[..., None], sequential.symmetric(covariance[..., None]), system)


@jax.default_matmul_precision("highest")
def backward(system: System, filtered: Filtered) -> Future:
    """As `state_space.backward`: r and N are affine in their values at the next date."""
    mean, covariance = filtered.mean[..., 0], filtered.covariance[..., 0]
    slope = jnp.broadcast_to(system.transition[..., 0], covariance.shape)
    offset = system.intercept + slope @ mean
    covariance = slope @ covariance @ slope.mT + system.shocks[..., 0]
    # Span t holds the observations of date t + 1, and nothing is observed after the last date.
    ahead = system._replace(
        values=jnp.roll(system.values, -1, axis=0),
        loadings=jnp.roll(system.loadings, -1, axis=0),
        noise=jnp.roll(system.noise, -1, axis=0).at[-1].set(jnp.inf),
    )
    spans = _spans(slope, offset, covariance, ahead)

    def join(then: tuple[Array, ...], first: tuple[Array, ...]) -> tuple[Array, ...]:
        slope, score, information = first
        return then[0] @ slope, score + slope.mT @ then[1], information + slope.mT @ then[2] @ slope

    parts = spans.slope, spans.score, spans.information
    _, score, information = jax.lax.associative_scan(join, parts, reverse=True)
    return Future(score[..., None], information[..., None])


@jax.default_matmul_precision("highest")
def accumulate(
    transition: Float[Array, "date state state"], pushes: Float[Array, "date state"]
) -> Float[Array, "date state"]:
    """As `state_space.accumulate`."""

    def join(first: tuple[Array, Array], then: tuple[Array, Array]) -> tuple[Array, Array]:
        return then[0] @ first[0], then[0] @ first[1] + then[1]

    return jax.lax.associative_scan(join, (transition, pushes[..., None]))[1][..., 0]
