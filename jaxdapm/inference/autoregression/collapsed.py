"""Metropolis steps on the persistence and variance of AR(1) states that do not fix their paths.

Given a path, δ and τ are all but known, so a sampler that conditions on it crawls when τ is small.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxdapm.inference.gibbs import metropolis
from jaxdapm.inference.gibbs.sweep import Clock
from jaxdapm.kernels import kalman, linalg, volatility
from jaxdapm.kernels.autoregression import Shrinkage
from jaxdapm.kernels.kalman import Observations
from jaxdapm.kernels.random import variates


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


class Trade(NamedTuple):
    """A proposal of `free` that also adds `shift` to the log variance of every date's noise."""

    free: Float[Array, "3 state series"]
    shift: Float[Array, " series"]
    threshold: Float[Array, " series"]


Trader = Callable[[PRNGKeyArray, Float[Array, "3 state series"]], Trade]
_START, _TRADE = -1, -2


def update_parameters(
    key: PRNGKeyArray,
    prior: Shrinkage,
    free: Float[Array, "3 state series"],
    observations: Observations,
    tuning: metropolis.Tuning,
    clock: Clock,
    rounds: int,
    trader: Trader | None = None,
) -> tuple[Float[Array, "3 state series"], Float[Array, " series"], metropolis.Tuning, Array]:
    """A trade, steps on each state's (δ, τ) in turn, then m; all with the paths integrated out.

    Returns `free`, the accepted shift, the tuning, and the share of the steps that moved.
    """
    values, loadings, noise = observations
    values = values - kalman.signal(loadings, prior.center[None])
    states, series = prior.center.shape
    turns = np.tile(np.flatnonzero(prior.laws.moving), rounds)
    steps, turns = len(turns), np.array([_START, *[_TRADE] * (trader is not None), *turns])
    keys = jax.random.split(key, len(turns) + 1)
    # The first turn's key is spare, and the trade starts from where that turn does.
    trade = None if trader is None else trader(keys[1], free)

    def take_turn(carry: tuple, turn: tuple) -> tuple[tuple, Array]:
        free, shift, current, tuning = carry
        state, turn_key = turn
        own: Any = jax.tree.map(lambda leaf: leaf[..., state, :], tuning)
        proposal = metropolis.propose(turn_key, free[1:, state], own, clock)
        # Starting only evaluates the current point, as a turn so that the filter compiles once.
        moves = state >= 0
        position = jnp.where(moves, free.at[1:, state].set(proposal.position), free)
        trial, scaled = Trade(position, shift, proposal.threshold), noise
        if trade is not None:
            trial = metropolis.choose(state == _TRADE, trade, trial)
            scaled = noise * jnp.exp(trial.shift)[None]
        proposed = collapse(prior, trial.free, Observations(values, loadings, scaled))
        gain = proposed.log_density - current.log_density
        accepted = (state == _START) | (gain > trial.threshold)
        free, shift, current = metropolis.choose(
            accepted, (trial.free, trial.shift, proposed), (free, shift, current)
        )
        learned = metropolis.adapt(own, free[1:, state], proposal.leap, accepted, clock)
        own = metropolis.choose(moves, learned, own)
        tuning = jax.tree.map(lambda leaf, new: leaf.at[..., state, :].set(new), tuning, own)
        return (free, shift, current, tuning), jnp.sum(accepted & moves)

    blank = Collapsed(*(jnp.zeros((states,) * rank + (series,), free.dtype) for rank in (0, 2, 1)))
    (free, shift, current, tuning), moved = jax.lax.scan(
        take_turn, (free, blank.log_density, blank, tuning), (turns, keys[1:])
    )
    normal = variates.normal(keys[0], (states, series), free.dtype)
    score = linalg.solve_triangular(current.root, current.whitened + normal, transpose=True)
    return free.at[0].set(score), shift, tuning, moved.sum() / max(steps * series, 1)


def carry_log_variance(
    key: PRNGKeyArray,
    prior: Shrinkage,
    free: Float[Array, "3 1 series"],
    path: Float[Array, "date series"],
    log_squares: Float[Array, "date series"],
    observed: Bool[Array, "date series"],
    anchor: Float[Array, "date series"],
    tuning: metropolis.Tuning,
    clock: Clock,
    rounds: int,
) -> tuple[Float[Array, "3 1 series"], Float[Array, "date series"], metropolis.Tuning, Array]:
    """Steps on a log variance's (δ, τ) that carry its path along, with no mixture component fixed.

    Let q(h | θ) be the Gaussian posterior under an expansion g of the likelihood f around `anchor`,
    and L(θ) its evidence. Hold the scores z of the path under q fixed while θ moves. In (θ, z) the
    posterior is p(θ) L(θ) N(z) f(h) / g(h), and f / g is nearly flat, so θ moves almost as if h had
    been integrated out. Any anchor leaves the posterior invariant; a good one makes steps long.
    """
    gaussian = volatility.expand(log_squares, anchor, observed)

    def take_turn(carry: tuple, turn: tuple) -> tuple[tuple, Array]:
        (free, path, current), scores, tuning = carry
        moves, turn_key = turn
        proposal = metropolis.propose(turn_key, free[1:], tuning, clock)
        # The first turn only evaluates the current point, so the filter compiles once.
        trial = jnp.where(moves, free.at[1:].set(proposal.position), free)
        form, evidence = volatility.backward_form(prior.dynamics(prior.parameters(trial)), gaussian)
        scores = jax.lax.cond(moves, lambda: scores, lambda: form.scores(path))
        moved = form.path(scores)
        expansion = -0.5 * jnp.sum((gaussian.values - moved) ** 2 / gaussian.noise_variance, axis=0)
        exact = volatility.mixture_log_likelihood(log_squares - moved, observed)
        proposed = prior.log_density(trial) + evidence + exact - expansion
        accepted = moves & (proposed - current > proposal.threshold[0])
        free, path = metropolis.choose(accepted, (trial, moved), (free, path))
        current = jnp.where(accepted | ~moves, proposed, current)
        learned = metropolis.adapt(tuning, free[1:], proposal.leap, accepted[None], clock)
        carry = (free, path, current), scores, metropolis.choose(moves, learned, tuning)
        return carry, jnp.sum(accepted)

    start = (free, path, jnp.zeros_like(path[0])), jnp.zeros_like(path), tuning
    turns = np.arange(rounds + 1) > 0, jax.random.split(key, rounds + 1)
    ((free, path, _), _, tuning), moved = jax.lax.scan(take_turn, start, turns)
    return free, path, tuning, moved.sum() / (rounds * path.shape[1])
