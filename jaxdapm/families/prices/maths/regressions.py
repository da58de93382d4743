"""The three- and four-stage estimators (Theorems 1, 2, 3 and 6), and their expansion (Lemma 3)."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxdapm.families.prices.maths.algebra import inverse, times
from jaxdapm.families.prices.maths.covariance import Expansion
from jaxdapm.families.prices.maths.parameters import (
    Convexity,
    Parameters,
    implied_coefficients,
    jensen,
    risk_neutral,
)
from jaxdapm.families.prices.maths.problem import Moments


def time_series_columns(moments: Moments) -> np.ndarray:
    """Where Z and û are in x."""
    terms, lags = moments.selector.shape
    return np.r_[:terms, lags : moments.gram.shape[-1]]


def time_series_solver(moments: Moments) -> Float[Array, "#asset regressor regressor"]:
    """What takes Σ x R to the coefficients of R on Z and û, with zeros for the rest of x."""
    used = np.ix_(*[time_series_columns(moments)] * 2)
    return jnp.zeros_like(moments.gram).at[:, *used].set(inverse(moments.gram[:, *used]))


def time_series(moments: Moments) -> Float[Array, "asset regressor"]:
    """Stage two: each asset's predictive slopes A and its betas, with no restriction."""
    return times(time_series_solver(moments), moments.cross)


def projection(
    betas: Float[Array, "asset factor"], weighted: Float[Array, "asset factor"]
) -> Float[Array, "factor asset"]:
    """(B Γ B′)⁻¹ B Γ, given Γ B′."""
    return inverse(betas.T @ weighted) @ weighted.T


def weighted_betas(
    moments: Moments, parameters: Parameters, feasible: bool
) -> Float[Array, "asset factor"]:
    """Γ B′. FGLS weights an asset by T[i] / σ²[i], so that a short history counts for less."""
    if not feasible:
        return parameters.betas
    return parameters.betas * (moments.counts / parameters.residual_variance)[:, None]


def three_stage(moments: Moments, convexity: Convexity, feasible: bool) -> Parameters:
    """Stage three: Λ = (B Γ B′)⁻¹ B Γ (A + the convexity term), by OLS or FGLS."""
    terms, lags = moments.selector.shape
    coefficients = time_series(moments)
    betas = coefficients[:, lags:]
    unrestricted = Parameters(
        jnp.zeros_like(moments.dynamics[:, :terms]),
        betas,
        moments.dynamics,
        moments.innovation_cov,
        moments.residual_sums(coefficients)[1] / moments.counts,
    )
    premia = coefficients[:, :terms].at[:, 0].add(jensen(unrestricted, convexity))
    ordinary = unrestricted._replace(prices=projection(betas, betas) @ premia)
    # A.1: the variance of the restricted residuals about their own mean.
    implied = implied_coefficients(moments, ordinary, convexity)
    mean = moments.residual_sums(implied)[0][:, 0] / moments.counts
    squares = moments.residual_sums(implied.at[:, 0].add(mean))[1]
    ordinary = ordinary._replace(residual_variance=squares / moments.counts)
    if not feasible:
        return ordinary
    weighted = weighted_betas(moments, ordinary, True)
    return ordinary._replace(prices=projection(betas, weighted) @ premia)


def _fourth_solver(
    moments: Moments, parameters: Parameters
) -> Float[Array, "#asset factor regressor"]:
    loading = risk_neutral(moments, parameters)
    return inverse(loading @ moments.gram @ loading.T) @ loading


def fourth_stage(moments: Moments, parameters: Parameters) -> Parameters:
    """The betas afresh, from a regression of returns on Λ Z + û with no intercept."""
    return parameters._replace(betas=times(_fourth_solver(moments, parameters), moments.cross))


def expand(
    moments: Moments,
    parameters: Parameters,
    convexity: Convexity,
    weighted: Float[Array, "asset factor"],
    fourth: bool,
) -> Expansion:
    """The first-order error of the estimator whose cross-section has Γ B′ = `weighted`.

    The functions below are linear, and an asset's row depends on no other asset's scores. So one
    score vector, given to all assets at once, yields each one's own Jacobian.
    """
    prices, betas = parameters.prices, parameters.betas
    terms, lags = moments.selector.shape
    solver = time_series_solver(moments)

    def products(score: Array, shared: Array) -> Array:
        """Σ x (e + β′(u − û)): the regressions have û in place of u."""
        drift = betas @ parameters.split(shared)[1]
        return score[None, :-1] + times(moments.gram[:, :, :lags], drift)

    def gaps(score: Array, shared: Array) -> Array:
        """δA + δ(convexity term) − Λ′ δβ."""
        errors = times(solver, products(score, shared))
        beta_errors, cov_error = errors[:, lags:], parameters.split(shared)[2]
        systematic = betas * (2 * beta_errors @ parameters.innovation_cov + betas @ cov_error)
        total = systematic.sum(axis=1) + score[-1] / moments.counts
        return (errors[:, :terms] - beta_errors @ prices).at[:, 0].add(convexity / 2 * total)

    def own(score: Array, shared: Array) -> Array:
        if not fourth:
            return times(solver[:, lags:], products(score, shared))
        mispriced = times(moments.gram[:, :, :terms], betas @ parameters.split(shared)[0])
        return times(_fourth_solver(moments, parameters), products(score, shared) - mispriced)

    origin = jnp.zeros(solver.shape[-1] + 1, betas.dtype), jnp.zeros_like(parameters.shared)
    gap_by_score, gap_by_shared = jax.jacfwd(gaps, (0, 1))(*origin)
    projector = projection(betas, weighted)
    by_score = jnp.einsum("ki,ips->ikps", projector, gap_by_score)
    by_var = jnp.einsum("ki,ipv->kpv", projector, gap_by_shared[:, :, prices.size :])
    own_by_score, own_by_shared = jax.jacfwd(own, (0, 1))(*origin)
    size, sources = parameters.dynamics.size, by_var.shape[-1]
    return Expansion(
        jnp.concatenate([by_var.reshape(-1, sources), jnp.eye(size, sources, dtype=betas.dtype)]),
        jnp.pad(by_score.reshape(len(betas), prices.size, -1), ((0, 0), (0, size), (0, 0))),
        own_by_score,
        own_by_shared[:, :, : prices.size + size],
    )
