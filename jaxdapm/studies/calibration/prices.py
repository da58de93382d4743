"""The risk-price model with the exponential kernel: three assets, one state, 60 dates."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxdapm.families.prices.maths import posterior
from jaxdapm.families.prices.maths import prior as priors
from jaxdapm.families.prices.maths.problem import arrange
from jaxdapm.families.prices.maths.simulate import simulate
from jaxdapm.inference.sampler import Named
from jaxdapm.studies import chains
from jaxdapm.studies.calibration import Samplers, ranked
from jaxdapm.studies.plan import bound

DATES, CONVEXITY = 60, 0.1
_PRIOR: dict[str, Any] = {
    "centre": [1.0, 0.0],
    "level": [0.0],
    "prices_sd": [[0.5, 0.3]],
    "betas_sd": [[1.5]] * 3,
    "dynamics_sd": [[0.5, 0.25]],
    "innovation_cov": [[1.0]],
    "residual_variance": [0.5] * 3,
}


def _simulate(key: PRNGKeyArray, prior: priors.Prior) -> tuple[tuple[Array, Array], Named]:
    prior_key, data_key = jax.random.split(key)
    parameters = priors.draw(prior_key, prior)
    returns, states = simulate(data_key, parameters, DATES, convexity=CONVEXITY, start=jnp.zeros(1))
    # The likelihood conditions on the first row, so that must not depend on the parameters.
    first = ((1, 0), (0, 0))
    return (jnp.pad(returns, first), jnp.pad(states, first)), parameters._asdict()


def _estimate(key: PRNGKeyArray, data: tuple, prior: priors.Prior, draws: int) -> dict[str, Any]:
    problem = posterior.pose(arrange(*data), prior, CONVEXITY)
    schedule = chains.schedule(draws, warmup=150, thin=2)
    return ranked(chains.run_chain(key, posterior.build, problem, **schedule))


def samplers(draws: int) -> Samplers:
    """NUTS."""
    arrays: dict[str, Any] = {name: np.array(value) for name, value in _PRIOR.items()}
    prior = {"prior": priors.Prior(**arrays)}
    return {"nuts": (bound(_simulate, prior), bound(_estimate, prior, draws=draws))}
