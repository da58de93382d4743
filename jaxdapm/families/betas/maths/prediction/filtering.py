"""Coefficients and volatilities from earlier dates alone, at given parameters.

This is an assumed-density filter. The coefficients and h are each kept normal. A date's return is
weighed by its true density on a grid of h, where each point is a Kalman update, and the mixture is
collapsed to its first two moments. Nothing is random, and no later date reaches an earlier one.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, logsumexp
from jaxtyping import Array, Float

from jaxdapm.inference.runtime.compiling import compiled
from jaxdapm.kernels import kalman
from jaxdapm.kernels.kalman import Dynamics

_NODES = np.linspace(-4.5, 9, 19)[:, None]
"""In deviations of h. They reach far to the right, where a crash puts it."""

_LOG_WEIGHTS = -(_NODES**2) / 2 - np.log(np.exp(-(_NODES**2) / 2).sum())

_MOST_SPREAD = 4.0
"""Of h's variance, which a random walk would raise without limit while returns are missing."""


class Motion(NamedTuple):
    """How the states move. The last is h, and the others are coefficients.

    Attributes:
        level, level_variance: the normal law of m before any returns. The filter learns the
            coefficients' levels, and takes h's as known.
        first_variance: of the state around m at the first date.
        nu: None under normal errors.
    """

    level: Float[np.ndarray, "state asset"]
    level_variance: Float[np.ndarray, "state asset"]
    persistence: Float[np.ndarray, "state asset"]
    shock_variance: Float[np.ndarray, "state asset"]
    first_variance: Float[np.ndarray, "state asset"]
    floor: Float[np.ndarray, " asset"]
    nu: Float[np.ndarray, " asset"] | None


class Prediction(NamedTuple):
    """Given the returns before each date, and that date's factors.

    Attributes:
        variance: of the return, which includes the uncertainty of the coefficients.
        noise: the variance of the error alone, E exp(h).
        log_density: of the return; zero where it is missing.
    """

    coefficients: Float[np.ndarray, "date coefficient asset"]
    variance: Float[np.ndarray, "date asset"]
    noise: Float[np.ndarray, "date asset"]
    log_density: Float[np.ndarray, "date asset"]


def _weigh(error: Array, doubt: Array, noise: Array, nu: Any) -> tuple[Array, Array]:
    """At each node, the error's log density and the precision with which it moves the states.

    `doubt` is the coefficients' share of the variance. Under Student-t errors the sum of the two is
    taken for a Student-t, and an outlier counts with its expected weight.
    """
    total = doubt + noise
    square = error**2 / total
    if nu is None:
        return -0.5 * (jnp.log(2 * math.pi * total) + square), 1 / total
    constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - 0.5 * jnp.log(math.pi * (nu - 2))
    density = constant - 0.5 * jnp.log(total) - (nu + 1) / 2 * jnp.log1p(square / (nu - 2))
    return density, 1 / (doubt + noise * (nu - 2 + square) / (nu + 1))


@compiled
def predict(
    motion: Motion, returns: Float[Array, "date asset"], loadings: Float[Array, "date coefficient"]
) -> Prediction:
    """One step ahead at every date. A missing return is NaN."""
    level, level_variance, persistence, shock_variance, first_variance, floor, nu = motion
    count, zero = loadings.shape[1], jnp.zeros_like(level[:-1])
    # The Kalman state is the coefficients' distance from their levels, stacked on those levels.
    law = Dynamics(
        jnp.concatenate([zero, zero]),
        jnp.concatenate([persistence[:-1], zero + 1]),
        jnp.concatenate([shock_variance[:-1], zero]),
        jnp.concatenate([zero, level[:-1]]),
        jnp.concatenate([first_variance[:-1], level_variance[:-1]]),
    )

    def step(carry: tuple[Array, ...], today: tuple[Array, Array]) -> tuple:
        (mean, covariance, h, spread), (value, loading) = carry, today
        x, seen = jnp.tile(loading, 2)[:, None], ~jnp.isnan(value)
        cross = jnp.sum(covariance * x[:, None], axis=0)
        doubt = jnp.sum(cross * x, axis=0)
        error = jnp.where(seen, value - jnp.sum(mean * x, axis=0), 0)
        nodes = jnp.sqrt(spread) * _NODES
        density, precision = _weigh(error, doubt, jnp.exp(level[-1] + h + nodes) + floor, nu)
        logs = _LOG_WEIGHTS + jnp.where(seen, density, 0)
        score = logsumexp(logs, axis=0)
        weights = jnp.exp(logs - score)
        noise = jnp.exp(level[-1] + h + spread / 2) + floor
        found: Any = mean[:count] + mean[count:], doubt + noise, noise, score * seen
        outcome = Prediction(*found)

        pull = jnp.sum(weights * precision, axis=0) * seen
        # Nodes that disagree on the update leave the coefficients less certain.
        sharpen = pull - error**2 * jnp.sum(weights * (precision - pull) ** 2, axis=0)
        mean, covariance = kalman.advance(
            law,
            (mean + cross * pull * error)[:, None],
            covariance - cross[:, None] * cross[None] * sharpen,
            law.intercept[:, None],
        )
        shift = jnp.sum(weights * nodes, axis=0) * seen
        spread = jnp.where(seen, jnp.sum(weights * (nodes - shift) ** 2, axis=0), spread)
        spread = jnp.minimum(persistence[-1] ** 2 * spread + shock_variance[-1], _MOST_SPREAD)
        return (mean[:, 0], covariance, persistence[-1] * (h + shift), spread), outcome

    first = jnp.minimum(first_variance[-1], _MOST_SPREAD)
    start = law.initial_mean, kalman.diagonal(law.initial_variance), zero[0], first
    return jax.lax.scan(step, start, (returns, loadings))[1]
