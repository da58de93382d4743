"""Every estimator and its standard errors, as pure functions that jit, vmap and grad."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve
from jax.scipy.special import gammaincc
from jaxtyping import Array, Float

from jaxdapm.errors import InputError, require_choice
from jaxdapm.families.prices.maths import covariance as covariances
from jaxdapm.families.prices.maths import likelihood, regressions
from jaxdapm.families.prices.maths.algebra import inverse, times
from jaxdapm.families.prices.maths.covariance import Covariances
from jaxdapm.families.prices.maths.parameters import Convexity, Parameters
from jaxdapm.families.prices.maths.problem import Moments, Panel, arrange, summarise

__all__ = ["arrange", "estimate", "infer"]

PAPER_METHODS = {
    "ols": "three-stage OLS",
    "fgls": "three-stage FGLS",
    "4ols": "four-stage OLS",
    "4fgls": "four-stage FGLS",
    "lml": "linearised maximum likelihood",
    "mle": "maximum likelihood",
}
METHODS = PAPER_METHODS | {"gls": "three-stage GLS"}
WEIGHTS = dict.fromkeys(METHODS, "fgls") | {"ols": "ols", "4ols": "ols", "gls": "gls", "mle": "gls"}
"""How each method weights the assets: alike, by residual variances, or by all covariances."""
AFFINE_ONLY = ("4ols", "4fgls", "mle")
ANALYTIC = ("multistage", "shanken", "robust")


class Estimator(NamedTuple):
    """A method, with or without a zero-beta rate and the correction for noise in the betas."""

    method: str
    intercept: bool = False
    debias: bool = False


class Solution(NamedTuple):
    """Estimates, with the Γ B′ of their cross-section, and any zero-beta rate and its portfolio.

    `pilot` is the shared parameters from which "lml" took its step.
    """

    parameters: Parameters
    weighted: Float[Array, "asset factor"]
    intercept: Float[Array, ""] | None
    portfolio: Float[Array, " asset"] | None
    pilot: Float[Array, " shared"] | None = None


class Inference(NamedTuple):
    """Estimates with their standard errors. `premia` is B′Λ, plus any `intercept`."""

    parameters: Parameters
    premia: Float[Array, "asset term"]
    prices_se: Float[Array, "factor term"]
    betas_se: Float[Array, "asset factor"]
    premia_se: Float[Array, "asset term"]
    dynamics_se: Float[Array, "factor lag"]
    prices_cov: Float[Array, "factor term factor term"]
    premia_cov: Float[Array, "asset term term"]
    intercept: Float[Array, ""] | None = None
    intercept_se: Float[Array, ""] | None = None


def require_supported(method: str, covariance: str, exponential: bool, balanced: bool) -> None:
    """Refuse a combination for which there is no estimator."""
    require_choice("method", method, METHODS)
    if exponential and method in AFFINE_ONLY:
        raise InputError(
            f'method="{method}" needs the affine kernel, since the convexity term is quadratic in '
            'the betas. Use method="lml", which is efficient for both kernels.'
        )
    if not balanced and WEIGHTS[method] == "gls":
        raise InputError(
            f'method="{method}" needs every return at every date. Use method="fgls" or "lml", or '
            "keep the dates that all assets have, as dropna() does."
        )
    if not balanced and covariance == "shanken":
        raise InputError(
            'covariance="shanken" needs every return at every date. Use the default errors, or '
            'covariance="robust".'
        )


def _products(returns: Array, weights: Array | None) -> Float[Array, "asset asset"]:
    return (returns if weights is None else weights[:, None] * returns).T @ returns


def _general(
    panel: Panel, moments: Moments, estimator: Estimator, convexity: Convexity, dated: Array | None
) -> Solution:
    """Three stages with what the paper lacks: GLS, a zero-beta rate, or the correction."""
    ordinary, kind = regressions.three_stage(moments, convexity, False), WEIGHTS[estimator.method]
    weights = moments.counts / ordinary.residual_variance
    weights = weights if kind == "fgls" else jnp.ones_like(weights)
    weigh = functools.partial(jnp.multiply, weights[:, None])
    if kind == "gls":
        # The returns' covariance given Z yields the same prices as Σₑ, and stays invertible when
        # a factor is among the assets.
        terms = len(moments.selector)
        cross = moments.cross[:, :terms]
        explained = cross @ inverse(moments.lag_gram[:terms, :terms]) @ cross.T
        root = jnp.linalg.cholesky(_products(panel.returns, dated) - explained)
        weigh = functools.partial(cho_solve, (root, True))
    noise = None
    if estimator.debias:
        noise = regressions.coefficient_noise(moments, weights, kind == "fgls")
    prices, *rate = regressions.general_third_stage(
        moments, convexity, weigh, estimator.intercept, noise
    )
    return Solution(ordinary._replace(prices=prices), weigh(ordinary.betas), *rate)


def solve(
    panel: Panel,
    moments: Moments,
    estimator: Estimator,
    convexity: Convexity,
    weights: Float[Array, " date"] | None = None,
) -> Solution:
    """Every stage after the first. Those beyond the third take the zero-beta rate as given."""
    method, general, rate, portfolio = estimator.method, None, None, None
    if estimator.intercept or estimator.debias or method == "gls":
        general = _general(panel, moments, estimator, convexity, weights)
        rate, portfolio = general.intercept, general.portfolio
        if method in ("ols", "fgls", "gls"):
            return general
    if rate is not None:
        panel, moments = panel._replace(returns=panel.returns - rate), moments.less(rate)
    if method == "mle":
        found = likelihood.maximum_likelihood(moments, _products(panel.returns, weights))
        return Solution(*found, rate, portfolio)
    feasible = method.endswith("fgls")
    if general is None or method == "lml":
        parameters = regressions.three_stage(moments, convexity, feasible)
    else:
        parameters = general.parameters
    pilot = parameters.shared if method == "lml" else None
    if method == "lml":
        parameters = likelihood.scoring_step(moments, parameters, convexity)
    elif method in AFFINE_ONLY:
        parameters = regressions.fourth_stage(moments, parameters)
    weighted = regressions.weighted_betas(moments, parameters, feasible)
    return Solution(parameters, weighted, rate, portfolio, pilot)


def checked(panel: Panel, method: str, covariance: str, convexity: Convexity | None) -> Convexity:
    """The convexity as a number, unless the choices have no estimator."""
    require_supported(method, covariance, convexity is not None, panel.observed is None)
    return 0.0 if convexity is None else convexity


@functools.partial(jax.jit, static_argnames="method")
def estimate(
    panel: Panel, method: str = "fgls", *, convexity: Convexity | None = None
) -> Parameters:
    """Point estimates.

    Args:
        convexity: None for the affine kernel. For the exponential kernel, 1.0 if log returns are in
            decimals and 0.01 if they are in percent.
    """
    convexity = checked(panel, method, "", convexity)
    return solve(panel, summarise(panel), Estimator(method), convexity).parameters


@functools.partial(jax.jit, static_argnames=("method", "covariance", "intercept"))
def infer(
    panel: Panel,
    method: str = "fgls",
    *,
    covariance: str = "multistage",
    convexity: Convexity | None = None,
    intercept: bool = False,
) -> Inference:
    """Estimates with asymptotic errors: "multistage", "shanken" or "robust"."""
    require_choice("covariance", covariance, ANALYTIC)
    convexity = checked(panel, method, covariance, convexity)
    moments = summarise(panel)
    solution = solve(panel, moments, Estimator(method, intercept), convexity)
    parameters, weighted, rate, portfolio, _ = solution
    if method == "lml":
        expansion = likelihood.expand(moments, parameters, convexity)
    else:
        fourth = method in AFFINE_ONLY
        expansion = regressions.expand(moments, parameters, convexity, weighted, fourth)
    if portfolio is not None:
        expansion = regressions.expand_intercept(
            moments, parameters, convexity, portfolio, expansion
        )
    unrestricted = regressions.time_series(moments)
    if covariance == "robust":
        noise = covariances.robust(panel, moments, expansion, unrestricted)
    elif covariance == "shanken" or WEIGHTS[method] == "gls":  # whose own model leaves Σₑ free
        noise = covariances.correlated(panel, moments, parameters, expansion, unrestricted)
    else:
        noise = covariances.independent(moments, parameters, expansion)
    return inference(
        parameters, covariances.propagate(parameters, expansion, noise, intercept), rate
    )


def premia(parameters: Parameters, intercept: Array | None) -> Float[Array, "asset term"]:
    """B′Λ, with any zero-beta rate in the constant's column."""
    product = parameters.betas @ parameters.prices
    if intercept is None:
        return product
    return product + intercept * np.eye(1, product.shape[1], dtype=product.dtype)


