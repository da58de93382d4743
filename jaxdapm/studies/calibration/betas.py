"""The conditional factor model: one asset, one factor, 40 dates."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxdapm.families.betas.inputs.priors import ShrinkagePrior
from jaxdapm.families.betas.maths import problem as parts
from jaxdapm.families.betas.maths import simulate, sweep
from jaxdapm.families.betas.maths.problem import Position, Problem
from jaxdapm.inference.sampler import Named
from jaxdapm.kernels.random import variates
from jaxdapm.studies import chains
from jaxdapm.studies.calibration import Samplers, ranked
from jaxdapm.studies.plan import bound
from jaxdapm.studies.ready.betas import by_state, pose

DATES = 40


def _pose(returns: Array, factors: Array) -> Problem:
    return pose(returns, factors, by_state(ShrinkagePrior(), 1), scaled=False)


def _unknowns(problem: Problem, position: Position) -> Named:
    kept = parts.record(problem, position)
    paths = parts.track(position)["paths"][..., 0]
    static = {name: kept[name][0] for name in ("mean", "persistence", "shock_sd")}
    return static | {"first_state": paths[0], "last_state": paths[-1]}


def _simulate(key: PRNGKeyArray) -> tuple[tuple[Array, Array], Named]:
    keys = jax.random.split(key, 3)
    factors = variates.normal(keys[0], (DATES, 1), jnp.float64)
    problem = _pose(jnp.zeros((DATES, 1)), factors)
    position = simulate.draw_position(keys[1], problem)
    returns = simulate.draw_returns(keys[2], problem, position)
    return (returns, factors), _unknowns(problem, position)


def _estimate(key: PRNGKeyArray, data: tuple[Array, Array], draws: int) -> dict[str, Any]:
    problem = _pose(*data)

    def record(state: Any) -> Named:
        return _unknowns(problem, state.position)

    schedule = chains.schedule(draws, warmup=300, thin=15)
    return ranked(chains.run_chain(key, sweep.build, problem, record, **schedule))


def samplers(draws: int) -> Samplers:
    """The default sweep, under the default prior with its scales fixed at one."""
    return {"gibbs": (bound(_simulate), bound(_estimate, draws=draws))}
