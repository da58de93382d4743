"""The SUR factor model: two assets, one factor, 20 dates."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxdapm.families.sur.maths import simulate, sweep
from jaxdapm.families.sur.maths.problem import Data, Prior, Problem, Shared
from jaxdapm.inference.sampler import Named
from jaxdapm.kernels.random import variates
from jaxdapm.studies import chains
from jaxdapm.studies.calibration import Samplers, ranked
from jaxdapm.studies.plan import bound

DATES = 20


def _unknowns(source: Any) -> Named:
    precision = source.whitener.T @ source.whitener
    named = {"coefficients": source.coefficients, "precision": precision[np.tril_indices(2)]}
    return named if source.nu is None else named | {"nu": source.nu}


def _simulate(key: PRNGKeyArray, prior: Prior, grid: Array | None) -> tuple[Data, Named]:
    keys = jax.random.split(key, 3)
    regressors = variates.normal(keys[0], (DATES, 2), jnp.float64).at[:, 0].set(1)
    parameters = simulate.from_prior(keys[1], prior, grid)
    returns = simulate.returns(keys[2], parameters, regressors)
    return Data(returns, regressors), _unknowns(parameters)


def _estimate(
    key: PRNGKeyArray, data: Data, prior: Prior, grid: Array | None, draws: int
) -> dict[str, Any]:
    def record(state: Any) -> Named:
        return _unknowns(state.position)

    schedule = chains.schedule(draws, warmup=50, thin=4)
    return ranked(
        chains.run_chain(key, sweep.build, Problem(data, prior, grid), record, **schedule)
    )


def samplers(draws: int) -> Samplers:
    """Normal errors, and Student errors with ν learned."""
    scale: Any = np.array([[6.0, 2.0], [2.0, 9.0]])
    arrays: Any = np.eye(2), Shared(scale / 6, scale / 12), np.float64(6), scale
    grids = {"normal": None, "student": np.array([3.0, 5.0, 10.0, 30.0])}
    given = {name: {"prior": Prior(*arrays), "grid": grid} for name, grid in grids.items()}
    return {n: (bound(_simulate, a), bound(_estimate, a, draws=draws)) for n, a in given.items()}
