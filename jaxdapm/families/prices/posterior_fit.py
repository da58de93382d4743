"""The posterior of a risk-price model, from a specification to its labelled draws."""

from typing import Any

import jax
import numpy as np
import xarray as xr

from jaxdapm.families.prices import estimators, posterior
from jaxdapm.families.prices.parameters import Parameters
from jaxdapm.families.prices.specification import Specification
from jaxdapm.families.prices.views import DIMS, RiskPriceResult, estimates_group
from jaxdapm.files import PathLike
from jaxdapm.inference.precision import in_float64
from jaxdapm.inference.runner import run_chains
from jaxdapm.inference.sampler import Schedule
from jaxdapm.results.convergence import BAND
from jaxdapm.results.labelling import pooled, sampled_groups
from jaxdapm.results.tables import Table

_BAND_DRAWS = 1000
"""About how many draws a band's quantiles use."""


class RiskPricePosterior(RiskPriceResult):
    """The posterior of a `RiskPriceModel`."""

    _kind = "prices_posterior"
    _title = "Prices of risk: the posterior"

    def _band(
        self, name: str, rows: Any, terms: np.ndarray, mean: np.ndarray, sd: np.ndarray
    ) -> list[np.ndarray]:
        prices, betas = (pooled(self.posterior[n].to_numpy()) for n in ("prices", "betas"))
        kept = slice(None, None, max(1, len(prices) // _BAND_DRAWS))
        draws = prices[kept, rows] if name == "prices" else betas[kept, rows] @ prices[kept]
        # A row at a time, so that draws of all the paths are never held together.
        bands = [np.quantile(terms @ row.T, BAND, axis=1) for row in draws.swapaxes(0, 1)]
        return list(np.stack(bands, axis=-1))

    def _tables(self) -> list[Table]:
        note = "Posterior means, with deviations in brackets. Residuals are taken to be normal and "
        return [self._table("prices", self._description, note + "uncorrelated across assets.")]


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
    groups |= {"data": specification.data, "estimates": estimates_group(result, specification)}
    return groups, specification.settings | {"prior_scale": prior_scale} | run.settings
