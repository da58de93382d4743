"""The posterior of a risk-price model."""

from typing import Any

import numpy as np

from jaxdapm.families.prices.fit.base import RiskPriceResult
from jaxdapm.families.prices.report import tables
from jaxdapm.results.convergence import BAND
from jaxdapm.results.labelling import pooled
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
        return tables.of_posterior(self)
