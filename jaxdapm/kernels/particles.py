"""What every particle filter shares: weights and resampling. Use `vmap` for several filters."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxdapm.kernels.random import variates


def normalise(
    log_weights: Float[Array, " particle"],
) -> tuple[Float[Array, " particle"], Float[Array, ""]]:
    """Weights that sum to one, and log Σ exp(log_weights).

    If every log weight is −∞ the weights are equal and the total is −∞, so that a filter can go on
    and report a likelihood of zero. A NaN spreads to both results.
    """
    top = jax.lax.stop_gradient(jnp.max(log_weights))
    weights = jnp.exp(jnp.where(jnp.isneginf(top), 0, log_weights - top))
    total = jnp.sum(weights)
    return weights / total, top + jnp.log(total)


def effective_size(weights: Float[Array, " particle"]) -> Float[Array, ""]:
    """(Σ w)² / Σ w²: the number of equally weighted particles that would be as precise."""
    return jnp.sum(weights) ** 2 / jnp.sum(weights**2)


def ancestors(
    offset: Float[Array, ""], weights: Float[Array, " particle"], size: int | None = None
) -> Int[Array, " offspring"]:
    """The particle under each of the points (j + offset) / size, for an offset in (0, 1).

    Particle i's offspring end at ⌈size · (w₁ + … + wᵢ) − offset⌉. Marking those ends and summing
    the marks takes linear time, where a search would take n log n.
    """
    size = len(weights) if size is None else size
    running = jnp.cumsum(weights)
    ends = jnp.ceil(running[:-1] / running[-1] * size - offset).astype(jnp.int32)
    return jnp.cumsum(jnp.zeros(size, jnp.int32).at[ends].add(1, mode="drop"), dtype=jnp.int32)


def resample(
    key: PRNGKeyArray, weights: Float[Array, " particle"], size: int | None = None
) -> Int[Array, " offspring"]:
    """Systematic resampling (Kitagawa 1996): `size` sorted indices, by default one a particle.

    Index i appears size · wᵢ times on average, and always within one of that. The weights need not
    sum to one.
    """
    return ancestors(variates.uniform(key, (), weights.dtype), weights, size)
