"""The result of Fama and MacBeth's regressions."""

from typing import Any

import pandas as pd
import xarray as xr

from jaxdapm.errors import InputError
from jaxdapm.families.prices.report import findings, two_pass
from jaxdapm.results.convergence import Verdict
from jaxdapm.results.fit import Fit
from jaxdapm.results.report import Picture, Section
from jaxdapm.results.tables import Table


class FamaMacBethFit(Fit):
    """What `fama_macbeth` returns: the average slopes of the cross-sections, with their errors."""

    _kind = "fama_macbeth"
    _title = "Fama-MacBeth regressions"

    @property
    def estimates(self) -> xr.Dataset:
        """All that follows but the betas; also each date's assets and R², cov and noise_share."""
        return self._groups["estimates"]

    @property
    def coefficients(self) -> pd.DataFrame:
        """A row a regressor: estimate, se (Newey-West), t, p_value, fama_macbeth_se, shanken_se."""
        return two_pass.coefficients(self.estimates)

    @property
    def prices(self) -> pd.Series:
        """The average slopes on the betas and the characteristics."""
        return self.coefficients["estimate"].iloc[int(self.settings["intercept"]) :]

    @property
    def prices_se(self) -> pd.Series:
        """Their Newey-West errors."""
        return self.coefficients["se"].iloc[int(self.settings["intercept"]) :]

    @property
    def intercept(self) -> float:
        """The average constant, or zero if there is none."""
        return float(self.estimates["mean"][0]) if self.settings["intercept"] else 0.0

    @property
    def intercept_se(self) -> float:
        """Its Newey-West error."""
        return float(self.estimates["se"][0]) if self.settings["intercept"] else 0.0

    @property
    def r_squared(self) -> float:
        """The average R² of the cross-sections; uncentred if there is no intercept."""
        return float(self.estimates["r_squared"].mean())

    @property
    def slopes(self) -> pd.DataFrame:
        """Each date's coefficients."""
        return pd.DataFrame(self.estimates["slopes"].to_pandas()).copy()

    @property
    def betas(self) -> xr.DataArray:
        """Over (date, asset, factor), dated by the return that they explain, or (asset, factor)."""
        if "betas" not in self._groups:
            raise InputError("These regressions have no factors, and so no betas.")
        return self._groups["betas"]["betas"]

    def plot(self) -> Any:
        """Each regressor's slopes, summed over time."""
        from jaxdapm.families.prices.report import plots

        return plots.cumulative(self.slopes)

    def _verdict(self) -> Verdict:
        if self.settings["cautions"]:
            return Verdict(False, " ".join(self.settings["cautions"]))
        if not self.settings["factors"]:
            return Verdict(True, "Estimated in closed form.")
        return Verdict(
            True,
            "Estimated in closed form: no factor is weak or redundant. The errors assume that the "
            'model prices the assets, which was not tested: RiskPriceModel(prices="static") does.',
        )

    @property
    def _identified(self) -> bool:
        return bool(self.settings.get("identified", not self.settings["cautions"]))

    def _doubt(self) -> str:
        return super()._doubt() if self._identified else findings.UNIDENTIFIED

    def _findings(self) -> list[str]:
        data = self._groups.get("data")
        return findings.of_two_pass(self.estimates, self.settings, data, self._identified)

    def _tables(self) -> list[Table]:
        return two_pass.summary(self.estimates, self.settings, self._groups.get("data"))

    def _exports(self) -> list[Table]:
        return two_pass.exports(self.estimates)

    def _sections(self) -> list[Section]:
        note = "Each date's slope, summed: a steady rise is a premium earned throughout the sample."
        picture = Picture(self.plot(), note, "cumulative_slopes")
        return [Section("Average slopes", [*self._tables(), picture])]
