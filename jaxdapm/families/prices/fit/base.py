"""What a closed-form fit and a posterior both show."""

import functools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.errors import require_choice
from jaxdapm.families.prices.analyses.labels import DIMS
from jaxdapm.families.prices.analyses.pricing_errors import forecast_errors
from jaxdapm.families.prices.inputs.specification import Specification
from jaxdapm.families.prices.maths.parameters import Parameters
from jaxdapm.families.prices.report import sections, tables
from jaxdapm.results.fit import Fit
from jaxdapm.results.labelling import labelled, normal_band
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
        return self._paths("prices")

    @property
    def expected_returns(self) -> xr.Dataset:
        """B′(λ0 + Λ1 X[t−1]) over (date, asset), like `price_paths`.

        With the exponential kernel this is the log of the expected gross excess return.
        """
        return self._paths("premia")

    @property
    def forecast_errors(self) -> pd.DataFrame:
        """Returns less their conditional means: the paper's "conditional pricing errors"."""
        parameters = Parameters._make(self.estimates[n].to_numpy() for n in Parameters._fields)
        return forecast_errors(self._specification, parameters, self.estimates["premia"].to_numpy())

    def plot(self, kind: str = "prices") -> Any:
        """The paths of "prices" or of "expected_returns", or the "cross_section" of means."""
        from jaxdapm.families.prices.report import plots

        require_choice("kind", kind, ("prices", "expected_returns", "cross_section"))
        if kind == "prices":
            return plots.paths(self.price_paths)
        if kind == "expected_returns":
            assets = self.estimates.sizes["asset"]
            return plots.paths(self._paths("premia", plots.evenly(assets)), sharey=True)
        errors = self.forecast_errors
        realised = self._specification.returns.loc[errors.index].mean()
        return plots.cross_section(realised - errors.mean(), realised)

    @functools.cached_property
    def _specification(self) -> Specification:
        return Specification.restore(self._groups, self.settings)

    def _paths(self, name: str, rows: Any = slice(None)) -> xr.Dataset:
        dates, dim = self._specification.dates, DIMS[name][0]
        terms = np.c_[np.ones(len(dates)), self._specification.panel().forecasters]
        cov = self.estimates[f"{name}_cov"].to_numpy()
        cov = (np.einsum("kakb->kab", cov) if name == "prices" else cov)[rows]
        mean = terms @ self.estimates[name].to_numpy()[rows].T
        sd = np.sqrt(np.einsum("ta,tb,iab->ti", terms, terms, cov, optimize=True))
        lower, upper = self._band(name, rows, terms, mean, sd)
        arrays = {"mean": mean, "sd": sd, "lower": lower, "upper": upper}
        coords = {"date": dates, dim: self.estimates.indexes[dim][rows]}
        return labelled(arrays, dict.fromkeys(arrays, ("date", dim)), coords)

    def _band(
        self, name: str, rows: Any, terms: np.ndarray, mean: np.ndarray, sd: np.ndarray
    ) -> list[np.ndarray]:
        return normal_band(mean, sd)

    def _exports(self) -> list[Table]:
        return tables.exports(self)

    def _sections(self) -> list[Section]:
        return sections.sections(self)
