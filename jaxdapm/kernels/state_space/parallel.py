"""The filter and smoother of `sequential`, in a number of steps that grows as log(dates).

Each date is summarised as a function of the state before it, and summaries compose associatively
(Särkkä and García-Fernández 2021). This does several times the arithmetic, on all dates at once.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jaxdapm.kernels import scans
from jaxdapm.kernels.kalman import Innovation
from jaxdapm.kernels.scans import Span, times
from jaxdapm.kernels.state_space import sequential
from jaxdapm.kernels.state_space.sequential import Filtered, Future, System

_TOGETHER = 128
"""The most series that update at once. Each date holds a square matrix of this size."""


def _prefix(join: Callable, summaries: Any, reverse: bool = False) -> Any:
    """A CPU that is asked for this form wants little arithmetic, and a GPU few kernels."""
    return (scans.prefix if scans.is_logarithmic() else jax.lax.associative_scan)(
        join, summaries, reverse
    )


def _update_together(
    mean: Float[Array, "state column 1"], covariance: Float[Array, "state state 1"], today: System
) -> Filtered:
    """`sequential.update`: taking the series in turn is the Cholesky factorisation of their F."""
    series, columns = len(today.noise), mean.shape[1]
    blocks = -(-series // _TOGETHER)
    noise = sequential.safe_noise(covariance, today)
    values = jnp.pad(jnp.broadcast_to(today.values, noise.shape), ((0, 0), (0, columns - 1)))

    def in_blocks(rows: Array, fill: float) -> Array:
        rows = jnp.pad(rows, ((0, -series % blocks), (0, 0)), constant_values=fill)
        return rows.reshape(blocks, -1, rows.shape[1])

    def observe(moments: tuple[Array, Array], block: tuple[Array, Array, Array]) -> tuple:
        (mean, covariance), (values, loadings, noise) = moments, block
        missing = jnp.isinf(noise)
        loadings = jnp.where(missing, 0, loadings)
        cross, errors = times(loadings, covariance), values - times(loadings, mean)
        spread = times(cross, loadings.T) + jnp.diag(jnp.where(missing, 1, noise)[:, 0])
        root = jnp.linalg.cholesky(spread)
        solved = solve_triangular(root, jnp.concatenate([errors, cross], axis=1), lower=True)
        (errors, cross), sd = jnp.split(solved, [columns], axis=1), jnp.diag(root)[:, None]
        news = Innovation(errors * sd, jnp.where(missing, jnp.inf, sd**2)[:, 0], cross / sd)
        return (mean + times(cross.T, errors), covariance - times(cross.T, cross)), news

    rows = in_blocks(values, 0.0), in_blocks(today.loadings[..., 0], 0.0), in_blocks(noise, jnp.inf)
    news: Innovation
    moments, news = jax.lax.scan(observe, (mean[..., 0], covariance[..., 0]), rows)
    news = jax.tree.map(lambda part: part.reshape(-1, *part.shape[2:])[:series], news)
    return jax.tree.map(lambda part: part[..., None], Filtered(*moments, news))


def _update_all(mean: Array, covariance: Array, system: System) -> Filtered:
    update = _update_together if scans.is_logarithmic() else sequential.update

    def on_date(mean: Array, covariance: Array, date: Array) -> Filtered:
        return update(mean, covariance, sequential.on_date(system, date))

    return jax.vmap(on_date)(mean, covariance, jnp.arange(len(mean)))


def _spans(slope: Array, offset: Array, covariance: Array, system: System) -> Span:
    """Each date's summary, when its state before its observations has these moments."""
    # Given the last state, an exact observation may have no variance at all: a smooth trend's.
    variance, start = sequential.reach(system), jnp.diag(system.initial_covariance[0, ..., 0])
    scale = system.loadings[..., 0] ** 2 @ jnp.where(variance > 0, variance, start)
    rounding = 16 * jnp.finfo(scale.dtype).eps * jax.lax.stop_gradient(scale)[..., None]
    system = system._replace(noise=jnp.where(system.noise < rounding, rounding, system.noise))
    columns = jnp.concatenate([offset, slope], axis=2)
    mean, covariance, news = _update_all(columns[..., None], covariance[..., None], system)
    errors = news.error[..., 0]
    products = (errors / news.variance).mT @ errors
    slope, offset = mean[:, :, 1:, 0], mean[:, :, :1, 0]
    return Span(slope, offset, covariance[..., 0], -products[:, 1:, :1], products[:, 1:, 1:])


def _into(first: Array, later: Array, dates: int) -> Array:
    """`first` for date 0, then what leads from each date into the next."""
    return jnp.concatenate([first, jnp.broadcast_to(later, (dates, *later.shape[1:]))[:-1]])


@jax.default_matmul_precision("highest")
def forward(system: System) -> Filtered:
    """As `sequential.forward`, for a batch of one."""
    dates = len(system.values)
    slope = _into(jnp.zeros_like(system.transition[:1]), system.transition, dates)[..., 0]
    offset = _into(system.initial_mean, system.intercept, dates)
    shocks = _into(system.initial_covariance, system.shocks, dates)[..., 0]
    so_far = _prefix(scans.join_spans, _spans(slope, offset, shocks, system))
    # The first slope is zero, so what is rolled round to date 0 has no effect.
    mean, covariance = (jnp.roll(part, 1, axis=0) for part in (so_far.offset, so_far.covariance))
    mean, covariance = offset + slope @ mean, slope @ covariance @ slope.mT + shocks
    return _update_all(mean[..., None], sequential.symmetric(covariance[..., None]), system)


@jax.default_matmul_precision("highest")
def backward(system: System, filtered: Filtered) -> Future:
    """As `sequential.backward`: r and N are affine in their values at the next date."""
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
    _, score, information = _prefix(join, parts, reverse=True)
    return Future(score[..., None], information[..., None])


@jax.default_matmul_precision("highest")
def accumulate(
    transition: Float[Array, "date state state"], pushes: Float[Array, "date state"]
) -> Float[Array, "date state"]:
    """As `sequential.accumulate`."""
    return _prefix(scans.join_affine, (transition, pushes[..., None]))[1][..., 0]
