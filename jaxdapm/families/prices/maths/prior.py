"""The prior of a risk-price model: proper, weak, and free of the data's units."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.families.prices.maths.algebra import inverse
from jaxdapm.families.prices.maths.parameters import Parameters
from jaxdapm.families.prices.maths.problem import Moments
from jaxdapm.kernels.random import variates

_VAR_WIDTH = 10.0
"""In deviations of the state: wide enough for any persistence and for near-collinear lags."""


class Prior(NamedTuple):
    """Independent normals for Λ, B and Ψ; Σᵤ ~ IW(K + 2, ·) and σ² ~ IG(3/2, ·/2).

    The first columns of Λ and Ψ stand for their regressions' values where the lagged states are at
    `centre`, so the prior does not depend on a state's origin. Those of Ψ have the mean `level`,
    and all other normals mean zero. `innovation_cov` and `residual_variance` are prior means.
    """

    centre: Float[Array, " lag"]
    level: Float[Array, " factor"]
    prices_sd: Float[Array, "factor term"]
    betas_sd: Float[Array, "asset factor"]
    dynamics_sd: Float[Array, "factor lag"]
    innovation_cov: Float[Array, "factor factor"]
    residual_variance: Float[Array, " asset"]


def scaled_to(moments: Moments, pilot: Parameters, scale: float) -> Prior:
    """The default. Each variance has the pilot's as its mean, with the weight of one date."""
    centre = moments.lag_gram[0] / moments.dates
    lag_cov = moments.lag_gram / moments.dates - jnp.outer(centre, centre)
    lag_sd = jnp.sqrt(jnp.diag(lag_cov).at[0].set(1))
    cov, dynamics = moments.innovation_cov, moments.dynamics
    state_sd = jnp.sqrt(jnp.diag(cov + dynamics @ lag_cov @ dynamics.T))
    mean = moments.cross[:, 0] / moments.counts
    return_sd = jnp.sqrt(moments.squares / moments.counts - mean**2)
    return Prior(
        centre,
        dynamics @ centre,
        scale * jnp.outer(jnp.sqrt(jnp.diag(cov)), moments.selector @ (1 / lag_sd)),
        # A beta is at most the return's deviation over that of the shock given the other shocks.
        scale * jnp.outer(return_sd, jnp.sqrt(jnp.diag(inverse(cov)))),
        _VAR_WIDTH * jnp.outer(state_sd, 1 / lag_sd),
        cov,
        pilot.residual_variance,
    )


def _shift(prior: Prior, coefficients: Array) -> Float[Array, " factor"]:
    return coefficients[:, 1:] @ prior.centre[1 : coefficients.shape[1]]


def log_density(prior: Prior, parameters: Parameters) -> Float[Array, ""]:
    """Up to a constant."""
    prices, betas, dynamics, cov, variance = parameters
    scores = (
        prices.at[:, 0].add(_shift(prior, prices)) / prior.prices_sd,
        dynamics.at[:, 0].add(_shift(prior, dynamics) - prior.level) / prior.dynamics_sd,
        betas / prior.betas_sd,
    )
    log_determinant = 2 * jnp.log(jnp.diag(jnp.linalg.cholesky(cov))).sum()
    wishart = (2 * len(cov) + 3) * log_determinant + jnp.sum(prior.innovation_cov * inverse(cov))
    gammas = jnp.sum(5 * jnp.log(variance) + prior.residual_variance / variance)
    return -(sum(jnp.sum(score**2) for score in scores) + wishart + gammas) / 2


def draw(key: PRNGKeyArray, prior: Prior) -> Parameters:
    """One draw, as simulation-based calibration needs. Nothing keeps the VAR stable."""
    factors, dtype = len(prior.level), prior.level.dtype
    shapes = [a.shape for a in (prior.prices_sd, prior.betas_sd, prior.dynamics_sd)]
    shapes += [(factors + 2, factors), (3, len(prior.residual_variance))]
    prices, betas, dynamics, rows, triples = (
        variates.normal(each, shape, dtype)
        for each, shape in zip(jax.random.split(key, len(shapes)), shapes, strict=True)
    )
    prices, dynamics = prices * prior.prices_sd, dynamics * prior.dynamics_sd
    root = jnp.linalg.cholesky(prior.innovation_cov)
    return Parameters(
        prices.at[:, 0].add(-_shift(prior, prices)),
        betas * prior.betas_sd,
        dynamics.at[:, 0].add(prior.level - _shift(prior, dynamics)),
        root @ inverse(rows.T @ rows) @ root.T,
        prior.residual_variance / jnp.sum(triples**2, axis=0),
    )
