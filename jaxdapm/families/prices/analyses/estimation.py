"""From a specification to labelled estimates: in closed form, or as draws of the posterior."""

from typing import Any

import jax
import numpy as np
import xarray as xr

from jaxdapm.errors import SamplingError
from jaxdapm.families.prices.analyses import sandwich
from jaxdapm.families.prices.inputs.options import SANDWICH
from jaxdapm.families.prices.inputs.specification import Specification
from jaxdapm.families.prices.maths import estimators, posterior, reweighting
from jaxdapm.families.prices.maths.parameters import Parameters
from jaxdapm.files import PathLike
from jaxdapm.inference.runner.run import run_chains
from jaxdapm.inference.runtime.compiling import compiled, one_off
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.inference.sampler import Schedule
from jaxdapm.results.labelling import labelled, pooled, sampled_groups

_WITH_ERRORS = {
    "prices": ("factor", "term"),
    "betas": ("asset", "factor"),
    "premia": ("asset", "term"),
    "dynamics": ("factor", "lag"),
}
DIMS = {
    **_WITH_ERRORS,
    **{f"{name}_se": dims for name, dims in _WITH_ERRORS.items()},
    "innovation_cov": ("factor", "other_factor"),
    "residual_variance": ("asset",),
    "prices_cov": ("factor", "term", "other_factor", "other_term"),
    "premia_cov": ("asset", "term", "other_term"),
}


_SMALL_PANEL = 100_000
"""Up to so many returns, an optimised program would save less time than it takes to compile."""

_hasty, _careful = (jit(reweighting.influences, static=1) for jit in (one_off, compiled))


def _labelled(result: estimators.Inference, specification: Specification) -> xr.Dataset:
    """The data set behind `fit.estimates`."""
    arrays = {name: value for name, value in result._asdict().items() if value is not None}
    return labelled(arrays.pop("parameters")._asdict() | arrays, DIMS, specification.coords)


@in_float64
def closed_form(
    specification: Specification,
    method: str = "fgls",
    covariance: str = SANDWICH,
    lags: int = 0,
    debias: bool = False,
    resamples: int = 0,
    seed: int = 0,
) -> xr.Dataset:
    """The estimates of `method`, with their errors."""
    panel, convexity = specification.panel(), specification.convexity
    model = {"convexity": convexity, "intercept": specification.intercept}
    if covariance == SANDWICH:
        estimator = estimators.Estimator(method, specification.intercept, debias)
        influences = _hasty if panel.returns.size <= _SMALL_PANEL else _careful
        solution, shared, on_betas = _finite(influences(panel, estimator, convexity), method)
        cov = sandwich.covariances(specification, method, solution, shared, on_betas, lags)
        result = estimators.inference(solution.parameters, cov, solution.intercept)
    elif covariance == "bootstrap":
        key = jax.random.key(seed)
        result = reweighting.bootstrap(key, panel, method, resamples=resamples, **model)
    else:
        result = estimators.infer(panel, method, covariance=covariance, **model)
    return _labelled(_finite(result, method), specification)


def _finite(result: Any, method: str) -> Any:
    result = jax.device_get(result)
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(result)):
        raise SamplingError(
            f'method="{method}" gave estimates or errors that are not finite: the betas are nearly '
            "collinear, or a variance came out negative. Price fewer states, or try another method."
        )
    return result


@jax.jit
def _summarise(draws: Parameters) -> estimators.Inference:
    means = jax.tree.map(lambda values: values.mean(axis=0), draws)
    result = estimators.inference(means, reweighting.spread(draws))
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
    groups |= specification.groups() | {"estimates": _labelled(result, specification)}
    return groups, specification.settings | {"prior_scale": prior_scale} | run.settings
