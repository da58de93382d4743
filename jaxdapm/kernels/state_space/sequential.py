"""The Kalman filter and smoother of a general linear Gaussian model, batch last.

    y[t]   = Z[t] s[t] + ε[t],            ε[t] ~ N(0, diag(h[t]))
    s[t+1] = c[t] + T[t] s[t] + η[t],     η[t] ~ N(0, Q[t]),          s[0] ~ N(m₀, P₀)

A date's observations enter one at a time (Koopman and Durbin 2000), so no matrix is inverted, and
h, Q and P₀ may be singular.
"""

import functools
import math
import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxdapm.kernels import kalman
from jaxdapm.kernels.kalman import Innovation

_MOST_UNROLLED = 8


class System(NamedTuple):
    """y, h, Z, c, T, Q, m₀ and P₀. An axis of length one is shared by all dates or the whole batch.

    A missing observation has any finite value and an infinite noise variance.
    """

    values: Float[Array, "date series #batch"]
    noise: Float[Array, "date series #batch"]
    loadings: Float[Array, "#date series state #batch"]
    intercept: Float[Array, "#date state #batch"]
    transition: Float[Array, "#date state state #batch"]
    shocks: Float[Array, "#date state state #batch"]
    initial_mean: Float[Array, "1 state #batch"]
    initial_covariance: Float[Array, "1 state state #batch"]


class Filtered(NamedTuple):
    """The state's moments after a date's observations, and what each of those taught."""

    mean: Float[Array, "*date state column batch"]
    covariance: Float[Array, "*date state state batch"]
    news: Innovation


class Future(NamedTuple):
    """r and N: the score and the information of later observations about the state's mean."""

    score: Float[Array, "*date state 1 batch"]
    information: Float[Array, "*date state state batch"]


def product(
    left: Float[Array, "row inner #batch"], right: Float[Array, "inner column #batch"]
) -> Float[Array, "row column batch"]:
    """Matrix products, in the forms that XLA runs along the batch on a CPU."""
    if 1 in (len(left), right.shape[1]):  # written out, this would be redone for each use
        return jnp.sum(left[:, :, None] * right[None], axis=1)
    if len(right) > _MOST_UNROLLED:
        return jnp.einsum("ikb,kjb->ijb", left, right, precision="highest")
    terms = (left[:, k, None] * right[None, k] for k in range(len(right)))
    return functools.reduce(operator.add, terms)


def flip(matrix: Float[Array, "*date row column batch"]) -> Float[Array, "*date column row batch"]:
    """The transposes."""
    return matrix.swapaxes(-2, -3)


def symmetric(matrix: Float[Array, "*date n n batch"]) -> Float[Array, "*date n n batch"]:
    """(A + A′) / 2."""
    return (matrix + flip(matrix)) / 2


def on_date(system: System, date: Int[Array, ""] | int) -> System:
    """The arrays of one date, without their first axis."""
    pick = functools.partial(jax.lax.dynamic_index_in_dim, keepdims=False)
    return System(*(part[0] if len(part) == 1 else pick(part, date) for part in system))


def reach(system: System) -> Float[Array, " state"]:
    """The variance that shocks give each state of a batch of one. It has no derivative."""
    transition, shocks = jnp.abs(system.transition[..., 0]), system.shocks[..., 0]
    fed, own = transition.mean(axis=0) ** 2, jnp.diagonal(shocks.mean(axis=0))
    # A state with no shock of its own takes after those that feed it.
    variance = jax.lax.fori_loop(0, len(own), lambda _, v: jnp.where(v > 0, v, fed @ v), own)
    return jax.lax.stop_gradient(variance)


def safe_noise(
    covariance: Float[Array, "state state batch"], today: System
) -> Float[Array, "series batch"]:
    """Once exact observations have used up a variance, what is left of it is rounding error.

    It may have either sign. Noise of that size, 16 ε Σ z² P, keeps F positive whatever the units.
    """
    limits = jnp.finfo(covariance.dtype)
    spread = jnp.stack([covariance[i, i] for i in range(len(covariance))])[:, None]
    rounding = 16 * limits.eps * product(today.loadings**2, spread)[:, 0]
    # P itself may vanish. The floor is 3e-10 in float32, too much to add to a given variance.
    floor = jnp.where(today.noise == 0, limits.tiny**0.25, 0).astype(covariance.dtype)
    return today.noise + jax.lax.stop_gradient(rounding) + floor


