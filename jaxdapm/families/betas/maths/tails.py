"""Student-t errors of unit variance, as normals whose precisions λ are Gamma(ν/2, (ν − 2)/2).

Each asset has its own ν, with ν − 2 ~ Gamma(2, rate 0.1). The free coordinate is log(ν − 2).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxdapm.inference.gibbs import metropolis
from jaxdapm.inference.gibbs.sweep import Clock
from jaxdapm.kernels.random import variates

SHAPE, RATE = 2.0, 0.1


class Tails(NamedTuple):
    """log(ν − 2) and the weights λ."""

    free: Float[Array, "1 asset"]
    weights: Float[Array, "date asset"]


def degrees(free: Float[Array, "1 asset"]) -> Float[Array, " asset"]:
    """ν."""
    return 2 + jnp.exp(free[0])


def log_prior(free: Float[Array, "1 asset"]) -> Float[Array, " asset"]:
    """Up to a constant."""
    return SHAPE * free[0] - RATE * jnp.exp(free[0])


def start(key: PRNGKeyArray, like: Float[Array, "date asset"]) -> Tails:
    """ν from its prior, and weights of one."""
    free = variates.log_gamma(key, jnp.full_like(like[:1], SHAPE)) - jnp.log(RATE)
    return Tails(free, jnp.ones_like(like))


def draw_weights(
    key: PRNGKeyArray,
    nu: Float[Array, " asset"],
    squares: Float[Array, "date asset"],
    observed: Bool[Array, "date asset"],
) -> Float[Array, "date asset"]:
    """λ ~ Gamma((ν + 1)/2, (ν − 2 + ε²)/2) given the squared errors ε²; the prior where missing."""
    rate = (nu[None] - 2 + jnp.where(observed, squares, 0)) / 2
    return variates.gamma(key, (nu[None] + observed) / 2) / rate


def update(
    key: PRNGKeyArray,
    tails: Tails,
    squares: Float[Array, "date asset"],
    observed: Bool[Array, "date asset"],
    tuning: metropolis.Tuning,
    clock: Clock,
) -> tuple[Tails, metropolis.Tuning, Bool[Array, " asset"]]:
    """ν with the weights integrated out, since given them it barely moves; then the weights."""

    def log_density(free: Array) -> Array:
        nu = degrees(free)
        constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - 0.5 * jnp.log(nu - 2)
        kernel = jnp.sum(jnp.log1p(squares / (nu[None] - 2)), axis=0, where=observed)
        return log_prior(free) + observed.sum(axis=0) * constant - (nu + 1) / 2 * kernel

    nu_key, weight_key = jax.random.split(key)
    free, _, tuning, accepted = metropolis.step(nu_key, log_density, tails.free, tuning, clock)
    return Tails(free, draw_weights(weight_key, degrees(free), squares, observed)), tuning, accepted
