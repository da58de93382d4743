"""Stochastic volatility as a linear Gaussian model (Kim, Shephard and Chib 1998).

If e = exp(h / 2) ε then log e² = h + log ε², and a mixture of ten normals stands in for log ε².
Given each date's component, the Kalman recursion draws h.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxdapm.kernels import variates
from jaxdapm.kernels.kalman import Observations

MIXTURE = (
    (0.00609, 1.92677, 0.11265),
    (0.04775, 1.34744, 0.17788),
    (0.13057, 0.73504, 0.26768),
    (0.20674, 0.02266, 0.40611),
    (0.22715, -0.85173, 0.62699),
    (0.18842, -1.97278, 0.98583),
    (0.12047, -3.46788, 1.57469),
    (0.05591, -5.55246, 2.54498),
    (0.01575, -8.68384, 4.16591),
    (0.00115, -14.65, 7.33342),
)
"""Weight, mean and variance of each component, from Omori, Chib, Shephard and Nakajima (2007)."""


def draw_components(
    key: PRNGKeyArray, log_error: Float[Array, "date series"]
) -> tuple[Float[Array, "date series"], Float[Array, "date series"]]:
    """The mean and variance of a component drawn for each value of log ε²."""
    weight, mean, variance = jnp.array(MIXTURE, log_error.dtype).T
    # Beyond these bounds the widest component is certain, and all the densities would underflow.
    exponent = -0.5 * (jnp.clip(log_error, -45, 15)[None] - mean[:, None, None]) ** 2
    density = jnp.exp(exponent / variance[:, None, None]) * (weight / variance**0.5)[:, None, None]
    component = variates.categorical(key, density)
    return mean[component], variance[component]


def linearise(
    key: PRNGKeyArray,
    squares: Float[Array, "date series"],
    log_variance: Float[Array, "date series"],
    observed: Bool[Array, "date series"],
) -> Observations:
    """Draw the components for the squared errors, and return the Gaussian observations of h."""
    log_squares = jnp.log(jnp.where(observed, squares, 1))
    mean, variance = draw_components(key, log_squares - log_variance)
    loadings = jnp.ones((len(squares), 1), squares.dtype)
    return Observations(log_squares - mean, loadings, jnp.where(observed, variance, jnp.inf))


def update_constant(
    key: PRNGKeyArray,
    log_variance: Float[Array, " series"],
    sum_of_squares: Float[Array, " series"],
    count: Float[Array, " series"],
    prior_mean: Float[Array, " series"],
    prior_variance: Float[Array, " series"],
) -> Float[Array, " series"]:
    """A Metropolis step for a constant h with a normal prior. It needs no mixture.

    The proposal is the posterior under a flat prior, so the prior's ratio alone decides.
    """
    gamma_key, accept_key = jax.random.split(key)
    proposed = jnp.log(sum_of_squares / 2) - variates.log_gamma(gamma_key, count / 2)
    gain = ((log_variance - prior_mean) ** 2 - (proposed - prior_mean) ** 2) / (2 * prior_variance)
    uniform = variates.uniform(accept_key, proposed.shape, proposed.dtype)
    return jnp.where(jnp.log(uniform) < gain, proposed, log_variance)
