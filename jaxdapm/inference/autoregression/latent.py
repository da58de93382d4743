"""Gibbs updates for AR(1) states and their parameters: drifting coefficients, and log variances."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxdapm.inference.autoregression import collapsed
from jaxdapm.inference.gibbs import metropolis
from jaxdapm.inference.gibbs.sweep import Clock
from jaxdapm.inference.sampler import Named
from jaxdapm.kernels import kalman, volatility
from jaxdapm.kernels.autoregression import Conjugate, Prior, Shrinkage
from jaxdapm.kernels.kalman import Observations
from jaxdapm.kernels.logarithm import log
from jaxdapm.kernels.random import variates
from jaxdapm.kernels.staging import pinned

VOLATILITY_ROUNDS = 2


class Process(NamedTuple):
    """The prior's unconstrained coordinates for each state, and the states' paths."""

    free: Float[Array, "3 state series"]
    path: Float[Array, "date state series"]


class Tuning(NamedTuple):
    """Learned in warm-up: proposals for (δ, τ), and for a log variance its mean path."""

    proposals: metropolis.Tuning
    anchor: Float[Array, "date series"]


def start(
    key: PRNGKeyArray, prior: Prior, level: Float[Array, "state series"], dates: int
) -> Process:
    """Dispersed parameters, and paths that lie flat at `level`."""
    return Process(prior.start(key, level), jnp.tile(level[None], (dates, 1, 1)))


def draw_prior(key: PRNGKeyArray, prior: Prior, dates: int) -> Process:
    """Parameters and paths from the prior."""
    parameter_key, path_key = jax.random.split(key)
    free = prior.draw(parameter_key)
    dynamics = prior.dynamics(prior.parameters(free))
    shocks = variates.normal(path_key, (dates, *free.shape[1:]), free.dtype)
    pushes = kalman.prior_pushes(dynamics, shocks)
    return Process(free, kalman.accumulate(dynamics.persistence, pushes))


def init_tuning(process: Process) -> Tuning:
    """The first tuning for `update` or `update_log_variance`."""
    return Tuning(metropolis.init(process.free[1:]), process.path[:, 0])


def update(
    key: PRNGKeyArray,
    prior: Prior,
    process: Process,
    observations: Observations,
    tuning: Tuning,
    clock: Clock,
    rounds: int = 1,
) -> tuple[Process, Tuning, Named]:
    """Update the parameters and the paths, given linear Gaussian observations of the states.

    Under the shrinkage prior each state's (δ, τ) gets `rounds` Metropolis steps.
    """
    if isinstance(prior, Conjugate):  # the paper's steps: the path, then the parameters given it
        parameter_key, path_key = jax.random.split(key)
        dynamics = prior.dynamics(prior.parameters(process.free))
        path = kalman.draw_paths(path_key, dynamics, observations)
        return Process(prior.draw_given_path(parameter_key, path), path), tuning, {}
    return update_collapsed(key, prior, process, observations, tuning, clock, rounds)[:3]


def update_collapsed(
    key: PRNGKeyArray,
    prior: Shrinkage,
    process: Process,
    observations: Observations,
    tuning: Tuning,
    clock: Clock,
    rounds: int = 1,
    trader: collapsed.Trader | None = None,
) -> tuple[Process, Tuning, Named, Float[Array, " series"]]:
    """`update` under the shrinkage prior, and what a `trader` added to the noise's log variance."""
    parameter_key, path_key = jax.random.split(key)
    free, shift, proposals, acceptance = collapsed.update_parameters(
        parameter_key, prior, process.free, observations, tuning.proposals, clock, rounds, trader
    )
    if trader is not None:
        noise = observations.noise_variance * jnp.exp(shift)[None]
        observations = observations._replace(noise_variance=noise)
    path = kalman.draw_paths(path_key, prior.dynamics(prior.parameters(free)), observations)
    tuning = tuning._replace(proposals=proposals)
    return Process(free, path), tuning, {"acceptance": acceptance}, shift


def update_log_variance(
    key: PRNGKeyArray,
    prior: Prior,
    process: Process,
    squares: Float[Array, "date series"],
    observed: Bool[Array, "date series"],
    tuning: Tuning,
    clock: Clock,
) -> tuple[Process, Tuning, Named]:
    """Update one log variance a series, given its squared errors.

    The mixture's components are drawn here and forgotten afterwards, so they always come after the
    errors and just before the path, as Del Negro and Primiceri (2015) require.
    """
    if not prior.laws.moving.any():
        return _update_constant(key, prior, process, squares, observed), tuning, {}
    component_key, path_key, carry_key = jax.random.split(key, 3)
    log_squares = pinned(log(pinned(jnp.where(observed, squares, 1))))
    observations = volatility.linearise(component_key, log_squares, process.path[:, 0], observed)
    process, _, _ = update(path_key, prior, process, observations, tuning, clock, rounds=0)
    if isinstance(prior, Conjugate):
        return process, tuning, {}
    free, path, proposals, acceptance = collapsed.carry_log_variance(
        carry_key,
        prior,
        process.free,
        process.path[:, 0],
        log_squares,
        observed,
        tuning.anchor,
        tuning.proposals,
        clock,
        VOLATILITY_ROUNDS,
    )
    gain = (clock.adapting * 3 / (clock.step + 3)).astype(path.dtype)
    tuning = Tuning(proposals, tuning.anchor + gain * (path - tuning.anchor))
    return Process(free, path[:, None]), tuning, {"acceptance": acceptance}


def _update_constant(
    key: PRNGKeyArray, prior: Prior, process: Process, squares: Array, observed: Array
) -> Process:
    if isinstance(prior, Conjugate):
        center, variance = prior.initial_mean[0], prior.initial_variance[0]
    else:
        center, variance = prior.center[0], prior.mean_sd[0] ** 2
    total, count = jnp.sum(squares, axis=0, where=observed), observed.sum(0, dtype=squares.dtype)
    level = volatility.update_constant(key, process.path[0, 0], total, count, center, variance)
    free = process.free.at[0, 0].set((level - center) / jnp.sqrt(variance))
    return Process(free, jnp.broadcast_to(level, process.path.shape))
