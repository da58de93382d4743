"""Metropolis-Hastings with an estimated likelihood (Andrieu, Doucet and Holenstein 2010).

The chain keeps the estimate made when its point was accepted. If the likelihood's estimate is
unbiased, the chain then has the exact posterior however noisy that estimate is.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.inference.gibbs import metropolis
from jaxdapm.inference.gibbs.sweep import Block, Clock

_FIRST_SCALE = 0.1


class Estimated(NamedTuple):
    """A point, the estimate of its log density, and the latent states drawn with that estimate."""

    free: Any
    log_density: Float[Array, ""]
    latent: Any


def block(name: str, estimate: Callable[[PRNGKeyArray, Any], Estimated]) -> Block:
    """The step on an `Estimated` position, given `estimate(key, free)`."""

    def init(position: Estimated) -> metropolis.Tuning:
        return metropolis.init(ravel_pytree(position.free)[0], _FIRST_SCALE)

    def step(key: PRNGKeyArray, old: Estimated, tuning: metropolis.Tuning, clock: Clock) -> tuple:
        move_key, estimate_key = jax.random.split(key)
        flat, unravel = ravel_pytree(old.free)
        proposal = metropolis.propose(move_key, flat, tuning, clock)
        trial = estimate(estimate_key, unravel(proposal.position))
        accepted = trial.log_density - old.log_density > proposal.threshold
        new = metropolis.choose(accepted, trial, old)
        # Noise alone can hold the acceptance rate under its target, and the walk would then shrink
        # to nothing. It keeps its first length in units of the learned covariance.
        learned = metropolis.adapt(
            tuning, ravel_pytree(new.free)[0], proposal.leap, accepted, clock
        )
        return new, learned._replace(log_step=tuning.log_step), {"acceptance": 1.0 * accepted}

    return Block(name, step, init)
