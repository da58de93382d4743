"""One asset's data and chain as pure functions, which a study can batch and compile."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.families.betas.inputs.priors import ShrinkagePrior
from jaxdapm.families.betas.inputs.specification import FLOOR
from jaxdapm.families.betas.maths import simulate, sweep
from jaxdapm.families.betas.maths.prediction.rolling import rolling_ols
from jaxdapm.families.betas.maths.problem import (
    Errors,
    Position,
    Problem,
    probe_dates,
    record,
    track,
)
from jaxdapm.inference.sampler import Builder, Named
from jaxdapm.kernels.autoregression import Laws, Shrinkage
from jaxdapm.kernels.random import variates

Chain = tuple[Builder, Problem, Callable[[Any], Named]]
"""The sampler, its data, and what to keep of each state."""


def by_state(prior: ShrinkagePrior, factors: int) -> dict[str, np.ndarray]:
    """Each of the prior's settings, over (state, 1)."""
    counts = [1, factors, 1]
    return {name: np.repeat(value, counts)[:, None] for name, value in vars(prior).items()}


def pose(
    returns: Float[Array, "date asset"],
    factors: Float[Array, "date factor"],
    settings: dict[str, Any],
    scaled: bool = True,
) -> Problem:
    """The problem that `ConditionalFactorModel` makes of complete data, as a traceable function.

    Unless `scaled`, the prior takes every deviation for one, and so does not depend on the data.
    """
    dates, loadings = len(returns), jnp.pad(factors, ((0, 0), (1, 0)), constant_values=1)
    estimate = jnp.linalg.solve(loadings.T @ loadings, loadings.T @ returns)
    variance = jnp.sum((returns - loadings @ estimate) ** 2, axis=0) / (dates - len(estimate))
    guess = jnp.vstack([estimate, jnp.log(variance)])
    center, level, variation = jnp.zeros_like(guess), jnp.ones_like(guess), jnp.ones_like(guess)
    if scaled:
        own, factor_sd = jnp.sqrt(variance), factors.std(axis=0, ddof=1)[:, None]
        center = center.at[-1].set(guess[-1])
        level = jnp.vstack([own, returns.std(axis=0, ddof=1)[None] / factor_sd, level[-1]])
        variation = jnp.vstack([own, own[None] / factor_sd, variation[-1]])
    arrays = (
        center,
        settings["level"] * level,
        jnp.broadcast_to(settings["persistence"] / (1 - settings["persistence"]), guess.shape),
        settings["variation"] * variation,
        jnp.full_like(guess, 2 / dates**0.5),
    )
    return Problem(
        returns,
        jnp.ones(returns.shape, bool),
        loadings,
        Shrinkage(Laws(("ar1",) * len(estimate)), *(each[:-1] for each in arrays)),
        Shrinkage(Laws(("ar1",)), *(each[-1:] for each in arrays)),
        Errors(student=False),
        FLOOR * variance,
        guess,
    )


def appendix_a(key: PRNGKeyArray) -> tuple[tuple[Array, Array], Float[Array, "date state"]]:
    """Returns and factors from the paper's design, and the true paths."""
    sample = simulate.appendix_a(key)
    return (sample.returns, sample.factors), sample.paths[..., 0]


def path_chain(returns: Array, factors: Array, settings: dict[str, Any]) -> Chain:
    """The joint sampler, keeping whole paths."""
    problem = pose(returns, factors, settings)
    return sweep.build, problem, lambda state: {"paths": track(state.position)["paths"][..., 0]}


def monitored(paths: Float[Array, "draw date state"]) -> tuple[Array, Array]:
    """What convergence is judged on: the paths at a few dates, and how much they move."""
    return paths[:, probe_dates(paths.shape[1])], paths.std(axis=1)


def roll(returns: Array, factors: Array, window: int) -> Float[Array, "date coefficient"]:
    """Rolling least squares."""
    loadings = jnp.pad(factors, ((0, 0), (1, 0)), constant_values=1)
    return rolling_ols(returns, jnp.ones(returns.shape, bool), loadings, window)[:, 0]


def _unscaled(returns: Array, factors: Array) -> Problem:
    return pose(returns, factors, by_state(ShrinkagePrior(), 1), scaled=False)


def _unknowns(problem: Problem, position: Position) -> Named:
    kept, paths = record(problem, position), track(position)["paths"][..., 0]
    static = {name: kept[name][0] for name in ("mean", "persistence", "shock_sd")}
    return static | {"first_state": paths[0], "last_state": paths[-1]}


def from_prior(key: PRNGKeyArray, dates: int) -> tuple[tuple[Array, Array], Named]:
    """Returns on one factor from the default prior with its scales at one, and the unknowns."""
    keys = jax.random.split(key, 3)
    factors = variates.normal(keys[0], (dates, 1), jnp.float64)
    problem = _unscaled(jnp.zeros((dates, 1)), factors)
    position = simulate.draw_position(keys[1], problem)
    returns = simulate.draw_returns(keys[2], problem, position)
    return (returns, factors), _unknowns(problem, position)


def calibration_chain(returns: Array, factors: Array) -> Chain:
    """The joint sampler under the prior of `from_prior`, keeping the same unknowns."""
    problem = _unscaled(returns, factors)
    return sweep.build, problem, lambda state: _unknowns(problem, state.position)
