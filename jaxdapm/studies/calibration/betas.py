"""The conditional factor model: one asset, one factor, 40 dates."""

from typing import Any

from jaxtyping import Array, PRNGKeyArray

from jaxdapm.families.betas import study
from jaxdapm.studies import chains
from jaxdapm.studies.calibration import Samplers, ranked
from jaxdapm.studies.plan import bound

DATES = 40


def _estimate(key: PRNGKeyArray, data: tuple[Array, Array], draws: int) -> dict[str, Any]:
    schedule = chains.schedule(draws, warmup=300, thin=15)
    return ranked(chains.run_chain(key, *study.calibration_chain(*data), **schedule))


def samplers(draws: int) -> Samplers:
    """The default sweep, under the default prior with its scales fixed at one."""
    return {"gibbs": (bound(study.from_prior, dates=DATES), bound(_estimate, draws=draws))}
