"""The conditional factor model as arrays: its data, its unknowns, and what a run keeps of them.

    y[i,t] = α[i,t] + β[i,t]′ F[t] + exp(h[i,t] / 2) ε[i,t]

Assets are independent given the factors, and lie on the last axis of every array.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxdapm.families.betas.maths import tails
from jaxdapm.inference.autoregression import latent
from jaxdapm.inference.autoregression.latent import Process
from jaxdapm.inference.sampler import Named
from jaxdapm.kernels.autoregression import Conjugate, Prior
from jaxdapm.kernels.kalman import Observations, signal

PROBES = 6
"""At this many dates the paths are kept at every draw, for diagnostics and forecasts."""


@jax.tree_util.register_static
@dataclass(frozen=True)
class Errors:
    """The law of ε."""

    student: bool


class Problem(NamedTuple):
    """All that fixes the posterior.

    Attributes:
        returns: zero where not `observed`.
        loadings: a constant, then the factors.
        floor: added to squared errors, so that a run of exact zeros cannot pull h to −∞.
        guess: least-squares values of the states, where the chains start.
    """

    returns: Float[Array, "date asset"]
    observed: Bool[Array, "date asset"]
    loadings: Float[Array, "date coefficient"]
    coefficients: Prior
    log_variance: Prior
    errors: Errors
    floor: Float[Array, " asset"]
    guess: Float[Array, "state asset"]


class Position(NamedTuple):
    """The unknowns. `tails` is None under normal errors."""

    coefficients: Process
    log_variance: Process
    tails: tails.Tails | None


def start(key: PRNGKeyArray, problem: Problem) -> Position:
    """Flat paths at the least-squares values, under parameters that differ by chain."""
    keys, dates = jax.random.split(key, 3), len(problem.returns)
    return Position(
        latent.start(keys[0], problem.coefficients, problem.guess[:-1], dates),
        latent.start(keys[1], problem.log_variance, problem.guess[-1:], dates),
        tails.start(keys[2], problem.returns) if problem.errors.student else None,
    )


def observations(problem: Problem, log_noise: Float[Array, "date asset"]) -> Observations:
    """The returns as observations of the coefficients, given the log variance of their noise."""
    noise = jnp.where(problem.observed, jnp.exp(log_noise), jnp.inf)
    return Observations(problem.returns, problem.loadings, noise)


def log_noise(position: Position) -> Float[Array, "date asset"]:
    """The log variance of each error given its Student weight."""
    h = position.log_variance.path[:, 0]
    return h if position.tails is None else h - jnp.log(position.tails.weights)


def squared_errors(problem: Problem, position: Position) -> Float[Array, "date asset"]:
    """(y − α − β′F)², plus the floor."""
    fitted = signal(problem.loadings, position.coefficients.path)
    return (problem.returns - fitted) ** 2 + problem.floor[None]


def probe_dates(dates: int) -> Int[np.ndarray, " probe"]:
    """Evenly spaced rows, from the first to the last."""
    return np.unique(np.linspace(0, dates - 1, PROBES).round().astype(int))


def track(position: Position) -> Named:
    """The paths over (date, state, asset), and the Student weights."""
    paths = jnp.concatenate([position.coefficients.path, position.log_variance.path], axis=1)
    return {"paths": paths} | (
        {} if position.tails is None else {"weights": position.tails.weights}
    )


def record(problem: Problem, position: Position) -> Named:
    """The static parameters over (asset, state), and the probes over (date, asset, state)."""
    rows = probe_dates(len(problem.returns))
    parts = []
    for prior, process in (
        (problem.coefficients, position.coefficients),
        (problem.log_variance, position.log_variance),
    ):
        parameters = prior.parameters(process.free)
        if isinstance(prior, Conjugate):  # it has no m for a state that does not revert
            first = jnp.where(prior.laws.reverting, parameters.mean, process.path[0])
            parameters = parameters._replace(mean=first)
        parts.append(parameters._asdict() | {"probes": process.path[rows]})
    kept = jax.tree.map(lambda *both: jnp.concatenate(both, axis=-2).swapaxes(-1, -2), *parts)
    kept["probes"] = kept["probes"].astype(jnp.float32)
    return kept | ({} if position.tails is None else {"nu": tails.degrees(position.tails.free)})
