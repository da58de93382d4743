"""A risk-price model fitted in closed form."""

import functools

import pandas as pd
import xarray as xr

from jaxdapm.errors import InputError
from jaxdapm.families.prices.analyses import constant_prices, pricing_errors
from jaxdapm.families.prices.fit.base import RiskPriceResult
from jaxdapm.families.prices.report import tables
from jaxdapm.results.convergence import Verdict
from jaxdapm.results.labelling import frame_array
from jaxdapm.results.report import Section
from jaxdapm.results.tables import Table


class RiskPriceFit(RiskPriceResult):
    """The estimates of a `RiskPriceModel`, with standard errors and tests."""

    _kind = "prices"
    _title = "Prices of risk"

    def constant_price_test(self) -> pd.DataFrame:
        """For each factor, the Wald test that its row of Λ1 is zero: statistic, df, p_value."""
        if self.settings["prices"] != "dynamic":
            raise InputError('The prices of this fit are constant. Fit with prices="dynamic".')
        return constant_prices.wald(self.estimates)

    def zero_beta_test(self) -> pd.DataFrame:
        """For each factor, the Wald test that all its betas are zero: statistic, df, p_value."""
        return self._groups["zero_beta_test"].to_dataframe()

    def compare(self, benchmark: RiskPriceResult | None = None) -> pd.DataFrame:
        """Each estimator's mean absolute `forecast_errors` less the benchmark's, by asset.

        Args:
            benchmark: a fit of any risk-price model to the same returns. Only the dates that
                both have count. By default this model with constant prices, by OLS.
        """
        errors = None if benchmark is None else self._errors_of(benchmark)
        return pricing_errors.compare(self._specification, errors)

    def _errors_of(self, benchmark: RiskPriceResult) -> pd.DataFrame:
        if not isinstance(benchmark, RiskPriceResult):
            raise InputError("benchmark must be a fit of a RiskPriceModel. Call its fit() first.")
        pricing_errors.require_same_returns(self._specification, benchmark._specification)
        return benchmark.forecast_errors

    def against(self, benchmark: RiskPriceResult) -> "RiskPriceFit":
        """This fit, with a report that compares it with `benchmark`."""
        errors = xr.Dataset({"errors": frame_array(self._errors_of(benchmark), "asset")})
        settings = self.settings | {"benchmark": benchmark.settings["priced"]}
        return RiskPriceFit(self._groups | {"benchmark": errors}, settings, self.notes)

    def _verdict(self) -> Verdict:
        if self.settings["cautions"]:
            return Verdict(False, " ".join(self.settings["cautions"]))
        stable = "" if self.settings["prices"] == "static" else ", and the VAR is stable"
        return Verdict(True, f"Estimated in closed form: no factor is weak or redundant{stable}.")

    def _tables(self) -> list[Table]:
        constant = self.constant_price_test() if self.settings["prices"] == "dynamic" else None
        return tables.of_closed_form(self.estimates, self.settings, constant, self.zero_beta_test())

    @functools.cached_property
    def _comparison(self) -> Table:
        """This estimates the model again by each method."""
        stored = self._groups.get("benchmark")
        errors = None if stored is None else pd.DataFrame(stored["errors"].to_pandas())
        frame = pricing_errors.compare(self._specification, errors)
        return tables.pricing_errors(frame, self.settings.get("benchmark"))

    def _exports(self) -> list[Table]:
        return [*super()._exports(), self._comparison]

    def _sections(self) -> list[Section]:
        *first, details = super()._sections()
        return [*first, Section("Pricing errors", [self._comparison]), details]
