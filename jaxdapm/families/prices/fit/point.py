"""A risk-price model fitted in closed form."""

import functools

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from jaxdapm.errors import InputError
from jaxdapm.families.prices.analyses import pricing_errors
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
        slopes = self.prices.to_numpy()[:, 1:]
        cov = np.einsum("kakb->kab", self.estimates["prices_cov"].to_numpy())[:, 1:, 1:]
        statistic = np.einsum("ka,kab,kb->k", slopes, np.linalg.inv(cov), slopes)
        df = slopes.shape[1]
        columns = {"statistic": statistic, "df": df, "p_value": stats.chi2.sf(statistic, df)}
        return pd.DataFrame(columns, self.prices.index)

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

    def _against(self, benchmark: RiskPriceResult) -> "RiskPriceFit":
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
        return tables.of_closed_form(self)

    @functools.cached_property
    def _comparison(self) -> Table:
        return tables.pricing_errors(self)

    def _exports(self) -> list[Table]:
        return [*super()._exports(), self._comparison]

    def _sections(self) -> list[Section]:
        *first, details = super()._sections()
        return [*first, Section("Pricing errors", [self._comparison]), details]
