"""Each date's log density and replicated returns, for ArviZ."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxdapm.families.betas.analyses import draws
from jaxdapm.families.betas.inputs.specification import Specification
from jaxdapm.families.betas.maths.prediction.left_out import log_densities
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.results.pointwise import Pointwise

MEANING = (
    "The density of a date's returns given its factors, the returns of all other dates, and the "
    "drawn parameters, volatilities and Student weights. The paths of the alphas and betas are "
    "integrated out."
)


def law(specification: Specification, groups: Mapping[str, xr.Dataset]) -> Pointwise:
    """At the draws whose paths were kept."""
    dates, assets = specification.returns.shape

    def blocks(posterior: xr.Dataset) -> Iterator[tuple[slice, np.ndarray]]:
        count = posterior.sizes["chain"] * posterior.sizes["draw"]
        for at in draws.asset_blocks(assets, count * dates * len(specification.states)):
            yield at, draws.log_noise(groups, at, posterior["draw"])

    @in_float64
    def log_likelihood(posterior: xr.Dataset) -> np.ndarray:
        total: Any = 0
        for at, log_noise in blocks(posterior):
            parameters = draws.parameters(posterior.isel(state=slice(-1), asset=at))
            total += log_densities(specification.select(at).problem(), parameters, log_noise)
        return np.reshape(np.asarray(total), (posterior.sizes["chain"], -1, dates))

    def replicate(posterior: xr.Dataset, seed: int) -> dict[str, np.ndarray]:
        paths = groups["path_draws"]["paths"].sel(draw=posterior["draw"]).isel(state=slice(-1))
        rng, parts = np.random.default_rng(seed), []
        for at, log_noise in blocks(posterior):
            coefficients = draws.pooled(paths.isel(asset=at).compute())
            mean = np.einsum("dtca,tc->dta", coefficients, specification.loadings)
            parts.append(rng.normal(mean, np.exp(log_noise / 2)))
        shape = posterior.sizes["chain"], -1, dates, assets
        return {"returns": np.concatenate(parts, axis=-1).reshape(shape)}

    kept = groups["path_draws"]["draw"]
    return Pointwise(groups["observed_data"], log_likelihood, replicate, MEANING, kept)
