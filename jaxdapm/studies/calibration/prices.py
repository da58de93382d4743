"""The risk-price model with the exponential kernel: three assets, one state, 60 dates."""

from typing import Any

import numpy as np
from jaxtyping import PRNGKeyArray

from jaxdapm.families.prices import posterior_sampler, simulate_from_prior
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


def _estimate(key: PRNGKeyArray, data: tuple, beliefs: dict, draws: int) -> dict[str, Any]:
    schedule = chains.schedule(draws, warmup=150, thin=2)
    return ranked(chains.run_chain(key, *posterior_sampler(data, beliefs, CONVEXITY), **schedule))


def samplers(draws: int) -> Samplers:
    """NUTS."""
    prior = {"beliefs": {name: np.array(value) for name, value in _PRIOR.items()}}
    simulator = bound(simulate_from_prior, prior, dates=DATES, convexity=CONVEXITY)
    return {"nuts": (simulator, bound(_estimate, prior, draws=draws))}
