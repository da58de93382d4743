"""Bayes factors for H ξ[t] = q, as the posterior density at q over the prior density (E.15).

Given δ, τ and the variances, ξ[t] is normal, so each density is an average of normal densities.
The mean m is integrated out exactly. Given m, the density would be a spike whenever τ is small, and
would not exist for a constant coefficient.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy import stats
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.families.betas.maths.problem import Problem, observations
from jaxdapm.inference.runtime.compiling import compiled
from jaxdapm.kernels import linalg
from jaxdapm.kernels.autoregression import Conjugate, Parameters, Prior, Shrinkage
from jaxdapm.kernels.kalman import Dynamics
from jaxdapm.kernels.marginals import marginals
from jaxdapm.kernels.random import variates

# A vague conjugate prior draws explosive states. Capped here, their densities are still nil.
_HUGE = 1e30
_REACH = 1.2


class _Law(NamedTuple):
    """One draw's normal law of the states before any returns, and its importance weights."""

    dynamics: Dynamics
    log_weight: Float[Array, "coefficient asset"]
    intercept_variance: Float[Array, "coefficient asset"] | None = None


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

    def law(draw: Parameters) -> _Law:
        return _Law(_with_levels(problem.coefficients, draw, known_mean=True), 0 * draw.mean)

    return _unconditional(jax.vmap(law)(parameters), rows, value, len(problem.returns))


@compiled
def prior_ordinates_by_simulation(
    problem: Problem, keys: PRNGKeyArray, rows: Array, value: Array
) -> Float[Array, "date asset"]:
    """The same, averaged over the prior by one draw for each key."""
    prior = problem.coefficients

    def law(key: PRNGKeyArray) -> _Law:
        if isinstance(prior, Conjugate):
            return _conjugate_law(key, prior)
        draw = prior.parameters(prior.draw(key))
        return _Law(_with_levels(prior, draw), 0 * draw.mean)

    return _unconditional(jax.vmap(law)(keys), rows, value, len(problem.returns))


def _conjugate_law(key: PRNGKeyArray, prior: Conjugate) -> _Law:
    """A weighted draw of δ and τ, with the intercept integrated out.

    A vague prior almost never draws |δ| < 1, yet those values carry all the density at late dates.
    So half of the draws of δ are uniform around that range.
    """
    prior_key, uniform_key = jax.random.split(key)
    center, precision = prior.regression.mean, prior.regression.precision
    _, drawn, log_variance = prior.draw(prior_key)
    variance = jnp.exp(jnp.minimum(log_variance, math.log(_HUGE)))
    coin, place = variates.uniform(uniform_key, center.shape, center.dtype)
    persistence = jnp.where(coin < 0.5, jnp.clip(drawn, -_HUGE, _HUGE), _REACH * (2 * place - 1))
    density = stats.norm.pdf(persistence, center[1], jnp.sqrt(variance / precision[1, 1]))
    weight = jnp.where(abs(persistence) < _REACH, 2 * density / (density + 0.5 / _REACH), 2)
    reverting = prior.laws.reverting
    dynamics = Dynamics(
        center[0] * reverting,
        jnp.where(reverting, persistence, 1),
        variance * prior.laws.moving,
        prior.initial_mean,
        prior.initial_variance,
    )
    log_weight = jnp.where(reverting, jnp.log(weight), 0)
    return _Law(dynamics, log_weight, reverting * variance / precision[0, 0])


def _unconditional(laws: _Law, rows: Array, value: Array, dates: int) -> Array:
    dynamics, log_weight, intercept_variance = jax.tree.map(lambda a: a.swapaxes(0, 1), laws)
    intercept, persistence, shock, *start = dynamics
    # States are independent, so those that H leaves out need no weight.
    log_weight = jnp.sum(log_weight, axis=0, where=rows.any(axis=0)[:, None, None])
    rows = jnp.tile(rows, (1, len(persistence) // rows.shape[1]))

    def step(moments: tuple[Array, ...], _: None) -> tuple:
        mean, variance, intercepts = moments  # the last is Σ δʲ, the intercept's multiplier
        gap = jnp.tensordot(rows, mean, 1) - value[:, None, None]
        total = (
            variance
            if intercept_variance is None
            else variance + intercept_variance * intercepts**2
        )
        logs = log_weight + _log_normal(gap, jnp.tensordot(rows[:, None] * rows[None], total, 1))
        average = logsumexp(logs, axis=0, where=~jnp.isnan(logs)) - math.log(len(logs))
        mean, intercepts = (
            jnp.clip(new, -_HUGE, _HUGE)
            for new in (intercept + persistence * mean, 1 + persistence * intercepts)
        )
        return (mean, jnp.minimum(persistence**2 * variance + shock, _HUGE**2), intercepts), average

    return jax.lax.scan(step, (*start, jnp.zeros_like(shock)), length=dates)[1]
