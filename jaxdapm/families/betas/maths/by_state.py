"""The default Gibbs sampler: alpha and each beta in turn, given the paths of the others.

It has the posterior of `sweep`, whose joint filter it replaces under the shrinkage prior.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Int, PRNGKeyArray

from jaxdapm.families.betas.maths import problem as parts
from jaxdapm.families.betas.maths import sweep, trade
from jaxdapm.families.betas.maths.problem import Position, Problem
from jaxdapm.families.betas.maths.sweep import Outcome
from jaxdapm.inference.autoregression import in_turn
from jaxdapm.inference.gibbs.sweep import Block, Clock, gibbs
from jaxdapm.inference.sampler import Sampler
from jaxdapm.kernels.autoregression import Shrinkage
from jaxdapm.kernels.kalman import signal
from jaxdapm.kernels.logarithm import exp
from jaxdapm.kernels.staging import staged


def coefficients(
    problem: Problem,
    dtype: DTypeLike,
    key: PRNGKeyArray,
    position: Position,
    tuning: Any,
    clock: Clock,
) -> Outcome:
    """A trade between α and the errors; then α, β and their parameters (B.1 and B.2)."""
    prior, law = problem.coefficients, problem.log_variance
    assert isinstance(prior, Shrinkage) and isinstance(law, Shrinkage)
    trade_key, key = jax.random.split(key)
    process, volatility, tails = position
    errors = staged(problem.returns - signal(problem.loadings, process.path))
    weights = jnp.where(
        problem.observed, jnp.ones_like(errors) if tails is None else tails.weights, 0
    ).astype(dtype)
    if prior.laws.reverting[0, 0]:
        process, volatility = trade.keep_innovation(
            trade_key, prior, process, law, volatility, errors, weights, tuning.proposals, clock
        )
    weights = staged(weights * exp(-volatility.path[:, 0].astype(dtype)))
    process, proposals, moved = in_turn.update(
        key, prior, process, errors, problem.loadings, weights, tuning.proposals, clock
    )
    tuning = tuning._replace(proposals=proposals)
    return Position(process, volatility, tails), tuning, {"acceptance": moved}


def log_variance(
    problem: Problem,
    dtype: DTypeLike,
    key: PRNGKeyArray,
    position: Position,
    tuning: Any,
    clock: Clock,
) -> Outcome:
    """h and its parameters, given the errors (B.3)."""
    prior = problem.log_variance
    assert isinstance(prior, Shrinkage)
    squares = parts.squared_errors(problem, position)
    squares = squares if position.tails is None else squares * position.tails.weights
    process, tuning, moved = in_turn.update_log_variance(
        key, prior, position.log_variance, squares.astype(dtype), problem.observed, tuning, clock
    )
    return position._replace(log_variance=process), tuning, {"acceptance": moved}


def blocks(problem: Problem, dtype: DTypeLike = float) -> list[Block]:
    """Those of `sweep`, with the two above in place of their namesakes."""
    own: dict[str, Callable] = {"coefficients": coefficients}
    own |= {"log_variance": log_variance} if problem.log_variance.laws.moving.any() else {}
    return [
        block._replace(step=partial(own[block.name], problem, dtype))
        if block.name in own
        else block
        for block in sweep.blocks(problem)
    ]


def build(problem: Problem, warmup: Int[Array, ""], dtype: DTypeLike = float) -> Sampler:
    """The sampler, for the runner. Its passes over the dates are in `dtype`."""
    start = partial(parts.start, problem=problem)
    return gibbs(blocks(problem, dtype), start, warmup, partial(parts.record, problem), parts.track)


def build_single(problem: Problem, warmup: Int[Array, ""]) -> Sampler:
    """`build` in single precision."""
    return build(problem, warmup, jnp.float32)
