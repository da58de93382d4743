"""One-step predictive densities of later returns, by a particle filter started from the posterior.

A particle is a posterior draw of the parameters and the last states. It moves its log variance by
simulation and its coefficients by the Kalman filter, and is weighted by the true density of the
returns, never by the mixture. The weights also update the parameters as the dates go by.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy import stats
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.families.betas.maths import tails
from jaxdapm.inference.runtime.compiling import compiled
from jaxdapm.kernels import kalman, particles
from jaxdapm.kernels.autoregression import Parameters
from jaxdapm.kernels.random import variates


class Cloud(NamedTuple):
    """Posterior draws at the last date. States end with the log variance."""

    parameters: Parameters
    states: Float[Array, "... state particle"]
    nu: Float[Array, "... particle"] | None


def _one_asset(
    key: PRNGKeyArray,
    cloud: Cloud,
    returns: Float[Array, " date"],
    loadings: Float[Array, "date coefficient"],
) -> Float[Array, " date"]:
    count, dtype = cloud.states.shape[1], returns.dtype

    def step(carry: tuple[Cloud, Array, Array], today: tuple[Array, Array, Array]) -> tuple:
        (cloud, covariance, log_weights), (key, value, loading) = carry, today
        shock_key, tail_key, resample_key = jax.random.split(key, 3)
        level, persistence, shock_sd = cloud.parameters
        h = level[-1] + persistence[-1] * (cloud.states[-1] - level[-1])
        h += shock_sd[-1] * variates.normal(shock_key, (count,), dtype)
        noise = jnp.exp(h)
        if cloud.nu is not None:
            unseen = jnp.zeros((1, count), bool)
            noise /= tails.draw_weights(tail_key, cloud.nu, noise[None], unseen)[0]
        intercept = ((1 - persistence) * level)[:-1]
        law = kalman.Dynamics(intercept, persistence[:-1], shock_sd[:-1] ** 2, intercept, intercept)
        moments = kalman.advance(law, cloud.states[:-1, None], covariance, intercept[:, None])
        seen = ~jnp.isnan(value)
        mean, covariance, news = kalman.observe(
            *moments,
            jnp.full((1, count), jnp.nan_to_num(value)),
            loading[:, None],
            jnp.where(seen, noise, jnp.inf),
        )
        density = jnp.where(seen, stats.norm.logpdf(news.error[0], 0, jnp.sqrt(news.variance)), 0)
        weights, score = particles.normalise(log_weights + density)
        moved = cloud._replace(states=jnp.concatenate([mean[:, 0], h[None]])), covariance

        def resampled() -> tuple:
            chosen = particles.resample(resample_key, weights)
            return *jax.tree.map(lambda leaf: leaf[..., chosen], moved), equal

        depleted = particles.effective_size(weights) < count / 2
        return jax.lax.cond(
            depleted, resampled, lambda: (*moved, log_weights + density - score)
        ), score

    equal = jnp.full(count, -jnp.log(count), dtype)
    start = cloud, jnp.zeros((loadings.shape[1],) * 2 + (count,), dtype), equal
    return jax.lax.scan(step, start, (jax.random.split(key, len(returns)), returns, loadings))[1]


@compiled
def log_scores(
    key: PRNGKeyArray,
    clouds: Cloud,
    returns: Float[Array, "date asset"],
    loadings: Float[Array, "date coefficient"],
) -> Float[Array, "date asset"]:
    """log p(y[t] | F[t], all before t), and zero for a NaN return. `clouds` lead with assets."""
    inputs = jax.random.split(key, returns.shape[1]), clouds, returns.T
    return jax.lax.map(lambda own: _one_asset(own[0], own[1], own[2], loadings), inputs).T
