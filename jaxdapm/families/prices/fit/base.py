"""What a closed-form fit and a posterior both show."""

import functools
from typing import Any

import pandas as pd
import xarray as xr

from jaxdapm.errors import require_between
from jaxdapm.families.prices.analyses import averages, confidence_sets, diagnosis
from jaxdapm.families.prices.analyses.cross_section import CrossSection
from jaxdapm.families.prices.analyses.implied import Implied
from jaxdapm.families.prices.inputs.first_pass import FirstPass
from jaxdapm.families.prices.inputs.specification import Specification
from jaxdapm.families.prices.maths.estimators import WEIGHTS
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
    premia = _view("premia", "B′Λ, plus any `intercept`: each asset's premium by lagged state.")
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
        """B′(λ0 + Λ1 X[t−1]) and any `intercept`, over (date, asset), like `price_paths`.

        With the exponential kernel this is the log of the expected gross excess return.
        """
        return self._implied.paths("premia")

    @property
    def forecast_errors(self) -> pd.DataFrame:
        """Returns less their conditional means: the paper's "conditional pricing errors"."""
        return self._implied.forecast_errors()

    @property
    def r_squared(self) -> float:
        """The cross-sectional R² of mean returns on betas, with the method's weights."""
        return float(self._section.r_squared.value)

    @property
    def r_squared_se(self) -> float:
        """Its standard error, which holds unless the true R² is 0 or 1."""
        return float(self._section.r_squared.se)

    @property
    def hj_distance(self) -> float:
        """The Hansen-Jagannathan distance, not squared. NaN with too few dates for the assets."""
        return float(self._section.distance.value)

    @property
    def hj_distance_se(self) -> float:
        """Its standard error, which holds unless the true distance is 0."""
        return float(self._section.distance.se)

    def specification_test(self) -> pd.DataFrame:
        """The J test that all mean pricing errors are zero: statistic, df, p_value.

        Where the test cannot be made, those are NaN and the summary says why.
        """
        return self._section.test.copy()

    def robust_intervals(self, level: float = 0.95) -> pd.DataFrame:
        """Confidence sets for static prices that stay valid if a factor is weak.

        A row a factor: the maximum-likelihood estimate, lower and upper, which may be infinite,
        and gap_lower and gap_upper, between which values are rejected, or NaN.
        """
        require_between("level", level, 0.5, 1)
        return confidence_sets.robust_intervals(self._section, level)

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

    @functools.cached_property
    def _section(self) -> CrossSection:
        weights = WEIGHTS[self.settings.get("method", "fgls")]
        return CrossSection(self._specification, weights, self.settings.get("lags", 0))

    @functools.cached_property
    def _diagnosis(self) -> diagnosis.Findings:
        if "identified" in self.settings:
            return diagnosis.Findings(self.settings["cautions"], self.settings["identified"])
        # A fit of 0.2.0, whose checks could miss a weak factor.
        return diagnosis.examine(FirstPass.of(self._specification), self._section)

    @functools.cached_property
    def _averages(self) -> pd.DataFrame:
        return averages.average_prices(self._section, self.estimates)

    def _own_tables(self) -> list[Table]:
        """The prices first."""
        raise NotImplementedError

    def _tables(self) -> list[Table]:
        identified = self._diagnosis.identified
        beside = tables.averages(self._averages, self._specification.dates, identified)
        return tables.summary([beside, *self._own_tables()], self._section, identified)

    def _exports(self) -> list[Table]:
        return tables.exports(self._implied)

    def _sections(self) -> list[Section]:
        return sections.sections(self._implied, self._tables())