def update(
    mean: Float[Array, "state column batch"],
    covariance: Float[Array, "state state batch"],
    today: System,
) -> Filtered:
    """Condition on one date. Columns after the first are the mean's slopes in some other vector."""
    columns, noise = mean.shape[1], safe_noise(covariance, today)
    values = jnp.broadcast_to(today.values, noise.shape)[:, None]
    values = jnp.pad(values, ((0, 0), (0, columns - 1), (0, 0)))

    def observe(moments: tuple[Array, Array], row: tuple[Array, Array, Array]) -> tuple:
        mean, covariance, news = kalman.observe(*moments, *row)
        return (mean, covariance), news

    news: Innovation
    moments, news = jax.lax.scan(observe, (mean, covariance), (values, today.loadings, noise))
    return Filtered(*moments, news)


def predict(
    mean: Float[Array, "state 1 batch"],
    covariance: Float[Array, "state state batch"],
    today: System,
) -> tuple[Float[Array, "state 1 batch"], Float[Array, "state state batch"]]:
    """The next date's moments: c + T m, and T P T′ + Q."""
    moved = product(today.transition, symmetric(covariance))
    covariance = product(moved, flip(today.transition)) + today.shocks
    return today.intercept[:, None] + product(today.transition, mean), covariance


def forward(system: System) -> Filtered:
    """The filter, at every date."""
    states, batch = system.initial_mean.shape[1], max(part.shape[-1] for part in system)

    def step(moments: tuple[Array, Array], date: Array) -> tuple[tuple[Array, Array], Filtered]:
        today = on_date(system, date)
        filtered = update(*moments, today)
        return predict(filtered.mean, filtered.covariance, today), filtered

    start = (
        jnp.broadcast_to(system.initial_mean[0, :, None], (states, 1, batch)),
        jnp.broadcast_to(system.initial_covariance[0], (states, states, batch)),
    )
    return jax.lax.scan(step, start, jnp.arange(len(system.values)))[1]


def log_predictive(news: Innovation) -> Float[Array, "date batch"]:
    """log p(y[t] | earlier dates) = −½ Σ (log 2πF + v² / F)."""
    normaliser = jnp.log(jnp.where(jnp.isinf(news.variance), 1, 2 * math.pi * news.variance))
    return -0.5 * jnp.sum(normaliser + news.error[:, :, 0] ** 2 / news.variance, axis=1)


def unobserve(
    future: Future, news: Innovation, loading: Float[Array, "state #batch"]
) -> tuple[Future, Float[Array, "1 1 batch"], Float[Array, "1 1 batch"]]:
    """Step back over one observation. Also gives u = v / F − k′r and D = 1 / F + k′N k.

    With L = I − k z′, r becomes z v / F + L′r, and N becomes z z′ / F + L′N L.
    """
    z, gain, precision = loading[:, None], news.gain[:, None], (1 / news.variance)[None, None]
    surprise = news.error[None] * precision - product(flip(gain), future.score)
    pulled = product(future.information, gain)
    weight = precision + product(flip(gain), pulled)
    half = z * weight / 2 - pulled
    information = future.information + z * flip(half) + half * flip(z)
    return Future(future.score + z * surprise, information), surprise, weight


def unpredict(future: Future, transition: Float[Array, "state state #batch"]) -> Future:
    """Step back over a transition: T′r and T′N T."""
    back = flip(transition)
    information = product(back, product(symmetric(future.information), transition))
    return Future(product(back, future.score), information)


def backward(system: System, filtered: Filtered) -> Future:
    """What the dates after each date say about its state."""

    def step(future: Future, now: tuple[Array, Innovation]) -> tuple[Future, Future]:
        today = on_date(system, now[0])
        later = unpredict(future, today.transition)
        future, _ = jax.lax.scan(
            lambda future, row: (unobserve(future, *row)[0], None),
            later,
            (now[1], today.loadings),
            reverse=True,
        )
        return future, later

    end = Future(jnp.zeros_like(filtered.mean[0]), jnp.zeros_like(filtered.covariance[0]))
    return jax.lax.scan(step, end, (jnp.arange(len(system.values)), filtered.news), reverse=True)[1]


def smoothed(
    filtered: Filtered, future: Future
) -> tuple[Float[Array, "date state 1 batch"], Float[Array, "date state state batch"]]:
    """The moments given all dates: m + P r, and P − P N P."""
    times, covariance = jax.vmap(product), filtered.covariance
    explained = times(covariance, times(future.information, covariance))
    return filtered.mean + times(covariance, future.score), symmetric(covariance - explained)


def accumulate(
    transition: Float[Array, "date state state"], pushes: Float[Array, "date state"]
) -> Float[Array, "date state"]:
    """s[t] = transition[t] s[t−1] + pushes[t], from s[−1] = 0."""

    def step(state: Array, today: tuple[Array, Array]) -> tuple[Array, Array]:
        state = jnp.sum(today[0] * state[None], axis=1) + today[1]
        return state, state

    return jax.lax.scan(step, jnp.zeros_like(pushes[0]), (transition, pushes))[1]
