"""Errors that need no true model: how the whole estimator moves with weights on the dates.

A date keeps its returns, its states and their lags together.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.families.prices.maths import likelihood, regressions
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
from jaxdapm.families.prices.maths.problem import Panel, masked, regressors, summarise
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
) -> tuple[Solution, Float[Array, "date shared"], Float[Array, "factor date asset"] | None]:
    """The estimates, and the derivatives of the shared ones and any intercept by each weight.

    Last come those of the betas, for "lml" alone, whose betas are no regression.
    """
    known = checked(panel, estimator.method, "", convexity)

    def derivatives(of: Callable[[Solution], Any]) -> tuple[Solution, Array]:
        def chosen(weights: Array) -> tuple[Array, Solution]:
            solution = _reweighted(panel, estimator, known, weights)
            return of(solution), solution

        values, pull, solution = jax.vjp(chosen, jnp.ones_like(panel.factors[:, 0]), has_aux=True)
        # A row at a time: all at once would hold a copy of every asset's arrays for each.
        units = jnp.eye(len(values), dtype=values.dtype)
        return solution, jax.lax.map(lambda unit: pull(unit)[0], units)

    solution, rows = derivatives(lambda found: _shared(found.parameters, found.intercept))
    if solution.pilot is None:
        return solution, rows.T, None
    # The pilot's are taken apart, which spares them the way back through the step.
    on_common = jnp.concatenate([derivatives(lambda found: found.pilot)[1], rows])
    common = jnp.concatenate([solution.pilot, _shared(solution.parameters, solution.intercept)])
    return solution, rows.T, _on_scored_betas(panel, known, solution.parameters, common, on_common)


def _on_scored_betas(
    panel: Panel,
    convexity: Convexity,
    estimates: Parameters,
    common: Float[Array, " common"],
    on_common: Float[Array, "common date"],
) -> Float[Array, "factor date asset"]:
    """Each date's influence on LML's betas: through an asset's own sums, and through `common`.

    That is the shared parameters before and after the step, and any intercept. Under a false model
    the step does not vanish in large samples, so the influences of a maximum would not do.
    """
    moments, size = summarise(panel), len(estimates.shared)
    lags, assets = len(moments.lag_gram), len(moments.cross)

    def betas(gram: Array, cross: Array, squares: Array, common: Array) -> Array:
        start, end, rate = jnp.split(common, [size, 2 * size])
        prices, dynamics, cov = estimates.split(start)
        # û moves with the VAR, and the sums over x = (W, û) with it.
        turn = jnp.eye(len(cross), dtype=cross.dtype)
        turn = turn.at[lags:, :lags].set(moments.dynamics - dynamics)
        own = moments._replace(
            dynamics=dynamics,
            innovation_cov=cov,
            gram=(turn @ gram @ turn.T)[None],
            cross=(turn @ cross)[None],
            squares=squares[None],
        ).less(rate.sum())
        unrestricted = regressions.second_stage(own, convexity)[0]
        pilot = regressions.with_prices(own, unrestricted, prices, convexity)
        return likelihood.scoring_step(own, pilot, convexity, end - start).betas[0]

    grams = jnp.broadcast_to(moments.gram, (assets, *moments.gram.shape[1:]))
    slopes = jax.vmap(jax.jacrev(betas, (0, 1, 2, 3)), (0, 0, 0, None), 1)
    by_gram, by_cross, by_squares, by_common = slopes(grams, moments.cross, moments.squares, common)
    x, returns = regressors(panel, moments.dynamics), masked(panel, panel.returns)
    direct = jnp.einsum("tab,kiab->kti", x[:, :, None] * x[:, None], by_gram)
    direct += returns * (x @ by_cross.mT + returns * by_squares[:, None])
    return masked(panel, direct) + on_common.T @ by_common.mT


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
