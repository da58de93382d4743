"""The three- and four-stage estimators (Theorems 1, 2, 3 and 6), and their expansion (Lemma 3)."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxdapm.families.prices.maths.algebra import inverses, times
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
    return jnp.zeros_like(moments.gram).at[:, *used].set(inverses(moments.gram[:, *used]))


def time_series(moments: Moments) -> Float[Array, "asset regressor"]:
    """Stage two: each asset's predictive slopes A and its betas, with no restriction."""
    return times(time_series_solver(moments), moments.cross)


def projection(
    betas: Float[Array, "asset factor"], weighted: Float[Array, "asset factor"]
) -> Float[Array, "factor asset"]:
    """(B Γ B′)⁻¹ B Γ, given Γ B′."""
    return inverses(betas.T @ weighted) @ weighted.T


def weighted_betas(
    moments: Moments, parameters: Parameters, feasible: bool
) -> Float[Array, "asset factor"]:
    """Γ B′. FGLS weights an asset by T[i] / σ²[i], so that a short history counts for less."""
    if not feasible:
        return parameters.betas
    return parameters.betas * (moments.counts / parameters.residual_variance)[:, None]


def second_stage(
    moments: Moments, convexity: Convexity
) -> tuple[Parameters, Float[Array, "asset term"]]:
    """All but the prices; and A + the convexity term, which they must explain."""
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
    return unrestricted, coefficients[:, :terms].at[:, 0].add(jensen(unrestricted, convexity))


def with_prices(
    moments: Moments,
    unrestricted: Parameters,
    prices: Float[Array, "factor term"],
    convexity: Convexity,
) -> Parameters:
    """Stage two with `prices`, and the restricted residuals' variance about their mean (A.1)."""
    priced = unrestricted._replace(prices=prices)
    implied = implied_coefficients(moments, priced, convexity)
    mean = moments.residual_sums(implied)[0][:, 0] / moments.counts
    squares = moments.residual_sums(implied.at[:, 0].add(mean))[1]
    return priced._replace(residual_variance=squares / moments.counts)


def three_stage(moments: Moments, convexity: Convexity, feasible: bool) -> Parameters:
    """Stage three: Λ = (B Γ B′)⁻¹ B Γ (A + the convexity term), by OLS or FGLS."""
    unrestricted, premia = second_stage(moments, convexity)
    betas = unrestricted.betas
    ordinary = with_prices(moments, unrestricted, projection(betas, betas) @ premia, convexity)
    if not feasible:
        return ordinary
    weighted = weighted_betas(moments, ordinary, True)
    return ordinary._replace(prices=projection(betas, weighted) @ premia)


def coefficient_noise(
    moments: Moments, weights: Float[Array, " asset"], feasible: bool
) -> Float[Array, "regressor regressor"]:
    """Σᵢ Γ[i] Var(A[i], β[i]): what the errors of stage two add to B Γ B′ and B Γ A on average."""
    freedom = moments.counts - len(time_series_columns(moments))
    # Feasible weights divide by the same sum of squares, and E 1/χ² is 1 / (freedom − 2).
    variance = moments.residual_sums(time_series(moments))[1] / (freedom - 2 * feasible)
    solver = time_series_solver(moments)
    return jnp.sum((weights * variance)[:, None, None] * solver, axis=0)


def general_third_stage(
    moments: Moments,
    convexity: Convexity,
    weigh: Callable[[Array], Array],
    intercept: bool,
    noise: Float[Array, "regressor regressor"] | None,
) -> tuple[Float[Array, "factor term"], Array | None, Float[Array, " asset"] | None]:
    """Stage three with any Γ, which `weigh` applies to columns, and less `noise` (Shanken 1992).

    Returns Λ; and with an `intercept` the zero-beta rate γ and the portfolio that earns it. The
    rate is fitted to the premia at the mean of Z, so that it does not depend on a state's origin.
    """
    (terms, lags), (unrestricted, premia) = (
        moments.selector.shape,
        second_stage(moments, convexity),
    )
    weighted = weigh(unrestricted.betas)
    gram, products = weighted.T @ unrestricted.betas, weighted.T @ premia
    if noise is not None:
        gram, products = gram - noise[lags:, lags:], products - noise[lags:, :terms]
    solver = inverses(gram)
    prices = solver @ products
    if not intercept:
        return prices, None, None
    ones = weigh(jnp.ones_like(weighted[:, :1]))[:, 0]
    tilt = solver @ weighted.sum(axis=0)
    portfolio = ones - weighted @ tilt
    rate = ones @ (premia - unrestricted.betas @ prices) @ moments.mean_terms / portfolio.sum()
    return prices.at[:, 0].add(-rate * tilt), rate, portfolio / portfolio.sum()


def _fourth_solver(
    moments: Moments, parameters: Parameters
) -> Float[Array, "#asset factor regressor"]:
    loading = risk_neutral(moments, parameters)
    return inverses(loading @ moments.gram @ loading.T) @ loading


