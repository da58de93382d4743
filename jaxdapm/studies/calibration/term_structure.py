"""The term-structure model: two factors, four maturities, 40 dates."""

from typing import Any

from jaxtyping import Array, PRNGKeyArray

from jaxdapm.families.term_structure import calibration_sample, calibration_sampler
from jaxdapm.studies import chains
from jaxdapm.studies.calibration import Samplers, ranked
from jaxdapm.studies.plan import bound


def _estimate(key: PRNGKeyArray, yields: Array, draws: int) -> dict[str, Any]:
    sampler = calibration_sampler(yields)
    schedule = chains.schedule(draws, warmup=1000, thin=15)
    return ranked(chains.run_chain(key, *sampler, **schedule))


def samplers(draws: int) -> Samplers:
    """The default sweep, which also selects the restrictions."""
    return {"collapsed": (bound(calibration_sample), bound(_estimate, draws=draws))}
