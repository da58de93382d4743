"""A Metropolis proposal that trades variance between alpha and the error.

An alpha of variance σ² and persistence δ, plus errors of variance v, has autocovariances σ² + v,
δ σ², δ² σ² and so on. If δ is small only the first two are well known, and a sampler that moves σ
and v in turn crawls along the ridge that keeps them. This proposal follows the ridge:

    h → h + c,    σ² → σ² + v (1 − exp c),    δ σ² unchanged

The whole path of h moves together with its mean. The move by −c undoes the move by c.
"""

import math

import jax.numpy as jnp
from jax.scipy.special import erf, ndtri
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.inference.autoregression.collapsed import Trade
from jaxdapm.inference.gibbs.sweep import Clock
from jaxdapm.kernels.autoregression import Shrinkage
from jaxdapm.kernels.random import variates

SHORTEST, LONGEST = 0.02, 2.0
"""|c| is log-uniform between these, so that some steps suit every asset without tuning."""


def propose(
    coefficients: Shrinkage,
    log_variance: Shrinkage,
    level: Float[Array, " asset"],
    noise: Float[Array, " asset"],
    clock: Clock,
    key: PRNGKeyArray,
    free: Float[Array, "3 coefficient asset"],
) -> Trade:
    """Given `level`, the normal score of h's mean, and `noise`, a typical v.

    Any average of v over the dates is valid. The harmonic one suits, as quiet dates tell the most.
    """
    size, side, accept = variates.uniform(key, (3, len(level)), free.dtype)
    shift = jnp.where(side < 0.5, -SHORTEST, SHORTEST) * (LONGEST / SHORTEST) ** size
    _, persistence, shock_sd = (each[0] for each in coefficients.parameters(free))
    variance = shock_sd**2 / ((1 - persistence) * (1 + persistence))
    ratio = 1 - noise * jnp.expm1(shift) / variance
    shape, scale = coefficients.shape[0], coefficients.sd_scale[0]
    scores = jnp.stack(
        [
            ndtri((persistence / ratio) ** shape),
            ndtri(erf(jnp.sqrt(variance * ratio / 2) / scale)),
        ]
    )
    # The priors' ratio in (δ, σ²) with the map's Jacobian, 1 / ratio; then the prior of h's mean.
    gain = -(shape + 0.5) * jnp.log(ratio) - variance * (ratio - 1) / (2 * scale**2)
    gain -= ((level + shift / log_variance.mean_sd[0]) ** 2 - level**2) / 2
    # The collapsed density counts the priors' ratio in the scores, which is not wanted twice.
    gain += jnp.sum(scores**2 - free[1:, 0] ** 2, axis=0) / 2
    # From a chain's rough start a trade can hand the whole error to alpha, which is slow to undo.
    possible = jnp.isfinite(gain) & (3 * clock.step >= clock.warmup)
    return Trade(
        free.at[1:, 0].set(jnp.where(possible[None], scores, free[1:, 0])),
        shift,
        jnp.where(possible, jnp.log(accept) - gain, math.inf),
    )