def fourth_stage(moments: Moments, parameters: Parameters) -> Parameters:
    """The betas afresh, from a regression of returns on Λ Z + û with no intercept."""
    return parameters._replace(betas=times(_fourth_solver(moments, parameters), moments.cross))


def _products(moments: Moments, parameters: Parameters, score: Array, shared: Array) -> Array:
    """Σ x (e + β′(u − û)): the regressions have û in place of u."""
    drift = parameters.betas @ parameters.split(shared)[1]
    return score[None, :-1] + times(moments.gram[:, :, : len(moments.lag_gram)], drift)


def _slopes(function: Callable, moments: Moments, parameters: Parameters) -> tuple[Array, Array]:
    """The Jacobians of a linear function of a score and of the errors in the shared parameters.

    An asset's row depends on no other asset's scores. So one score vector, given to all assets at
    once, yields each one's own Jacobian.
    """
    score = jnp.zeros(moments.gram.shape[-1] + 1, parameters.betas.dtype)
    return jax.jacfwd(function, (0, 1))(score, jnp.zeros_like(parameters.shared))


def _gap_slopes(
    moments: Moments, parameters: Parameters, convexity: Convexity
) -> tuple[Float[Array, "asset term score"], Float[Array, "asset term var"]]:
    """How δA + δ(convexity term) − Λ′ δβ depends on an asset's scores and on the VAR's errors."""
    prices, betas = parameters.prices, parameters.betas
    (terms, lags), solver = moments.selector.shape, time_series_solver(moments)

    def gaps(score: Array, shared: Array) -> Array:
        errors = times(solver, _products(moments, parameters, score, shared))
        beta_errors, cov_error = errors[:, lags:], parameters.split(shared)[2]
        systematic = betas * (2 * beta_errors @ parameters.innovation_cov + betas @ cov_error)
        total = systematic.sum(axis=1) + score[-1] / moments.counts
        return (errors[:, :terms] - beta_errors @ prices).at[:, 0].add(convexity / 2 * total)

    by_score, by_shared = _slopes(gaps, moments, parameters)
    return by_score, by_shared[:, :, prices.size :]


def expand(
    moments: Moments,
    parameters: Parameters,
    convexity: Convexity,
    weighted: Float[Array, "asset factor"],
    fourth: bool,
) -> Expansion:
    """The first-order error of the estimator whose cross-section has Γ B′ = `weighted`."""
    prices, betas = parameters.prices, parameters.betas
    terms, lags = moments.selector.shape

    def own(score: Array, shared: Array) -> Array:
        products = _products(moments, parameters, score, shared)
        if not fourth:
            return times(time_series_solver(moments)[:, lags:], products)
        mispriced = times(moments.gram[:, :, :terms], betas @ parameters.split(shared)[0])
        return times(_fourth_solver(moments, parameters), products - mispriced)

    gap_by_score, gap_by_var = _gap_slopes(moments, parameters, convexity)
    projector = projection(betas, weighted)
    by_score = jnp.einsum("ki,ips->ikps", projector, gap_by_score)
    by_var = jnp.einsum("ki,ipv->kpv", projector, gap_by_var)
    own_by_score, own_by_shared = _slopes(own, moments, parameters)
    size, sources = parameters.dynamics.size, by_var.shape[-1]
    return Expansion(
        jnp.concatenate([by_var.reshape(-1, sources), jnp.eye(size, sources, dtype=betas.dtype)]),
        jnp.pad(by_score.reshape(len(betas), prices.size, -1), ((0, 0), (0, size), (0, 0))),
        own_by_score,
        own_by_shared[:, :, : prices.size + size],
    )


def expand_intercept(
    moments: Moments,
    parameters: Parameters,
    convexity: Convexity,
    portfolio: Float[Array, " asset"],
    given: Expansion,
) -> Expansion:
    """The expansion `given` γ, with γ estimated as one more shared parameter, the last.

    Every estimator works on R − γ̂, so an error in γ̂ lowers each asset's Σ x e by δγ Σ x.
    """
    gap_by_score, gap_by_var = _gap_slopes(moments, parameters, convexity)
    by_score = jnp.einsum("i,p,ips->is", portfolio, moments.mean_terms, gap_by_score)
    by_var = jnp.einsum("i,p,ipv->v", portfolio, moments.mean_terms, gap_by_var)
    push = jnp.broadcast_to(-jnp.pad(moments.gram[:, 0], ((0, 0), (0, 1))), by_score.shape)
    effect = jnp.pad(times(given.shared_by_score, push).sum(axis=0), (0, 1), constant_values=1)
    return Expansion(
        jnp.pad(given.shared_by_var, ((0, 1), (0, 0))) + jnp.outer(effect, by_var),
        jnp.pad(given.shared_by_score, ((0, 0), (0, 1), (0, 0)))
        + effect[None, :, None] * by_score[:, None],
        given.own_by_score,
        jnp.concatenate([given.own_by_shared, times(given.own_by_score, push)[:, :, None]], 2),
    )
