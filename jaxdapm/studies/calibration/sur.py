"""The SUR factor model."""

from typing import Any

import numpy as np
from jaxtyping import PRNGKeyArray

from jaxdapm.families.sur import build_sampler, simulate_sample
from jaxdapm.studies import chains
from jaxdapm.studies.calibration import Samplers, ranked
from jaxdapm.studies.plan import bound


def _estimate(key: PRNGKeyArray, data: Any, grid: Any, draws: int) -> dict[str, Any]:
    schedule = chains.schedule(draws, warmup=50, thin=4)
    return ranked(chains.run_chain(key, build_sampler, (data, grid), **schedule))


def samplers(draws: int) -> Samplers:
    """Normal errors, and Student errors with ν learned."""
    grids = {"normal": None, "student": np.array([3.0, 5.0, 10.0, 30.0])}
    given = {name: {"grid": grid} for name, grid in grids.items()}
    return {
        n: (bound(simulate_sample, a), bound(_estimate, a, draws=draws)) for n, a in given.items()
    }
