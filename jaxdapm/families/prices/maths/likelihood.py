"""The normal likelihood: a scoring step on it (Corollaries 1 and 2), and its maximum (A.2)."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Array, Float

from jaxdapm.families.prices.maths.algebra import inverse, inverses, times
from jaxdapm.families.prices.maths.covariance import Expansion, score_covariance, var_covariance
from jaxdapm.families.prices.maths.parameters import Convexity, Parameters, implied_coefficients
from jaxdapm.families.prices.maths.problem import Moments
from jaxdapm.families.prices.maths.regressions import fourth_stage, time_series_columns


def log_likelihood(
    moments: Moments, parameters: Parameters, convexity: Convexity
) -> Float[Array, ""]:
    """The log density of the priced states and the returns, given the lags, with a diagonal Σₑ."""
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
    own_by_score = inverses(own_score @ scores @ own_score.mT) @ own_score
    own_by_shared = -own_by_score @ scores @ shared_score.mT
    efficient = shared_score + own_by_shared.mT @ own_score
    # The VAR adds information about Ψ and Σᵤ, and none about Λ.
    skip = (parameters.prices.size, 0)
    var_information = jnp.pad(inverse(var_covariance(moments, parameters)), (skip, skip))
    cov = inverse(var_information + jnp.einsum("ips,iqs->pq", efficient @ scores, efficient))
    return Expansion(
        cov @ var_information[:, skip[0] :], cov @ efficient, own_by_score, own_by_shared
    )


def scoring_step(
    moments: Moments,
    pilot: Parameters,
    convexity: Convexity,
    shared: Float[Array, " shared"] | None = None,
) -> Parameters:
    """The LML estimate. The `pilot` has the least-squares VAR, at which g is zero.

    Given the step of the `shared` parameters, an asset's own step depends on no other asset.
    """
    expansion = expand(moments, pilot, convexity)
    products, squares = moments.residual_sums(implied_coefficients(moments, pilot, convexity))
    excess = squares - moments.counts * pilot.residual_variance
    scores = jnp.concatenate([products, excess[:, None]], axis=1)
    if shared is None:
        shared = times(expansion.shared_by_score, scores).sum(axis=0)
    own = times(expansion.own_by_score, scores) + expansion.own_by_shared @ shared
    return pilot.moved(shared, own)


def maximum_likelihood(
    moments: Moments, products: Float[Array, "asset asset"]
) -> tuple[Parameters, Float[Array, "asset factor"]]:
    """For the affine kernel and any Σₑ: the estimates given `products` = Σ R R′, and their Γ B′.

    The rows of (Λ, I) span the K combinations of (Z, û) that correlate most with the returns. By
    Woodbury's identity, Γ = (Σ R R′)⁻¹ gives the same projection as Σₑ⁻¹.
    """
    used, terms = time_series_columns(moments), len(moments.selector)
    root = jnp.linalg.cholesky(moments.gram[0][np.ix_(used, used)])
    returns_root = jnp.linalg.cholesky(products)
    whitened = solve_triangular(returns_root, moments.cross[:, used], lower=True)
    whitened = solve_triangular(root, whitened.T, lower=True)
    leading = jnp.linalg.eigh(whitened @ whitened.T)[1][:, terms:]
    span = solve_triangular(root.T, leading, lower=False)
    estimates = Parameters(
        jnp.linalg.solve(span[terms:].T, span[:terms].T),
        jnp.zeros_like(moments.cross[:, : len(moments.dynamics)]),
        moments.dynamics,
        moments.innovation_cov,
        jnp.zeros_like(moments.squares),
    )
    estimates = fourth_stage(moments, estimates)
    squares = moments.residual_sums(implied_coefficients(moments, estimates, 0.0))[1]
    weighted = cho_solve((returns_root, True), estimates.betas)
    return estimates._replace(residual_variance=squares / moments.dates), weighted
