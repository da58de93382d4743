"""Densities and simulated returns at each posterior draw."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.families.sur.maths import elicit, likelihood, simulate
from jaxdapm.families.sur.maths.problem import Data
from jaxdapm.families.sur.maths.sweep import Sweep
from jaxdapm.kernels.random import wishart


class Draws(NamedTuple):
    """Posterior draws as they are stored, with the whitener as a packed triangle."""

    coefficients: Float[Array, "draw regressor asset"]
    packed: Float[Array, "draw entry"]
    nu: Float[Array, " draw"] | None


def _unpack(draw: Draws) -> simulate.Parameters:
    assets = draw.coefficients.shape[-1]
    entry = np.zeros((assets, assets), int)
    entry[np.tril_indices(assets)] = np.arange(draw.packed.size)
    whitener = jnp.tril(draw.packed[entry]).astype(draw.coefficients.dtype)
    return simulate.Parameters(draw.coefficients, whitener, draw.nu)


@jax.jit
def log_densities(draws: Draws, data: Data) -> Float[Array, "draw date"]:
    """log p(yₜ | fₜ, θ) of the observed returns."""
    return jax.lax.map(lambda draw: likelihood.pointwise(data, *_unpack(draw)), draws)


@jax.jit
def integrated_log_densities(
    key: PRNGKeyArray, draws: Draws, family: elicit.Family, new: Data
) -> Float[Array, "draw date"]:
    """log p(yₜ | fₜ, γ, Y) at new dates, for normal errors, with Ω integrated out.

    Given γ and the completed sample, Ω⁻¹ is Wishart with ρ degrees and inverse scale S, so a new
    error is Student-t with ν = ρ − D + 1 and scale S / ν. An average over draws of Ω would miss the
    rare ones that carry the density of an extreme date.
    """
    sweep = Sweep(elicit.problem(family, jnp.ones(new.regressors.shape[1], bool)))

    def one(pair: tuple[PRNGKeyArray, Draws]) -> Array:
        position = sweep.position(*_unpack(pair[1]))
        if sweep.has_latents:
            position = sweep.draw_latents(pair[0], position)
        df, inverse_scale = sweep.precision_law(position)
        nu = df - len(inverse_scale) + 1
        whitener = wishart.covariance_root(jnp.linalg.cholesky(inverse_scale / nu))
        return likelihood.pointwise(new, position.coefficients, whitener, nu)

    return jax.lax.map(one, (jax.random.split(key, len(draws.packed)), draws))


@jax.jit
def returns(
    key: PRNGKeyArray, draws: Draws, regressors: Float[Array, "date regressor"]
) -> Float[Array, "draw date asset"]:
    """One sample of returns from each draw."""
    keys = jax.random.split(key, len(draws.packed))
    return jax.lax.map(lambda x: simulate.returns(x[0], _unpack(x[1]), regressors), (keys, draws))


@jax.jit
def scale_matrices(draws: Draws) -> Float[Array, "draw asset asset"]:
    """Ω."""

    def one(draw: Draws) -> Array:
        root = wishart.covariance_root(_unpack(draw).whitener)
        return root @ root.T

    return jax.lax.map(one, draws)
