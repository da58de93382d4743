"""Gibbs updates for AR(1) states and their parameters: drifting coefficients, and log variances."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxdapm.inference import metropolis
from jaxdapm.inference.gibbs import Clock
from jaxdapm.inference.sampler import Named
from jaxdapm.kernels import kalman, linalg, variates, volatility
from jaxdapm.kernels.autoregression import Conjugate, Prior, Shrinkage
from jaxdapm.kernels.kalman import Observations


class Process(NamedTuple):
    """The prior's unconstrained coordinates for each state, and the states' paths."""

    free: Float[Array, "3 state series"]
    path: Float[Array, "date state series"]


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


def init_tuning(process: Process) -> metropolis.Tuning:
    """The first tuning for `update`."""
    return metropolis.init(process.free[1:])


def update(
    key: PRNGKeyArray,
    prior: Prior,
    process: Process,
    observations: Observations,
    tuning: metropolis.Tuning,
    clock: Clock,
    rounds: int = 1,
) -> tuple[Process, metropolis.Tuning, Named]:
    """Update the parameters and the paths, given linear Gaussian observations of the states."""
    parameter_key, path_key = jax.random.split(key)
    if isinstance(prior, Conjugate):  # the paper's steps: the path, then the parameters given it
        dynamics = prior.dynamics(prior.parameters(process.free))
        path = kalman.draw_paths(path_key, dynamics, observations)
        return Process(prior.draw_given_path(parameter_key, path), path), tuning, {}
    free, tuning, acceptance = _collapsed_update(
        parameter_key, prior, process.free, observations, tuning, clock, rounds
    )
    path = kalman.draw_paths(path_key, prior.dynamics(prior.parameters(free)), observations)
    return Process(free, path), tuning, {"acceptance": acceptance}


def update_log_variance(
    key: PRNGKeyArray,
    prior: Prior,
    process: Process,
    squares: Float[Array, "date series"],
    observed: Bool[Array, "date series"],
    tuning: metropolis.Tuning,
    clock: Clock,
) -> tuple[Process, metropolis.Tuning, Named]:
    """Update one log variance a series, given its squared errors.

    The mixture's components are drawn here and forgotten afterwards, so they always come after the
    errors and just before the path, as Del Negro and Primiceri (2015) require.
    """
    if not prior.laws.moving.any():
        return _update_constant(key, prior, process, squares, observed), tuning, {}
    component_key, update_key = jax.random.split(key)
    observations = volatility.linearise(component_key, squares, process.path[:, 0], observed)
    return update(update_key, prior, process, observations, tuning, clock, rounds=2)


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


class Collapsed(NamedTuple):
    """The posterior of δ and τ with m and the paths integrated out, and m's law given them.

    The normal score of m has precision `root` `root`′ and mean `root`⁻ᵀ `whitened`.
    """

    log_density: Float[Array, " series"]
    root: Float[Array, "state state series"]
    whitened: Float[Array, "state series"]


def collapse(
    prior: Shrinkage, free: Float[Array, "3 state series"], centered: Observations
) -> Collapsed:
    """Integrate m out of the Kalman likelihood of y − x′ `prior.center`. `free[0]` is not used."""
    dynamics = prior.dynamics(prior.parameters(free))
    products, normaliser = kalman.level_products(dynamics, centered)
    scale = prior.mean_sd
    precision = scale[:, None] * products[1:, 1:] * scale[None]
    root = linalg.cholesky(precision + kalman.diagonal(jnp.ones_like(scale)))
    whitened = linalg.solve_triangular(root, scale * products[0, 1:])
    misfit = products[0, 0] - jnp.sum(whitened**2, axis=0)
    log_likelihood = -0.5 * (normaliser + misfit + linalg.log_determinant(root))
    return Collapsed(log_likelihood + prior.log_density(free.at[0].set(0)), root, whitened)


def _collapsed_update(
    key: PRNGKeyArray,
    prior: Shrinkage,
    free: Float[Array, "3 state series"],
    observations: Observations,
    tuning: metropolis.Tuning,
    clock: Clock,
    rounds: int,
) -> tuple[Float[Array, "3 state series"], metropolis.Tuning, Float[Array, ""]]:
    """Metropolis steps on each state's (δ, τ) in turn, then m from its normal conditional.

    Given a path, δ and τ are all but fixed, so steps that condition on it crawl when τ is small.
    These use the likelihood with the paths integrated out.
    """
    values, loadings, noise = observations
    fitted = jnp.sum(loadings[:, :, None] * prior.center[None], axis=1)
    centered = Observations(values - fitted, loadings, noise)
    states, series = prior.center.shape

    def take_turn(carry: tuple, turn: tuple[Array, Array]) -> tuple[tuple, Array]:
        free, current, tuning = carry
        state, turn_key = turn
        own: Any = jax.tree.map(lambda leaf: leaf[..., state, :], tuning)
        proposal = metropolis.propose(turn_key, free[1:, state], own, clock)
        # The turn of state −1 only evaluates the current point, so the filter compiles once.
        moves = state >= 0
        trial = jnp.where(moves, free.at[1:, state].set(proposal.position), free)
        proposed = collapse(prior, trial, centered)
        accepted = ~moves | (proposed.log_density - current.log_density > proposal.threshold)
        free, current = metropolis.choose(accepted, (trial, proposed), (free, current))
        learned = metropolis.adapt(own, free[1:, state], proposal.leap, accepted, clock)
        own = metropolis.choose(moves, learned, own)
        tuning = jax.tree.map(lambda leaf, new: leaf.at[..., state, :].set(new), tuning, own)
        return (free, current, tuning), jnp.sum(accepted & moves)

    turns = np.array([-1, *np.tile(np.flatnonzero(prior.laws.moving), rounds)])
    keys = jax.random.split(key, len(turns) + 1)
    blank = Collapsed(*(jnp.zeros((states,) * rank + (series,), free.dtype) for rank in (0, 2, 1)))
    (free, current, tuning), moved = jax.lax.scan(
        take_turn, (free, blank, tuning), (turns, keys[1:])
    )
    normal = variates.normal(keys[0], (states, series), free.dtype)
    score = linalg.solve_triangular(current.root, current.whitened + normal, transpose=True)
    return free.at[0].set(score), tuning, moved.sum() / max((len(turns) - 1) * series, 1)
