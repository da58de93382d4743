"""A risk-price model fitted in closed form."""

import functools
from typing import Literal

import pandas as pd
import xarray as xr

from jaxdapm.errors import InputError, require_choice
from jaxdapm.families.prices.analyses import constant_prices, diagnosis, pricing_errors
from jaxdapm.families.prices.fit.base import RiskPriceResult
from jaxdapm.families.prices.report import findings, tables
from jaxdapm.notes import keeps_warnings
from jaxdapm.results.convergence import Verdict
from jaxdapm.results.labelling import frame_array
from jaxdapm.results.provenance import recorded
from jaxdapm.results.report import Section
from jaxdapm.results.tables import Table


class RiskPriceFit(RiskPriceResult):
    """The estimates of a `RiskPriceModel`, with standard errors and tests."""

    _kind = "prices"
    _title = "Prices of risk"

    @property
    def converged(self) -> bool:
        """Whether the data support the method. Whether they reject the model is another matter."""
        return not self._diagnosis.cautions

    @property
    def intercept(self) -> float:
        """The zero-beta rate, in excess of the risk-free one. Zero unless it is estimated."""
        return float(self.estimates.get("intercept", 0.0))

    @property
    def intercept_se(self) -> float:
        """Its standard error."""
        return float(self.estimates.get("intercept_se", 0.0))

    def constant_price_test(self, method: Literal["ivx", "wald"] | None = None) -> pd.DataFrame:
        """For each factor, the test that its row of Λ1 is zero: statistic, df, p_value.

        Args:
            method: "ivx" keeps its size with persistent forecasters. "wald" is the paper's, and
                the default only with the paper's errors, covariance="multistage".
        """
        if self.settings["prices"] != "dynamic":
            raise InputError('The prices of this fit are constant. Fit with prices="dynamic".')
        chosen = constant_prices.default(self.settings["covariance"]) if method is None else method
        require_choice("method", chosen, constant_prices.TESTS)
        return constant_prices.test(self._section, self.estimates, chosen)

    def zero_beta_test(self) -> pd.DataFrame:
        """For each factor, the test that its betas are all zero, or with an intercept all equal."""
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

    @recorded
    @keeps_warnings
    def against(self, benchmark: RiskPriceResult) -> "RiskPriceFit":
        """This fit, with a report that compares it with `benchmark`."""
        errors = xr.Dataset({"errors": frame_array(self._errors_of(benchmark), "asset")})
        settings = self.settings | {"benchmark": benchmark.settings["priced"]}
        return RiskPriceFit(self._groups | {"benchmark": errors}, settings, self.notes)

    def _verdict(self) -> Verdict:
        return diagnosis.judge(self._diagnosis, self._section, self.settings["covariance"])

    def _doubt(self) -> str:
        if not self._diagnosis.identified:
            return findings.UNIDENTIFIED
        return super()._doubt() if self._diagnosis.cautions else findings.REJECTED

    def _findings(self) -> list[str]:
        return findings.of_model(
            self._section,
            self.estimates,
            self._averages,
            self._diagnosis.identified,
            robust=self.settings["covariance"] in diagnosis.ROBUST,
        )

    def _own_tables(self) -> list[Table]:
        zero = self.zero_beta_test()
        return tables.of_closed_form(self.estimates, self.settings, self._section, zero)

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
        return [*first, Section("Pricing errors", [self._comparison], folded=True), details]
