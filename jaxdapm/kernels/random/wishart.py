"""The Wishart law of a precision matrix H, with mean df · S⁻¹ for the inverse scale S.

A precision is held as its whitener: the lower triangular W with H = W′W. It is the inverse of the
covariance's Cholesky factor, so W ε has the identity as covariance.
"""

import math

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import gammaln
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.kernels.random import variates


def draw(
    key: PRNGKeyArray, df: Float[Array, ""] | float, inverse_scale: Float[Array, "n n"]
) -> Float[Array, "n n"]:
    """The whitener of a draw, for df > n − 1, by Bartlett's decomposition in reverse order.

    W = B L⁻¹, where L L′ = S and B is lower triangular with standard normals below the diagonal and
    B[i,i]² ~ χ²(df − n + i) for i = 1, …, n. Neither S nor H is ever inverted.
    """
    size, dtype = len(inverse_scale), inverse_scale.dtype
    gamma_key, normal_key = jax.random.split(key)
    shapes = (df - size + jnp.arange(1, size + 1, dtype=dtype)) / 2
    diagonal = math.sqrt(2) * jnp.exp(variates.log_gamma(gamma_key, shapes) / 2)
    bartlett = jnp.tril(variates.normal(normal_key, (size, size), dtype), -1) + jnp.diag(diagonal)
    root = jnp.linalg.cholesky(inverse_scale)
    return solve_triangular(root, bartlett.T, lower=True, trans="T").T


def log_density(
    whitener: Float[Array, "n n"], df: Float[Array, ""] | float, inverse_scale: Float[Array, "n n"]
) -> Float[Array, ""]:
    """log of |S|^(df/2) |H|^((df − n − 1)/2) exp(−tr(S H)/2) / (2^(n df/2) Γₙ(df/2))."""
    size = len(whitener)
    root = jnp.linalg.cholesky(inverse_scale)
    log_gamma = jnp.sum(gammaln((df - jnp.arange(size, dtype=root.dtype)) / 2))
    return (
        df * jnp.sum(jnp.log(jnp.diag(root)))
        + (df - size - 1) * jnp.sum(jnp.log(jnp.diag(whitener)))
        - jnp.sum((whitener @ root) ** 2) / 2
        - size * df / 2 * math.log(2)
        - size * (size - 1) / 4 * math.log(math.pi)
        - log_gamma
    )


def covariance_root(whitener: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """W⁻¹, the Cholesky factor of the covariance H⁻¹."""
    return solve_triangular(whitener, jnp.eye(len(whitener), dtype=whitener.dtype), lower=True)
