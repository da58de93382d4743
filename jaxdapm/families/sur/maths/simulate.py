"""Draws from the prior and the model: pure functions that can be vmapped."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.families.sur.maths.problem import Dense, Prior
from jaxdapm.kernels.random import variates, wishart


class Parameters(NamedTuple):
    """Γ, the lower triangular W with Ω⁻¹ = W′W, and ν, which is None for normal errors."""

    coefficients: Float[Array, "regressor asset"]
    whitener: Float[Array, "asset asset"]
    nu: Float[Array, ""] | None = None


def from_prior(
    key: PRNGKeyArray, prior: Prior, grid: Float[Array, " grid"] | None = None
) -> Parameters:
    """A draw of the parameters."""
    normal_key, wishart_key, nu_key = jax.random.split(key, 3)
    noise = variates.normal(normal_key, prior.mean.shape, prior.mean.dtype)
    if isinstance(prior.spread, Dense):
        stacked = jnp.linalg.cholesky(prior.spread.covariance) @ noise.ravel()
        change = stacked.reshape(prior.mean.T.shape).T
    else:
        across, within = map(jnp.linalg.cholesky, prior.spread)
        change = within @ noise @ wishart.covariance_root(across)
    nu = (
        None
        if grid is None
        else jnp.asarray(grid)[variates.categorical(nu_key, jnp.ones_like(grid))]
    )
    whitener = wishart.draw(wishart_key, prior.df, jnp.asarray(prior.inverse_scale))
    return Parameters(prior.mean + change, whitener, nu)


def returns(
    key: PRNGKeyArray, parameters: Parameters, regressors: Float[Array, "date regressor"]
) -> Float[Array, "date asset"]:
    """Returns given the regressors, whose first column is ones in a model with intercepts."""
    coefficients, whitener, nu = parameters
    normal_key, weight_key = jax.random.split(key)
    means = regressors @ coefficients
    errors = variates.normal(normal_key, means.shape, means.dtype)
    if nu is not None:
        log_weights = variates.log_gamma(weight_key, jnp.full(len(means), nu / 2)) - jnp.log(nu / 2)
        errors *= jnp.exp(-log_weights / 2)[:, None]
    return means + errors @ wishart.covariance_root(whitener).T
