"""The normal-inverse-gamma regression, for a batch of small problems on the trailing axes.

y = X b + e,    e ~ N(0, σ² I),    b | σ² ~ N(mean, σ² precision⁻¹),    σ² ~ IG(df / 2, squares / 2)
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, Real

from jaxdapm.kernels import linalg
from jaxdapm.kernels.random import variates


class NormalInverseGamma(NamedTuple):
    """A prior or a posterior of (b, σ²)."""

    mean: Float[Array, "k *batch"]
    precision: Float[Array, "k k *batch"]
    df: Float[Array, "*batch"]
    squares: Float[Array, "*batch"]


def update(
    prior: NormalInverseGamma,
    regressors: Float[Array, "row k *batch"],
    response: Float[Array, "row *batch"],
    count: Real[Array, "*batch"] | int,
) -> NormalInverseGamma:
    """The posterior after `count` observations. A row that is missing must be all zeros."""
    precision = prior.precision + jnp.sum(regressors[:, :, None] * regressors[:, None], axis=0)
    # Working with residuals from the prior mean avoids subtracting large sums of squares.
    residual = response - jnp.sum(regressors * prior.mean[None], axis=1)
    root = linalg.cholesky(precision)
    whitened = linalg.solve_triangular(root, jnp.sum(regressors * residual[:, None], axis=0))
    squares = prior.squares + jnp.sum(residual**2, axis=0) - jnp.sum(whitened**2, axis=0)
    mean = prior.mean + linalg.solve_triangular(root, whitened, transpose=True)
    return NormalInverseGamma(mean, precision, prior.df + count, squares)


def draw(
    key: PRNGKeyArray, law: NormalInverseGamma
) -> tuple[Float[Array, "k *batch"], Float[Array, "*batch"]]:
    """b and log σ². The logarithm stays finite under priors so vague that σ² would overflow."""
    variance_key, normal_key = jax.random.split(key)
    log_variance = jnp.log(law.squares / 2) - variates.log_gamma(variance_key, law.df / 2)
    normal = variates.normal(normal_key, law.mean.shape, law.mean.dtype)
    spread = linalg.solve_triangular(linalg.cholesky(law.precision), normal, transpose=True)
    return law.mean + jnp.exp(log_variance / 2)[None] * spread, log_variance
