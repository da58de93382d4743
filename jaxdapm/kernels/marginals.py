"""Filtered and smoothed moments of a few combinations H s of the states, date by date."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxdapm.kernels import kalman
from jaxdapm.kernels.kalman import Dynamics, Observations


class Moments(NamedTuple):
    """The normal law of H s at each date."""

    mean: Float[Array, "date row series"]
    covariance: Float[Array, "date row row series"]


def marginals(
    dynamics: Dynamics, observations: Observations, rows: Float[Array, "row state"]
) -> tuple[Moments, Moments]:
    """The laws of H s[t] given the observations up to t, and given all of them."""
    decay, weights = dynamics.persistence, rows[:, :, None]

    def step(moments: tuple[Array, Array], today: Observations) -> tuple[tuple, tuple]:
        value, loading, noise = today
        mean, covariance, news = kalman.observe(*moments, value[None], loading[:, None], noise)
        cross = jnp.sum(weights[:, :, None] * covariance[None], axis=1)
        outcome = jnp.sum(weights * mean[None, :, 0], axis=1), cross, news
        return kalman.advance(dynamics, mean, covariance, dynamics.intercept[:, None]), outcome

    start = dynamics.initial_mean[:, None], kalman.diagonal(dynamics.initial_variance)
    _, (mean, cross, news) = jax.lax.scan(step, start, observations)
    filtered = Moments(mean, jnp.sum(cross[:, :, None] * weights[None, None], axis=3))

    def step_back(later: tuple[Array, Array], today: tuple) -> tuple[tuple, tuple]:
        """de Jong's (1989) recursions for the score r of later dates and its variance N."""
        cross, (error, variance, gain), loading = today
        score, spread = decay * later[0], decay[:, None] * decay[None] * later[1]
        shift = jnp.sum(cross * score[None], axis=1)
        weighted = jnp.sum(cross[:, :, None] * spread[None], axis=1)
        shrink = jnp.sum(weighted[:, None] * cross[None], axis=2)
        x, pull = loading[:, None], jnp.sum(spread * gain[:, None], axis=0)
        score = score + x * (error[0] / variance - jnp.sum(gain * score, axis=0))[None]
        half = x * (1 / variance + jnp.sum(gain * pull, axis=0))[None] / 2 - pull
        spread = spread + x[:, None] * half[None] + half[:, None] * x[None]
        return (score, spread), (shift, shrink)

    end = jnp.zeros_like(decay), jnp.zeros_like(start[1])
    inputs = cross, news, observations.loadings
    _, (shift, shrink) = jax.lax.scan(step_back, end, inputs, reverse=True)
    return filtered, Moments(filtered.mean + shift, filtered.covariance - shrink)
