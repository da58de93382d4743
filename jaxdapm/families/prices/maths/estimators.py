"""Every estimator and its standard errors, as pure functions that jit, vmap and grad."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaincc
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.errors import InputError, require_choice
from jaxdapm.families.prices.maths import canonical, likelihood, regressions
from jaxdapm.families.prices.maths import covariance as covariances
from jaxdapm.families.prices.maths.algebra import inverse, times
from jaxdapm.families.prices.maths.covariance import Covariances
from jaxdapm.families.prices.maths.parameters import Convexity, Parameters
from jaxdapm.families.prices.maths.problem import Moments, Panel, arrange, summarise
from jaxdapm.kernels.random import variates

__all__ = ["arrange", "estimate", "infer"]

METHODS = {
    "ols": "three-stage OLS",
    "fgls": "three-stage FGLS",
    "4ols": "four-stage OLS",
    "4fgls": "four-stage FGLS",
    "lml": "linearised maximum likelihood",
    "mle": "maximum likelihood",
}
AFFINE_ONLY = ("4ols", "4fgls", "mle")
ANALYTIC = ("multistage", "shanken", "robust")

_BOOTSTRAP_NUMBERS = 2**22
"""A batch of resamples holds about this many weighted returns."""


class Inference(NamedTuple):
    """Estimates with their standard errors. `premia` is B′Λ."""

    parameters: Parameters
    premia: Float[Array, "asset term"]
    prices_se: Float[Array, "factor term"]
    betas_se: Float[Array, "asset factor"]
    premia_se: Float[Array, "asset term"]
    dynamics_se: Float[Array, "factor lag"]
    prices_cov: Float[Array, "factor term factor term"]
    premia_cov: Float[Array, "asset term term"]


def require_supported(method: str, covariance: str, exponential: bool, balanced: bool) -> None:
    """Refuse a combination for which there is no estimator."""
    require_choice("method", method, METHODS)
    if exponential and method in AFFINE_ONLY:
        raise InputError(
            f'method="{method}" needs the affine kernel, since the convexity term is quadratic in '
            'the betas. Use method="lml", which is efficient for both kernels.'
        )
    if not balanced and method == "mle":
        raise InputError('method="mle" needs every return at every date. Use method="lml".')
    if not balanced and covariance == "shanken":
        raise InputError(
            'covariance="shanken" needs every return at every date. Use covariance="robust".'
        )


def _solve(
    panel: Panel, moments: Moments, method: str, convexity: Convexity, weights: Array | None = None
) -> tuple[Parameters, Float[Array, "asset factor"]]:
    """The estimates, and the Γ B′ of their cross-sectional regression."""
    if method == "mle":
        scaled = panel.returns if weights is None else weights[:, None] * panel.returns
        return canonical.maximum_likelihood(moments, scaled.T @ panel.returns)
    feasible = method.endswith("fgls")
    parameters = regressions.three_stage(moments, convexity, feasible)
    if method == "lml":
        parameters = likelihood.scoring_step(moments, parameters, convexity)
    elif method in AFFINE_ONLY:
        parameters = regressions.fourth_stage(moments, parameters)
    return parameters, regressions.weighted_betas(moments, parameters, feasible)


def _checked(panel: Panel, method: str, covariance: str, convexity: Convexity | None) -> Convexity:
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
    return _solve(panel, summarise(panel), method, _checked(panel, method, "", convexity))[0]


@functools.partial(jax.jit, static_argnames=("method", "covariance"))
def infer(
    panel: Panel,
    method: str = "fgls",
    *,
    covariance: str = "multistage",
    convexity: Convexity | None = None,
) -> Inference:
    """Estimates with asymptotic errors: "multistage", "shanken" or "robust"."""
    require_choice("covariance", covariance, ANALYTIC)
    convexity = _checked(panel, method, covariance, convexity)
    moments = summarise(panel)
    parameters, weighted = _solve(panel, moments, method, convexity)
    if method == "lml":
        expansion = likelihood.expand(moments, parameters, convexity)
    else:
        fourth = method in AFFINE_ONLY
        expansion = regressions.expand(moments, parameters, convexity, weighted, fourth)
    unrestricted = regressions.time_series(moments)
    if covariance == "robust":
        noise = covariances.robust(panel, moments, expansion, unrestricted)
    elif covariance == "shanken" or method == "mle":  # whose own model leaves Σₑ free
        noise = covariances.correlated(panel, moments, parameters, expansion, unrestricted)
    else:
        noise = covariances.independent(moments, parameters, expansion)
    return inference(parameters, covariances.propagate(parameters, expansion, noise))


@functools.partial(jax.jit, static_argnames=("method", "resamples"))
def bootstrap(
    key: PRNGKeyArray,
    panel: Panel,
    method: str = "fgls",
    *,
    resamples: int = 1000,
    convexity: Convexity | None = None,
) -> Inference:
    """Estimates with errors from repeating every stage under random weights on the dates.

    A date keeps its returns, its states and their lags together, which is valid because the errors
    are martingale differences. The weights are exponential, not counts, so that no resample loses
    the whole history of a short-lived asset.
    """
    convexity = _checked(panel, method, "", convexity)

    def resample(key: PRNGKeyArray) -> Parameters:
        weights = -jnp.log(variates.uniform(key, panel.returns.shape[:1], panel.returns.dtype))
        weights /= weights.mean()
        return _solve(panel, summarise(panel, weights), method, convexity, weights)[0]

    batch = max(1, min(resamples, 50, _BOOTSTRAP_NUMBERS // panel.returns.size))
    # Whole batches, since a remainder would compile the estimator a second time.
    keys = jax.random.split(key, -(-resamples // batch) * batch)
    draws = jax.tree.map(lambda a: a[:resamples], jax.lax.map(resample, keys, batch_size=batch))
    return inference(_solve(panel, summarise(panel), method, convexity)[0], spread(draws))


def spread(draws: Parameters) -> Covariances:
    """The covariances of parameters that have draws on their leading axis."""

    def covariance(values: Array) -> Array:
        centred = values - values.mean(axis=0, keepdims=True)
        return jnp.einsum("d...a,d...b->...ab", centred, centred) / (len(values) - 1)

    shared = jax.vmap(lambda draw: draw.shared)(draws)
    return Covariances(*map(covariance, (shared, draws.betas, draws.betas @ draws.prices)))


def inference(parameters: Parameters, cov: Covariances) -> Inference:
    """`parameters` with the standard errors that `cov` gives them."""
    prices, dynamics = parameters.prices, parameters.dynamics
    shared_se, betas_se, premia_se = (jnp.sqrt(jnp.diagonal(c, axis1=-2, axis2=-1)) for c in cov)
    return Inference(
        parameters,
        parameters.betas @ prices,
        shared_se[: prices.size].reshape(prices.shape),
        betas_se,
        premia_se,
        shared_se[prices.size :][: dynamics.size].reshape(dynamics.shape),
        cov.shared[: prices.size, : prices.size].reshape(prices.shape * 2),
        cov.premia,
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
