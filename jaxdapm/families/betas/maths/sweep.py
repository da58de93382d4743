"""The Gibbs sampler of the conditional factor model."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Int, PRNGKeyArray

from jaxdapm.families.betas.maths import problem as parts
from jaxdapm.families.betas.maths import tails, trade
from jaxdapm.families.betas.maths.problem import Position, Problem
from jaxdapm.inference.autoregression import latent
from jaxdapm.inference.gibbs import metropolis
from jaxdapm.inference.gibbs.sweep import Block, Clock, gibbs
from jaxdapm.inference.sampler import Named, Sampler
from jaxdapm.kernels.autoregression import Shrinkage

Outcome = tuple[Position, Any, Named]


def coefficients(
    problem: Problem, key: PRNGKeyArray, position: Position, tuning: Any, clock: Clock
) -> Outcome:
    """α, β and their parameters, given the variance of each error (B.1 and B.2)."""
    observations = parts.observations(problem, parts.log_noise(position))
    process, tuning, info = latent.update(
        key, problem.coefficients, position.coefficients, observations, tuning, clock
    )
    return position._replace(coefficients=process), tuning, info


def coefficients_with_trade(
    problem: Problem, key: PRNGKeyArray, position: Position, tuning: Any, clock: Clock
) -> Outcome:
    """The same, after a step that trades variance between α and the errors."""
    prior, law = problem.coefficients, problem.log_variance
    assert isinstance(prior, Shrinkage) and isinstance(law, Shrinkage)
    observations = parts.observations(problem, parts.log_noise(position))
    free, path = position.log_variance
    noise = 1 / jnp.mean(1 / observations.noise_variance, axis=0, where=problem.observed)
    trader = partial(trade.propose, prior, law, free[0, 0], noise, clock)
    process, tuning, info, shift = latent.update_collapsed(
        key, prior, position.coefficients, observations, tuning, clock, trader=trader
    )
    shifted = latent.Process(free.at[0, 0].add(shift / law.mean_sd[0]), path + shift[None, None])
    return position._replace(coefficients=process, log_variance=shifted), tuning, info


def student_tails(
    problem: Problem, key: PRNGKeyArray, position: Position, tuning: Any, clock: Clock
) -> Outcome:
    """ν and the weights, given the standardised errors."""
    assert position.tails is not None
    squares = parts.squared_errors(problem, position) * jnp.exp(-position.log_variance.path[:, 0])
    new, tuning, moved = tails.update(key, position.tails, squares, problem.observed, tuning, clock)
    return position._replace(tails=new), tuning, {"acceptance": moved.mean()}


def log_variance(
    problem: Problem, key: PRNGKeyArray, position: Position, tuning: Any, clock: Clock
) -> Outcome:
    """h and its parameters, given the errors (B.3)."""
    squares = parts.squared_errors(problem, position)
    if position.tails is not None:
        squares = squares * position.tails.weights
    process, tuning, info = latent.update_log_variance(
        key, problem.log_variance, position.log_variance, squares, problem.observed, tuning, clock
    )
    return position._replace(log_variance=process), tuning, info


def blocks(problem: Problem) -> list[Block]:
    """The conditionals, in order."""
    prior = problem.coefficients
    trades = isinstance(prior, Shrinkage) and prior.laws.reverting[0, 0]
    first = coefficients_with_trade if trades else coefficients
    steps: list[tuple[str, Callable, Callable]] = [
        ("coefficients", first, lambda at: latent.init_tuning(at.coefficients)),
        ("log_variance", log_variance, lambda at: latent.init_tuning(at.log_variance)),
    ]
    if problem.errors.student:
        steps.insert(1, ("student_tails", student_tails, lambda at: metropolis.init(at.tails.free)))
    return [Block(name, partial(step, problem), init) for name, step, init in steps]


def build(problem: Problem, warmup: Int[Array, ""]) -> Sampler:
    """The sampler, for the runner."""
    start = partial(parts.start, problem=problem)
    return gibbs(blocks(problem), start, warmup, partial(parts.record, problem), parts.track)
