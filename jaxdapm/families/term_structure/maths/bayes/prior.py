"""The prior, as arrays.

Risk price i is free with probability πᵢ, and then N(0, g sᵢ²), where sᵢ is its standard error in
the unrestricted model given the other parameters. The drift under Q, Σ, and the ordered φ or their
polynomial are flat, and σₑ² has the density 1/σₑ². If `stationary`, the whole joint density is cut
to where the VAR under P is.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxdapm.families.term_structure.maths import likelihood, pricing
from jaxdapm.families.term_structure.maths.likelihood import Parameters
from jaxdapm.families.term_structure.maths.problem import Moments
from jaxdapm.families.term_structure.maths.roots import (
    Disc,
    Polynomial,
    as_vector,
    is_inside,
    is_stationary,
)


class Prior(NamedTuple):
    """The hyperparameters.

    Attributes:
        price_sd: of a free risk price.
        spike: under SSVS, the deviation of a restricted price as a share of that.
        inclusion: π; 0 and 1 fix an element.
        center, tightness: means and inverse deviations of normal factors on (k∞, φ, vech Σ).
        error_count, error_squares: σₑ² is inverse gamma with half of each as shape and scale.
            The paper's prior has these and the tightness at zero; calibration needs them positive.
    """

    price_sd: Float[Array, " price"]
    spike: Float[Array, ""]
    inclusion: Float[Array, " price"]
    stationary: Bool[Array, ""]
    center: Float[Array, " curve"]
    tightness: Float[Array, " curve"]
    error_count: Float[Array, ""]
    error_squares: Float[Array, ""]


def curve_vector(source: Parameters | pricing.Curve) -> Float[Array, " curve"]:
    """(k∞, φ, vech Σ)."""
    lower = source.shock_root[np.tril_indices(len(source.shock_root))]
    return jnp.concatenate([source.q_drift[None], as_vector(source.q_eigenvalues), lower])


def g_prior(
    estimates: Parameters,
    data: Moments,
    g: Array | float,
    inclusion: Float[Array, " price"],
    stationary: Array | bool,
) -> Prior:
    """The orthogonalised g-prior of C.3: variances g diag((Z′Z)⁻¹ ⊗ Ω), at the `estimates`."""
    root = data.dynamics.root
    regressors = jnp.sum(solve_triangular(root, jnp.eye(len(root))) ** 2, axis=1)
    variances = g * jnp.kron(regressors, jnp.sum(estimates.shock_root**2, axis=1))
    center, zero = curve_vector(estimates), jnp.zeros(())
    return Prior(
        jnp.sqrt(variances),
        zero + 1 / g,
        jnp.asarray(inclusion),
        jnp.asarray(stationary),
        center,
        jnp.zeros_like(center),
        zero,
        zero,
    )


def log_curve_prior(curve: pricing.Curve, prior: Prior) -> Float[Array, ""]:
    """The log density of (k∞, φ, vech Σ), up to a constant."""
    return -jnp.sum((prior.tightness * (curve_vector(curve) - prior.center)) ** 2) / 2


def admits(prior: Prior, curve: pricing.Curve, prices: Array) -> Bool[Array, ""]:
    """Whether the dynamics under P are inside the prior's support."""
    return ~prior.stationary | is_stationary(likelihood.p_dynamics(curve, prices)[1:])


def draw_prior(
    key: PRNGKeyArray,
    prior: Prior,
    bonds: pricing.Bonds,
    spiked: bool = False,
    disc: Disc | None = None,
) -> tuple[Parameters, Bool[Array, " price"]]:
    """Parameters and inclusion indicators from a proper prior; SSVS's if `spiked`."""
    factors = len(bonds.weights)

    def attempt(key: PRNGKeyArray) -> tuple[Array, Array, tuple[Parameters, Array]]:
        key, *keys = jax.random.split(key, 5)
        vector = prior.center + jax.random.normal(keys[0], prior.center.shape) / prior.tightness
        values = vector[1 : factors + 1]
        roots = values if disc is None else Polynomial(values)
        shock_root = jnp.zeros((factors, factors))
        shock_root = shock_root.at[np.tril_indices(factors)].set(vector[factors + 1 :])
        included = jax.random.bernoulli(keys[1], prior.inclusion)
        excluded = prior.spike * (prior.inclusion > 0) if spiked else 0.0
        prices = jnp.where(included, 1, excluded) * prior.price_sd
        prices *= jax.random.normal(keys[2], prices.shape)
        variance = prior.error_squares / jax.random.chisquare(keys[3], prior.error_count)
        curve = pricing.curve(vector[0], pricing.loadings(roots, bonds), shock_root, bonds)
        if disc is None:
            allowed = jnp.all(jnp.diff(values, prepend=1.0, append=0.0) < 0)
        else:
            allowed = is_inside(roots, disc)
        inside = allowed & jnp.all(jnp.diag(shock_root) > 0) & admits(prior, curve, prices)
        drawn = Parameters(vector[0], roots, shock_root, jnp.sqrt(variance), prices)
        return key, inside, (drawn, included)

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(attempt, key)[1:])
    first = (key, blank[0], blank[1])
    return jax.lax.while_loop(lambda last: ~last[1], lambda last: attempt(last[0]), first)[2]
