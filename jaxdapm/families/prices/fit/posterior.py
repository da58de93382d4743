"""The posterior of a risk-price model."""

from jaxdapm.families.prices.fit.base import RiskPriceResult
from jaxdapm.families.prices.report import tables
from jaxdapm.results.tables import Table


class RiskPricePosterior(RiskPriceResult):
    """The posterior of a `RiskPriceModel`."""

    _kind = "prices_posterior"
    _title = "Prices of risk: the posterior"

    def _tables(self) -> list[Table]:
        return tables.of_posterior(self.estimates, self.settings)
