"""What estimates imply at each date: prices of risk, expected returns and forecast errors."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.families.prices.analyses.pricing_errors import forecast_errors
from jaxdapm.families.prices.inputs.specification import Specification
from jaxdapm.families.prices.maths.parameters import Parameters
from jaxdapm.results.convergence import BAND
from jaxdapm.results.labelling import labelled, normal_band, pooled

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


def _quantiles(posterior: xr.Dataset, name: str, rows: Any, terms: np.ndarray) -> np.ndarray:
    prices, betas = (pooled(posterior[n].to_numpy()) for n in ("prices", "betas"))
    kept = slice(None, None, max(1, len(prices) // _BAND_DRAWS))
    draws = prices[kept, rows] if name == "prices" else betas[kept, rows] @ prices[kept]
    # A row at a time, so that draws of all the paths are never held together.
    return np.stack([np.quantile(terms @ row.T, BAND, axis=1) for row in draws.swapaxes(0, 1)], -1)
