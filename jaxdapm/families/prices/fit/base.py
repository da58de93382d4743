"""What a closed-form fit and a posterior both show."""

import functools
from typing import Any

import pandas as pd
import xarray as xr

from jaxdapm.families.prices.analyses.implied import Implied
from jaxdapm.families.prices.inputs.specification import Specification
from jaxdapm.families.prices.report import sections, tables
from jaxdapm.results.fit import Fit
from jaxdapm.results.report import Section
from jaxdapm.results.tables import Table


def _view(name: str, text: str) -> Any:
    return property(lambda self: self.estimates[name].to_pandas().copy(), doc=text)


class RiskPriceResult(Fit):
    """Estimates of Λ and B. In a posterior they are means, and their errors are deviations."""

    prices = _view("prices", 'Λ: a row a factor; columns "const", then the lagged states.')
    prices_se = _view("prices_se", "Standard errors of `prices`.")
    betas = _view("betas", "B′: asset by factor.")
    betas_se = _view("betas_se", "Standard errors of `betas`.")
    premia = _view("premia", "B′Λ: each asset's risk premium as a function of the lagged states.")
    premia_se = _view("premia_se", "Standard errors of `premia`.")

    @property
    def estimates(self) -> xr.Dataset:
        """All of the above, with the VAR of the priced states, variances and covariances."""
        return self._groups["estimates"]

    @property
    def price_paths(self) -> xr.Dataset:
        """λ0 + Λ1 X[t−1] over (date, factor): mean, sd, and the 90% band's lower and upper."""
        return self._implied.paths("prices")

    @property
    def expected_returns(self) -> xr.Dataset:
        """B′(λ0 + Λ1 X[t−1]) over (date, asset), like `price_paths`.

        With the exponential kernel this is the log of the expected gross excess return.
        """
        return self._implied.paths("premia")

    @property
    def forecast_errors(self) -> pd.DataFrame:
        """Returns less their conditional means: the paper's "conditional pricing errors"."""
        return self._implied.forecast_errors()

    def plot(self, kind: str = "prices") -> Any:
        """The paths of "prices" or of "expected_returns", or the "cross_section" of means."""
        from jaxdapm.families.prices.report import plots

        return plots.draw(self._implied, kind)

    @functools.cached_property
    def _specification(self) -> Specification:
        return Specification.restore(self._groups, self.settings)

    @property
    def _implied(self) -> Implied:
        return Implied(self._specification, self.estimates, self._groups.get("posterior"))

    def _exports(self) -> list[Table]:
        return tables.exports(self._implied)

    def _sections(self) -> list[Section]:
        return sections.sections(self._implied, self._tables())
