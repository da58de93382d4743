"""Errors that need no true model: how the whole estimator moves with weights on the dates.

A date keeps its returns, its states and their lags together.
"""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.families.prices.maths.covariance import Covariances
from jaxdapm.families.prices.maths.estimators import (
    Estimator,
    Inference,
    Solution,
    checked,
    inference,
    premia,
    solve,
)
from jaxdapm.families.prices.maths.parameters import Convexity, Parameters
from jaxdapm.families.prices.maths.problem import Panel, summarise
from jaxdapm.kernels.random import variates

_BOOTSTRAP_NUMBERS = 2**22
"""A batch of resamples holds about this many weighted returns."""


def _reweighted(
    panel: Panel, estimator: Estimator, convexity: Convexity, weights: Float[Array, " date"]
) -> Solution:
    weights = weights / weights.mean()
    return solve(panel, summarise(panel, weights), estimator, convexity, weights)


def _shared(parameters: Parameters, intercept: Array | None) -> Float[Array, " shared"]:
    return parameters.shared if intercept is None else jnp.append(parameters.shared, intercept)


def influences(
    panel: Panel, estimator: Estimator, convexity: Convexity | None = None
) -> tuple[Solution, Float[Array, "date shared"]]:
    """The estimates, and the derivatives of the shared ones and any intercept by each weight."""
    known = checked(panel, estimator.method, "", convexity)

    def shared(weights: Array) -> tuple[Array, Solution]:
        solution = _reweighted(panel, estimator, known, weights)
        return _shared(solution.parameters, solution.intercept), solution

    values, pull, solution = jax.vjp(shared, jnp.ones_like(panel.factors[:, 0]), has_aux=True)
    # A row at a time: all at once would hold a copy of every asset's arrays for each.
    rows = jax.lax.map(lambda unit: pull(unit)[0], jnp.eye(len(values), dtype=values.dtype))
    return solution, rows.T


@functools.partial(jax.jit, static_argnames=("method", "resamples", "intercept"))
def bootstrap(
    key: PRNGKeyArray,
    panel: Panel,
    method: str = "fgls",
    *,
    resamples: int = 1000,
    convexity: Convexity | None = None,
    intercept: bool = False,
) -> Inference:
    """Estimates with errors from repeating every stage under random weights.

    That is valid because the errors are martingale differences. The weights are exponential, not
    counts, so that no resample loses the whole history of a short-lived asset.
    """
    estimator, known = Estimator(method, intercept), checked(panel, method, "", convexity)

    def resample(key: PRNGKeyArray) -> tuple[Parameters, Array | None]:
        weights = -jnp.log(variates.uniform(key, panel.returns.shape[:1], panel.returns.dtype))
        solution = _reweighted(panel, estimator, known, weights)
        return solution.parameters, solution.intercept

    batch = max(1, min(resamples, 50, _BOOTSTRAP_NUMBERS // panel.returns.size))
    # Whole batches, since a remainder would compile the estimator a second time.
    keys = jax.random.split(key, -(-resamples // batch) * batch)
    draws = jax.tree.map(lambda a: a[:resamples], jax.lax.map(resample, keys, batch_size=batch))
    solution = solve(panel, summarise(panel), estimator, known)
    return inference(solution.parameters, spread(*draws), solution.intercept)


def spread(draws: Parameters, intercepts: Array | None = None) -> Covariances:
    """The covariances of parameters that have draws on their leading axis."""

    def covariance(values: Array) -> Array:
        centred = values - values.mean(axis=0, keepdims=True)
        return jnp.einsum("d...a,d...b->...ab", centred, centred) / (len(values) - 1)

    shared, each = (jax.vmap(function)(draws, intercepts) for function in (_shared, premia))
    return Covariances(*map(covariance, (shared, draws.betas, each)))
