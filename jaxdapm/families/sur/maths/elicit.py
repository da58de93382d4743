"""Priors from data, and the problem of any subset of the regressors, as pure JAX functions."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxdapm.families.sur.maths import likelihood
from jaxdapm.families.sur.maths.problem import Data, Dense, Prior, Problem, Shared
from jaxdapm.kernels.random import wishart

_EM_STEPS = 20
_LEAST_UNEXPLAINED = 1e-8
"""The floor of a residual variance as a share of the return's, for an asset that is a factor."""


class Given(NamedTuple):
    """The parts of a `Prior` that the user chose. Those left None come from the data."""

    mean: Float[Array, "regressor asset"] | None = None
    spread: Shared | Dense | None = None
    df: Float[Array, ""] | None = None
    inverse_scale: Float[Array, "asset asset"] | None = None


class Family(NamedTuple):
    """What the models on all subsets of the regressors have in common."""

    data: Data
    training: Data | None = None
    given: Given = Given()
    grid: Float[Array, " grid"] | None = None


def _diagonal_weight(dates: int, assets: int) -> float:
    """How many dates a diagonal guess of Ω counts for: more when the data say little about Ω."""
    return min(max(assets**2 / dates, 1.0), float(assets))


def _inverse(matrix: Array) -> Array:
    whitener = wishart.covariance_root(jnp.linalg.cholesky(matrix))
    return whitener.T @ whitener


def weak(data: Data) -> Prior:
    """A prior that follows the units of every column, and is worth less than one date for γ.

    A beta has mean zero and deviation 2 sd(return) / sd(factor). An alpha has twice the return's
    deviation, plus what the betas imply at the factors' means. E[Ω] is the diagonal matrix of the
    least-squares residual variances.
    """
    returns, regressors, gaps = data
    (dates, assets), size = returns.shape, regressors.shape[1]
    seen = jnp.ones(returns.shape, bool) if gaps is None else gaps.observed
    variance = jnp.var(returns, axis=0, where=seen)
    constant = jnp.ptp(regressors, axis=0) == 0
    slopes = jnp.where(constant, 0, 1 / jnp.where(constant, 1, jnp.var(regressors, axis=0)))
    spread = 4 * jnp.where(constant, 1 + jnp.sum(slopes * regressors.mean(axis=0) ** 2), slopes)

    def residual_squares(column: Array, rows: Array) -> Array:
        own = regressors * rows[:, None]
        fitted = own @ _inverse(own.T @ own + jnp.diag(1e-6 / spread)) @ (own.T @ column)
        return jnp.sum((column - fitted) ** 2)

    squares = jax.vmap(residual_squares, 1)(returns, seen)
    # A tenth of a date of the total variance covers an asset with no more returns than regressors.
    residual = (squares + 0.1 * variance) / (jnp.maximum(seen.sum(axis=0) - size, 0) + 0.1)
    weight = _diagonal_weight(dates, assets)
    return Prior(
        jnp.zeros((size, assets)),
        Shared(jnp.diag(1 / variance), jnp.diag(spread)),
        jnp.asarray(assets + 1 + weight),
        weight * jnp.diag(residual),
    )


def trained(
    training: Data, included: Bool[Array, " regressor"], grid: Float[Array, " grid"] | None
) -> Prior:
    """What n complete early dates say about the model with the p `included` regressors.

        γ ~ N(γ̂, Ω̂ ⊗ (X′X)⁻¹)        ρ₀ = D + 1 + n − p + m        E[Ω] = c Ω̂

    γ̂ is least squares, and Ω̂ its residual scatter with m dates' worth of the diagonal added, so n
    may be below D. For normal errors c = 1. For Student-t errors the covariance exceeds Ω, and c is
    the ratio that the residuals suggest. A full Student-t fit would not do: in a short sample it
    fits some dates closely and discounts the rest, and the more so the more factors it has.
    """
    returns, regressors = training.returns, training.regressors * included[None]
    dates, assets = returns.shape
    free, weight = dates - included.sum(), _diagonal_weight(dates, assets)
    inverse_gram = _inverse(regressors.T @ regressors + jnp.diag(~included))
    mean = inverse_gram @ (regressors.T @ returns)
    residuals = returns - regressors @ mean
    scatter = residuals.T @ residuals
    floor = _LEAST_UNEXPLAINED * jnp.sum(returns**2, axis=0)
    scatter += jnp.diag(weight / free * jnp.diag(scatter) + floor)
    precision = (free + weight) * _inverse(scatter)
    if grid is not None:
        distances = jnp.sum(residuals @ precision * residuals, axis=1)
        scatter *= _scale_ratio(likelihood.Tails(training, grid), distances, assets)
    return Prior(mean, Shared(precision, inverse_gram), assets + 1.0 + free + weight, scatter)


def _scale_ratio(tails: likelihood.Tails, distances: Array, assets: int) -> Array:
    """Ω over the covariance, by EM for that ratio and ν from the errors' squared distances."""
    distances = distances + _LEAST_UNEXPLAINED
    distances *= assets / distances.mean()

    def improve(_: Array, ratio: Array) -> Array:
        nu = jnp.exp(tails.log_probabilities(distances / ratio)) @ tails.grid
        return jnp.average(distances, weights=1 / (nu + distances / ratio)) / assets

    return jax.lax.fori_loop(0, _EM_STEPS, improve, jnp.ones(()))


def problem(family: Family, included: Bool[Array, " regressor"]) -> Problem:
    """The model with the `included` regressors, in the shape of the largest model.

    A regressor that is left out becomes a column of zeros, and its coefficients become independent
    of the others. They then integrate to one, so one compiled program serves every subset.
    """
    data, training, given, grid = family
    assets = data.returns.shape[1]
    chosen = {name: part for name, part in given._asdict().items() if part is not None}
    if len(chosen) == len(given):
        prior = Prior(**chosen)
    else:
        base = weak(data) if training is None else trained(training, included, grid)
        prior = base._replace(**chosen)
        if given.inverse_scale is None:  # keep E[Ω] under the user's degrees of freedom
            ratio = jnp.maximum(prior.df - assets - 1, 1) / (base.df - assets - 1)
            prior = prior._replace(inverse_scale=ratio * base.inverse_scale)
    if isinstance(prior.spread, Dense):
        spread: Shared | Dense = Dense(_split(prior.spread.covariance, jnp.tile(included, assets)))
    else:
        spread = Shared(prior.spread[0], _split(prior.spread.regressor_covariance, included))
    data = data._replace(regressors=data.regressors * included[None])
    return Problem(data, prior._replace(spread=spread), grid)


def _split(covariance: Array, included: Array) -> Array:
    return jnp.where(included[:, None] == included[None], covariance, 0)
