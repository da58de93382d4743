"""Simulated data: from a position of the model, from its prior, and from Appendix A's design."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.families.betas.maths import tails
from jaxdapm.families.betas.maths.problem import Position, Problem, log_noise
from jaxdapm.inference.autoregression import latent
from jaxdapm.kernels import kalman
from jaxdapm.kernels.random import variates

APPENDIX_A = (
    (0.0, 0.5, 1.0),
    (1.0, 1.0, 0.05),
    (1.5, 0.8, 0.2),
    (0.0, 1.0, 0.0),
    (-1.0, 0.95, 0.1),
)
"""m, δ and τ of alpha, three betas and the log variance.

The paper gives neither the random walk's start nor the mean log variance. We take 1, and the center
of its prior for the first log variance.
"""


class Sample(NamedTuple):
    """Simulated data and the paths behind them."""

    returns: Float[Array, "date asset"]
    factors: Float[Array, "date factor"]
    paths: Float[Array, "date state asset"]


def appendix_a(key: PRNGKeyArray, dates: int = 200, assets: int = 1) -> Sample:
    """Independent assets on three standard normal factors."""
    mean, persistence, shock_sd = jnp.tile(jnp.array(APPENDIX_A).T[:, :, None], assets)
    first = shock_sd**2 / jnp.where(persistence < 1, 1 - persistence**2, 1)
    dynamics = kalman.Dynamics((1 - persistence) * mean, persistence, shock_sd**2, mean, first)
    factor_key, shock_key = jax.random.split(key)
    factors = variates.normal(factor_key, (dates, 3), mean.dtype)
    shocks = variates.normal(shock_key, (dates, 6, assets), mean.dtype)
    paths = kalman.accumulate(persistence, kalman.prior_pushes(dynamics, shocks[:, 1:]))
    systematic = paths[:, 0] + jnp.sum(factors[:, :, None] * paths[:, 1:-1], axis=1)
    return Sample(systematic + jnp.exp(paths[:, -1] / 2) * shocks[:, 0], factors, paths)


def draw_position(key: PRNGKeyArray, problem: Problem) -> Position:
    """Every unknown from its prior."""
    keys, dates = jax.random.split(key, 4), len(problem.returns)
    student = None
    if problem.errors.student:
        free, weights = tails.start(keys[2], problem.returns)
        unseen = jnp.zeros_like(problem.observed)
        student = tails.Tails(
            free, tails.draw_weights(keys[3], tails.degrees(free), weights, unseen)
        )
    return Position(
        latent.draw_prior(keys[0], problem.coefficients, dates),
        latent.draw_prior(keys[1], problem.log_variance, dates),
        student,
    )


def draw_returns(
    key: PRNGKeyArray, problem: Problem, position: Position
) -> Float[Array, "date asset"]:
    """Returns given every unknown; zero where `problem` has none."""
    noise = variates.normal(key, problem.returns.shape, problem.returns.dtype)
    fitted = jnp.sum(problem.loadings[:, :, None] * position.coefficients.path, axis=1)
    return jnp.where(problem.observed, fitted + jnp.exp(log_noise(position) / 2) * noise, 0)
