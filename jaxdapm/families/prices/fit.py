"""A risk-price model fitted in closed form."""

import functools

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from jaxdapm.errors import InputError
from jaxdapm.families.prices import comparison
from jaxdapm.families.prices.estimators import METHODS
from jaxdapm.families.prices.views import RiskPriceResult
from jaxdapm.results.convergence import Verdict
from jaxdapm.results.labelling import frame_array
from jaxdapm.results.report import Section
from jaxdapm.results.tables import Table, over_errors, rounded

_ERRORS = {
    "multistage": "multi-stage standard errors, which take residuals to be uncorrelated across "
    "assets",
    "shanken": "standard errors that allow correlation across assets",
    "robust": "standard errors that allow heteroskedasticity and correlation across assets",
    "bootstrap": "bootstrap standard errors",
}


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
        return comparison.compare(self._specification, errors)

    def _errors_of(self, benchmark: RiskPriceResult) -> pd.DataFrame:
        if not isinstance(benchmark, RiskPriceResult):
            raise InputError("benchmark must be a fit of a RiskPriceModel. Call its fit() first.")
        comparison.require_same_returns(self._specification, benchmark._specification)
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
        method, errors = METHODS[self.settings["method"]], _ERRORS[self.settings["covariance"]]
        title, note = f"{self._description}, by {method}", f"In brackets, {errors}."
        frame, top, bottom = self._table("prices", title).frame, self.prices, self.prices_se
        if self.settings["prices"] == "dynamic":
            test = self.constant_price_test()
            wald, p_value = test["statistic"].rename("Wald"), test["p_value"]
            frame = pd.concat([frame, wald, p_value], axis="columns")
            top = pd.concat([top, wald], axis="columns")
            bottom = pd.concat([bottom, p_value.map("{:.3f}".format)], axis="columns")
            note += " Wald tests that the price is constant, above its p-value."
        zero = self.zero_beta_test()
        return [
            Table("prices", title, frame, note, over_errors(top, bottom)),
            Table(
                "zero_beta_test",
                "Tests that a factor's betas are all zero",
                zero,
                display=rounded(zero, p_value=3),
            ),
        ]

    @functools.cached_property
    def _comparison(self) -> Table:
        errors, against = None, "the first column"
        if "benchmark" in self._groups:
            errors = pd.DataFrame(self._groups["benchmark"]["errors"].to_pandas())
            against = f"Fama-MacBeth on {', '.join(self.settings['benchmark'])}"
            against += ", over the dates that both have"
        frame = comparison.compare(self._specification, errors)
        largest = np.nanmax(np.abs(frame.to_numpy()), initial=1e-9)
        decimals = max(0, 2 - int(np.floor(np.log10(largest))))
        return Table(
            "pricing_errors",
            "Mean absolute forecast errors, by estimator",
            frame.set_axis([" ".join(pair) for pair in frame.columns], axis="columns"),
            f"Differences from {against}, in the units of the returns; below zero is better. They "
            "are in sample, which favours the model with more parameters.",
            frame.map(f"{{:z.{decimals}f}}".format).rename_axis(index=None),
        )

    def _exports(self) -> list[Table]:
        return [*super()._exports(), self._comparison]

    def _sections(self) -> list[Section]:
        *first, details = super()._sections()
        return [*first, Section("Pricing errors", [self._comparison]), details]
