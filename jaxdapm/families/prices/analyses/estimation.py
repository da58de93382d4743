"""From a specification to the labelled draws of its posterior."""

from typing import Any

import jax
import xarray as xr

from jaxdapm.families.prices.analyses.labels import DIMS, estimates_group
from jaxdapm.families.prices.inputs.specification import Specification
from jaxdapm.families.prices.maths import estimators, posterior
from jaxdapm.families.prices.maths.parameters import Parameters
from jaxdapm.files import PathLike
from jaxdapm.inference.runner.run import run_chains
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.inference.sampler import Schedule
from jaxdapm.results.labelling import pooled, sampled_groups


@jax.jit
def _summarise(draws: Parameters) -> estimators.Inference:
    means = jax.tree.map(lambda values: values.mean(axis=0), draws)
    result = estimators.inference(means, estimators.spread(draws))
    return result._replace(premia=(draws.betas @ draws.prices).mean(axis=0))


@in_float64
def sample_groups(
    specification: Specification,
    prior_scale: float,
    schedule: Schedule,
    checkpoint: PathLike | None,
    progress: bool | None,
) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
    """Run the chains, and return the fit's groups and settings."""
    convexity = specification.convexity or 0.0
    problem = posterior.pose(specification.panel(), None, convexity, prior_scale)
    run = run_chains(posterior.build, problem, schedule, checkpoint=checkpoint, progress=progress)
    result = _summarise(Parameters(**jax.tree.map(pooled, run.draws)))
    groups = sampled_groups(run, DIMS, specification.coords)
    groups |= specification.groups() | {"estimates": estimates_group(result, specification)}
    return groups, specification.settings | {"prior_scale": prior_scale} | run.settings
