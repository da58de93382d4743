"""What estimates imply at each date: prices of risk, expected returns and forecast errors."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.families.prices.analyses.pricing_errors import forecast_errors
from jaxdapm.families.prices.inputs.specification import Specification
from jaxdapm.families.prices.maths.parameters import Parameters
from jaxdapm.results.convergence import BAND
from jaxdapm.results.labelling import frame_array, labelled, normal_band, pooled
from jaxdapm.results.pointwise import Pointwise

_BAND_DRAWS = 1000
"""About how many draws a band's quantiles use."""


@dataclass(frozen=True)
class Implied:
    """Estimates with their data. Given a `posterior`, bands are its quantiles."""

    specification: Specification
    estimates: xr.Dataset
    posterior: xr.Dataset | None = None

    def forecast_errors(self) -> pd.DataFrame:
        """Returns less their conditional means."""
        parameters = Parameters._make(self.estimates[n].to_numpy() for n in Parameters._fields)
        return forecast_errors(self.specification, parameters, self.estimates["premia"].to_numpy())

    def paths(self, name: str, rows: Any = slice(None)) -> xr.Dataset:
        """mean, sd, lower and upper by date, of these `rows` of "prices" or "premia"."""
        dates, dim = self.specification.dates, str(self.estimates[name].dims[0])
        terms = self.specification.terms()
        cov = self.estimates[f"{name}_cov"].to_numpy()
        cov = (np.einsum("kakb->kab", cov) if name == "prices" else cov)[rows]
        mean = terms @ self.estimates[name].to_numpy()[rows].T
        sd = np.sqrt(np.einsum("ta,tb,iab->ti", terms, terms, cov, optimize=True))
        if self.posterior is None:
            lower, upper = normal_band(mean, sd)
        else:
            lower, upper = _quantiles(self.posterior, name, rows, terms)
        arrays = {"mean": mean, "sd": sd, "lower": lower, "upper": upper}
        coords = {"date": dates, dim: self.estimates.indexes[dim][rows]}
        return labelled(arrays, dict.fromkeys(arrays, ("date", dim)), coords)

    def pointwise(self) -> Pointwise:
        """The law of each date's returns at any draw of the posterior."""
        returns = self.specification.returns.loc[self.specification.dates]
        values = returns.to_numpy()

        def log_likelihood(draws: xr.Dataset) -> np.ndarray:
            rows = [
                -np.nansum((values - mean) ** 2 / variance + np.log(2 * np.pi * variance), 1) / 2
                for mean, variance in self._laws(draws)
            ]
            return np.reshape(rows, (draws.sizes["chain"], draws.sizes["draw"], -1))

        def replicate(draws: xr.Dataset, seed: int) -> dict[str, np.ndarray]:
            rng = np.random.default_rng(seed)
            sets = [rng.normal(mean, np.sqrt(variance)) for mean, variance in self._laws(draws)]
            return {"returns": np.reshape(sets, (draws.sizes["chain"], -1, *values.shape))}

        return Pointwise(
            xr.Dataset({"returns": frame_array(returns, "asset")}),
            log_likelihood,
            replicate,
            "A date's returns, given its priced states and the states of the date before.",
        )

    def _laws(self, draws: xr.Dataset) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The returns' means by date and asset, and their variances, a draw at a time."""
        panel, terms = self.specification.panel(), self.specification.terms()
        lagged, half = np.c_[terms, panel.controls], (self.specification.convexity or 0.0) / 2
        arrays = (pooled(draws[name].to_numpy()) for name in Parameters._fields)
        for prices, betas, dynamics, cov, variance in zip(*arrays, strict=True):
            jensen = half * (np.sum(betas @ cov * betas, axis=1) + variance)
            neutral = terms @ prices.T + panel.factors - lagged @ dynamics.T
            yield neutral @ betas.T - jensen, variance


def _quantiles(posterior: xr.Dataset, name: str, rows: Any, terms: np.ndarray) -> np.ndarray:
    prices, betas = (pooled(posterior[n].to_numpy()) for n in ("prices", "betas"))
    kept = slice(None, None, max(1, len(prices) // _BAND_DRAWS))
    draws = prices[kept, rows] if name == "prices" else betas[kept, rows] @ prices[kept]
    # A row at a time, so that draws of all the paths are never held together.
    return np.stack([np.quantile(terms @ row.T, BAND, axis=1) for row in draws.swapaxes(0, 1)], -1)
