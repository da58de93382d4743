"""The normal likelihood with a diagonal Σₑ, and one scoring step on it (Corollaries 1 and 2)."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxdapm.families.prices.maths.algebra import inverse, times
from jaxdapm.families.prices.maths.covariance import Expansion, score_covariance, var_covariance
from jaxdapm.families.prices.maths.parameters import Convexity, Parameters, implied_coefficients
from jaxdapm.families.prices.maths.problem import Moments


def log_likelihood(
    moments: Moments, parameters: Parameters, convexity: Convexity
) -> Float[Array, ""]:
    """The log density of the priced states and the returns, given the lagged states."""
    variance, cov = parameters.residual_variance, parameters.innovation_cov
    squares = moments.residual_sums(implied_coefficients(moments, parameters, convexity))[1]
    returns = jnp.sum(moments.counts * jnp.log(2 * math.pi * variance) + squares / variance)
    error = parameters.dynamics - moments.dynamics
    scatter = moments.dates * moments.innovation_cov + error @ moments.lag_gram @ error.T
    log_determinant = 2 * jnp.log(jnp.diag(jnp.linalg.cholesky(2 * math.pi * cov))).sum()
    return -(returns + moments.dates * log_determinant + jnp.sum(inverse(cov) * scatter)) / 2


def expand(moments: Moments, parameters: Parameters, convexity: Convexity) -> Expansion:
    """The inverse of the information times the score, as a linear function of g and each a[i].

    With J the Jacobian of an asset's implied coefficients, its score is J′ Σ x e / σ², and for its
    variance also Σ (e² − σ²) / 2σ⁴. The information is the variance of the score. Assets meet only
    in the shared parameters, so eliminating each one's own block makes the cost linear in N.
    """
    variance, dtype = parameters.residual_variance, parameters.betas.dtype

    def coefficients(shared: Array, own: Array) -> Array:
        return implied_coefficients(moments, parameters.moved(shared, own[None]), convexity)

    origin = jnp.zeros_like(parameters.shared), jnp.zeros(len(parameters.prices) + 1, dtype)
    shared_score, own_score = (
        jnp.pad(jacobian.mT / variance[:, None, None], ((0, 0), (0, 0), (0, 1)))
        for jacobian in jax.jacfwd(coefficients, (0, 1))(*origin)
    )
    own_score = own_score.at[:, -1, -1].set(0.5 / variance**2)
    scores = score_covariance(moments, variance)
    own_by_score = inverse(own_score @ scores @ own_score.mT) @ own_score
    own_by_shared = -own_by_score @ scores @ shared_score.mT
    efficient = shared_score + own_by_shared.mT @ own_score
    # The VAR adds information about Ψ and Σᵤ, and none about Λ.
    skip = (parameters.prices.size, 0)
    var_information = jnp.pad(inverse(var_covariance(moments, parameters)), (skip, skip))
    cov = inverse(var_information + jnp.einsum("ips,iqs->pq", efficient @ scores, efficient))
    return Expansion(
        cov @ var_information[:, skip[0] :], cov @ efficient, own_by_score, own_by_shared
    )


def scoring_step(moments: Moments, pilot: Parameters, convexity: Convexity) -> Parameters:
    """The LML estimate. The `pilot` has the least-squares VAR, at which g is zero."""
    expansion = expand(moments, pilot, convexity)
    products, squares = moments.residual_sums(implied_coefficients(moments, pilot, convexity))
    excess = squares - moments.counts * pilot.residual_variance
    scores = jnp.concatenate([products, excess[:, None]], axis=1)
    shared = times(expansion.shared_by_score, scores).sum(axis=0)
    own = times(expansion.own_by_score, scores) + expansion.own_by_shared @ shared
    return pilot.moved(shared, own)
