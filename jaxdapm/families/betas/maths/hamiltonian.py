"""The same posterior by NUTS, as a check on the Gibbs sampler.

It shares no conditional with that sampler and needs no mixture. The Kalman filter integrates the
coefficient paths out, and the log variances are written in terms of their standard normal shocks.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxdapm.families.betas.maths import problem as parts
from jaxdapm.families.betas.maths import tails
from jaxdapm.families.betas.maths.problem import Position, Problem
from jaxdapm.inference.autoregression.latent import Process
from jaxdapm.inference.gibbs.nuts import nuts_block
from jaxdapm.inference.gibbs.sweep import exact, gibbs
from jaxdapm.inference.sampler import Sampler
from jaxdapm.kernels import kalman
from jaxdapm.kernels.random import variates


class Free(NamedTuple):
    """What NUTS moves. The last two are None under normal errors."""

    coefficients: Float[Array, "3 coefficient asset"]
    log_variance: Float[Array, "3 1 asset"]
    shocks: Float[Array, "date 1 asset"]
    tails: Float[Array, "1 asset"] | None
    log_weights: Float[Array, "date asset"] | None


class State(NamedTuple):
    """The free coordinates, and the coefficient paths last drawn given them."""

    free: Free
    coefficient_paths: Float[Array, "date coefficient asset"]


def _position(problem: Problem, state: State) -> Position:
    free, prior = state.free, problem.log_variance
    dynamics = prior.dynamics(prior.parameters(free.log_variance))
    h = kalman.accumulate(dynamics.persistence, kalman.prior_pushes(dynamics, free.shocks))
    student = None
    if free.tails is not None and free.log_weights is not None:
        # Scaled by about their prior deviation, which would otherwise make a funnel with ν.
        spread = jnp.sqrt(2 / tails.degrees(free.tails))
        student = tails.Tails(free.tails, jnp.exp(spread[None] * free.log_weights))
    coefficients = Process(free.coefficients, state.coefficient_paths)
    return Position(coefficients, Process(free.log_variance, h), student)


def _coefficient_model(
    problem: Problem, position: Position
) -> tuple[kalman.Dynamics, kalman.Observations]:
    prior = problem.coefficients
    dynamics = prior.dynamics(prior.parameters(position.coefficients.free))
    return dynamics, parts.observations(problem, parts.log_noise(position))


def log_posterior(problem: Problem, free: Free, state: State) -> Float[Array, ""]:
    """Up to a constant."""
    position = _position(problem, state._replace(free=free))
    dynamics, observations = _coefficient_model(problem, position)
    total = kalman.log_likelihood(dynamics, observations)
    total -= 0.5 * problem.floor * jnp.sum(1 / observations.noise_variance, axis=0)
    total += problem.coefficients.log_density(free.coefficients)
    total += problem.log_variance.log_density(free.log_variance)
    total -= 0.5 * jnp.sum(free.shocks**2, axis=(0, 1))
    if position.tails is not None:
        nu, weights = tails.degrees(position.tails.free), position.tails.weights
        shape, rate = nu / 2, (nu - 2) / 2
        constant = shape * jnp.log(rate) - gammaln(shape) - 0.5 * jnp.log(shape)
        total += len(weights) * constant + tails.log_prior(position.tails.free)
        total += shape * jnp.log(weights).sum(axis=0) - rate * weights.sum(axis=0)
    return total.sum()


def build(problem: Problem, warmup: Int[Array, ""]) -> Sampler:
    """The sampler, for the runner."""

    def start(key: PRNGKeyArray) -> State:
        start_key, shock_key = jax.random.split(key)
        coefficients, log_variance, student = parts.start(start_key, problem)
        shocks = 0.1 * variates.normal(shock_key, log_variance.path.shape, coefficients.path.dtype)
        extra = (None, None) if student is None else (student.free, jnp.log(student.weights))
        return State(Free(coefficients.free, log_variance.free, shocks, *extra), coefficients.path)

    def draw_paths(key: PRNGKeyArray, state: State) -> State:
        model = _coefficient_model(problem, _position(problem, state))
        return state._replace(coefficient_paths=kalman.draw_paths(key, *model))

    move = nuts_block(
        "nuts",
        partial(log_posterior, problem),
        get=lambda state: state.free,
        put=lambda state, free: state._replace(free=free),
        target_acceptance=0.9,
    )
    return gibbs(
        [move, exact("coefficients", draw_paths)],
        start,
        warmup,
        record=lambda state: parts.record(problem, _position(problem, state)),
        track=lambda state: parts.track(_position(problem, state)),
    )
