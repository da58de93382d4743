"""Data from a risk-price model, as a pure function that vmaps over keys and parameters."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.families.prices.maths.parameters import Convexity, Parameters, jensen
from jaxdapm.kernels.random import variates


def simulate(
    key: PRNGKeyArray,
    parameters: Parameters,
    dates: int,
    *,
    convexity: Convexity | None = None,
    start: Float[Array, " state"] | None = None,
) -> tuple[Float[Array, "date asset"], Float[Array, "date state"]]:
    """Returns and states with normal shocks, ready for `arrange`.

    `parameters` has a row of Λ and Ψ for every state. One column of Λ makes prices constant, and
    one of Ψ makes the model static. A state that only forecasts has zero betas, and one that is
    only priced has a zero column of Λ₁.

    Args:
        start: the states before the first date. By default their mean, which needs a stable VAR.
    """
    prices, betas, dynamics, innovation_cov, residual_variance = parameters
    (assets, size), dtype = betas.shape, betas.dtype
    # Missing columns are zeros, so that one recursion serves the three forms.
    prices, dynamics = (
        jnp.pad(m, ((0, 0), (0, size + 1 - m.shape[1]))) for m in (prices, dynamics)
    )
    drift, transition = dynamics[:, 0], dynamics[:, 1:]
    if start is None:
        start = jnp.linalg.solve(jnp.eye(size, dtype=dtype) - transition, drift)
    shocks = variates.normal(key, (dates, size + assets), dtype)
    innovations = shocks[:, :size] @ jnp.linalg.cholesky(innovation_cov).T

    def advance(state: Array, innovation: Array) -> tuple[Array, tuple[Array, Array]]:
        following = drift + jnp.sum(transition * state[None], axis=1) + innovation
        return following, (state, following)

    lagged, states = jax.lax.scan(advance, start, innovations)[1]
    returns = (prices[None, :, 0] + lagged @ prices[:, 1:].T + innovations) @ betas.T
    if convexity is not None:
        returns -= jensen(parameters, convexity)[None]
    return returns + shocks[:, size:] * jnp.sqrt(residual_variance)[None], states