def inference(
    parameters: Parameters, cov: Covariances, intercept: Array | None = None
) -> Inference:
    """`parameters` with the standard errors that `cov` gives them. NumPy arrays stay NumPy's."""
    prices, dynamics = parameters.prices, parameters.dynamics
    shared_se, betas_se, premia_se = (c.diagonal(axis1=-2, axis2=-1) ** 0.5 for c in cov)
    return Inference(
        parameters,
        premia(parameters, intercept),
        shared_se[: prices.size].reshape(prices.shape),
        betas_se,
        premia_se,
        shared_se[prices.size :][: dynamics.size].reshape(dynamics.shape),
        cov.shared[: prices.size, : prices.size].reshape(prices.shape * 2),
        cov.premia,
        intercept,
        None if intercept is None else shared_se[-1],
    )


@jax.jit
def constant_price_test(
    result: Inference,
) -> tuple[Float[Array, " factor"], Float[Array, " factor"]]:
    """Wald statistics (17) that each row of Λ₁ is zero, and their χ² p-values."""
    slopes = result.parameters.prices[:, 1:]
    cov = jnp.einsum("kakb->kab", result.prices_cov)[:, 1:, 1:]
    statistic = jnp.sum(slopes * times(inverse(cov), slopes), axis=1)
    return statistic, gammaincc(slopes.shape[1] / 2, statistic / 2)
