"""Bayes factors for H ξ[t] = q, as the posterior density at q over the prior density (E.15).

Given δ, τ and the variances, ξ[t] is normal, so each density is an average of normal densities.
The mean m is integrated out exactly. Given m, the density would be a spike whenever τ is small, and
would not exist for a constant coefficient.
"""

import math

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.families.betas.problem import Problem, observations
from jaxdapm.inference.chunk import compiled
from jaxdapm.kernels import linalg
from jaxdapm.kernels.autoregression import Parameters, Prior, Shrinkage
from jaxdapm.kernels.kalman import Dynamics
from jaxdapm.kernels.marginals import marginals

# A vague conjugate prior draws explosive states. Capped here, their densities are still nil.
_HUGE = 1e30


def _log_normal(
    gap: Float[Array, "row *batch"], covariance: Float[Array, "row row *batch"]
) -> Float[Array, "*batch"]:
    root = linalg.cholesky(covariance)
    distance = jnp.sum(linalg.solve_triangular(root, gap) ** 2, axis=0)
    return -0.5 * (len(gap) * math.log(2 * math.pi) + linalg.log_determinant(root) + distance)


def _with_levels(prior: Prior, parameters: Parameters, known_mean: bool = False) -> Dynamics:
    """The dynamics of ξ, or under the shrinkage prior of ξ − m stacked on the constant m.

    With `known_mean`, m keeps its drawn value for the states that revert to it.
    """
    if not isinstance(prior, Shrinkage):
        return prior.dynamics(parameters)
    zero = jnp.zeros_like(parameters.mean)
    known = prior.laws.reverting & known_mean
    start = jnp.where(known, parameters.mean, prior.center), jnp.where(known, 0, prior.mean_sd**2)
    parts = prior.dynamics(parameters._replace(mean=zero)), Dynamics(zero, zero + 1, zero, *start)
    return jax.tree.map(lambda *both: jnp.concatenate(both), *parts)


@compiled
def posterior_ordinates(
    problem: Problem,
    parameters: Parameters,
    log_noise: Float[Array, "draw date asset"],
    rows: Float[Array, "row coefficient"],
    value: Float[Array, " row"],
) -> Float[Array, "2 date asset"]:
    """The log of the filtered and of the smoothed density at `value`, averaged over the draws."""

    def one(draw: tuple[Parameters, Array]) -> Array:
        dynamics = _with_levels(problem.coefficients, draw[0])
        copies = (1, len(dynamics.persistence) // rows.shape[1])
        seen = observations(problem, draw[1])
        seen = seen._replace(loadings=jnp.tile(seen.loadings, copies))
        laws = marginals(dynamics, seen, jnp.tile(rows, copies))
        mean, covariance = (jnp.stack(both) for both in zip(*laws, strict=True))
        gap = jnp.moveaxis(mean, 2, 0) - value[:, None, None, None]
        return _log_normal(gap, jnp.moveaxis(covariance, (2, 3), (0, 1)))

    return logsumexp(jax.lax.map(one, (parameters, log_noise)), axis=0) - math.log(len(log_noise))


@compiled
def prior_ordinates(
    problem: Problem, parameters: Parameters, rows: Array, value: Array
) -> Float[Array, "date asset"]:
    """The log density at `value` before any returns (E.16), averaged over the draws given."""
    laws = jax.vmap(lambda draw: _with_levels(problem.coefficients, draw, True))(parameters)
    return _unconditional(laws, rows, value, len(problem.returns))


@compiled
def prior_ordinates_by_simulation(
    problem: Problem, keys: PRNGKeyArray, rows: Array, value: Array
) -> Float[Array, "date asset"]:
    """The same, averaged over draws from the prior, one for each key."""
    prior = problem.coefficients

    def law(key: PRNGKeyArray) -> Dynamics:
        free = jnp.clip(prior.draw(key), -_HUGE, _HUGE)
        return _with_levels(prior, prior.parameters(free.at[2].min(math.log(_HUGE))))

    return _unconditional(jax.vmap(law)(keys), rows, value, len(problem.returns))


def _unconditional(laws: Dynamics, rows: Array, value: Array, dates: int) -> Array:
    intercept, persistence, shock, *start = jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), laws)
    weights = jnp.tile(rows, (1, len(persistence) // rows.shape[1]))

    def step(moments: tuple[Array, Array], _: None) -> tuple:
        mean, variance = moments
        gap = jnp.tensordot(weights, mean, 1) - value[:, None, None]
        logs = _log_normal(gap, jnp.tensordot(weights[:, None] * weights[None], variance, 1))
        average = logsumexp(jnp.where(jnp.isnan(logs), -jnp.inf, logs), axis=0) - math.log(
            len(logs)
        )
        mean = jnp.clip(intercept + persistence * mean, -_HUGE, _HUGE)
        return (mean, jnp.minimum(persistence**2 * variance + shock, _HUGE**2)), average

    return jax.lax.scan(step, tuple(start), length=dates)[1]
