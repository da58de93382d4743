"""A small model with a proper prior, for simulation studies: two assets, one factor, 20 dates."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxdapm.families.sur.maths import simulate, sweep
from jaxdapm.families.sur.maths.problem import Data, Prior, Problem, Shared
from jaxdapm.inference.sampler import Named, Sampler
from jaxdapm.kernels.random import variates

_DATES = 20
_SCALE: Any = np.array([[6.0, 2.0], [2.0, 9.0]])
_ARRAYS: Any = np.eye(2), Shared(_SCALE / 6, _SCALE / 12), np.float64(6), _SCALE
_PRIOR = Prior(*_ARRAYS)


def simulate_sample(key: PRNGKeyArray, grid: Float[Array, " grid"] | None) -> tuple[Data, Named]:
    """Data from the prior, and the true unknowns. `grid` has the values of ν."""
    keys = jax.random.split(key, 3)
    regressors = variates.normal(keys[0], (_DATES, 2), jnp.float64).at[:, 0].set(1)
    parameters = simulate.from_prior(keys[1], _PRIOR, grid)
    return Data(simulate.returns(keys[2], parameters, regressors), regressors), _unknowns(
        parameters
    )


def build_sampler(given: tuple[Data, Array | None], warmup: Int[Array, ""]) -> Sampler:
    """The sampler for such data and a grid, which records the same unknowns."""
    sampler = sweep.build(Problem(given[0], jax.tree.map(jnp.asarray, _PRIOR), given[1]), warmup)
    return sampler._replace(record=lambda state: _unknowns(state.position))


def _unknowns(source: Any) -> Named:
    precision = source.whitener.T @ source.whitener
    named = {"coefficients": source.coefficients, "precision": precision[np.tril_indices(2)]}
    return named if source.nu is None else named | {"nu": source.nu}
