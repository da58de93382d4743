"""The posterior of a risk-price model."""

import functools

import xarray as xr

from jaxdapm.families.prices.analyses import diagnosis
from jaxdapm.families.prices.analyses.estimation import closed_form
from jaxdapm.families.prices.fit.base import RiskPriceResult
from jaxdapm.families.prices.report import findings, tables
from jaxdapm.results.convergence import Verdict
from jaxdapm.results.pointwise import Pointwise
from jaxdapm.results.tables import Table


class RiskPricePosterior(RiskPriceResult):
    """The posterior of a `RiskPriceModel`."""

    _kind = "prices_posterior"
    _title = "Prices of risk: the posterior"
    _parameter_names = tables.PARAMETERS

    @functools.cached_property
    def _least_squares(self) -> xr.Dataset:
        """The prices of `fit()` and their errors, which 0.2.0 did not store."""
        stored = self._groups.get("least_squares")
        return closed_form(self._specification) if stored is None else stored

    def _verdict(self) -> Verdict:
        """`ok` speaks of the chains alone; the text also of the model."""
        chains = super()._verdict()
        narrow = diagnosis.understated(self.estimates, self._least_squares)
        doubts = diagnosis.doubts(self._diagnosis, self._section)
        pricing = diagnosis.judge_pricing(self._section, self._diagnosis, allowed_for=False)
        return Verdict(chains.ok, " ".join([chains.text, *doubts, *narrow, pricing.text]))

    def _findings(self) -> list[str]:
        return findings.of_model(
            self._section,
            self.estimates,
            self._averages,
            self._diagnosis.identified,
            robust=False,
            narrow=bool(diagnosis.understated(self.estimates, self._least_squares)),
        )

    def _own_tables(self) -> list[Table]:
        return tables.of_posterior(self.estimates, self._least_squares, self.settings)

    def _pointwise(self) -> Pointwise:
        return self._implied.pointwise()
