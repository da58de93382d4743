"""What a closed-form fit and a posterior both show."""

import functools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.errors import require_choice
from jaxdapm.families.prices.comparison import forecast_errors
from jaxdapm.families.prices.labels import DIMS
from jaxdapm.families.prices.parameters import Parameters
from jaxdapm.families.prices.specification import Specification
from jaxdapm.results.fit import Fit
from jaxdapm.results.labelling import labelled, normal_band
from jaxdapm.results.report import Picture, Section
from jaxdapm.results.tables import Table, over_errors

_MOST_EXPORTED = 500_000
"""Rows, beyond which expected returns by date and asset are left to the saved fit."""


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
        from jaxdapm.families.prices import plots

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

    @property
    def _description(self) -> str:
        form = {
            "dynamic": "dynamic prices",
            "constant": "constant prices of VAR innovations",
            "static": "static prices (Fama-MacBeth)",
        }
        return f"{self.settings['kernel'].capitalize()} kernel, {form[self.settings['prices']]}"

    def _table(self, name: str, title: str, note: str = "") -> Table:
        values, errors = (self.estimates[key].to_pandas() for key in (name, f"{name}_se"))
        frame = pd.concat([values, errors.add_prefix("se(").add_suffix(")")], axis="columns")
        return Table(name, title, frame, note, over_errors(values, errors))

    def _detail_tables(self) -> list[Table]:
        return [
            self._table("betas", "Betas", "Exposures to the innovations of the priced states."),
            self._table("premia", "Risk premia", "B′Λ: predictive regressions under no arbitrage."),
            self._table("dynamics", "Dynamics of the priced states", "Columns are lagged states."),
        ]

    def _exports(self) -> list[Table]:
        paths = {"price_paths": self.price_paths}
        if self._specification.returns.size <= _MOST_EXPORTED:
            paths["expected_returns"] = self.expected_returns
        tables = [Table(name, name, path.to_dataframe()) for name, path in paths.items()]
        return self._detail_tables() + tables

    def _sections(self) -> list[Section]:
        prices: list[Any] = list(self._tables())
        note = "Mean returns beside the means that the model implies, over each asset's own dates."
        returns = [Picture(self.plot("cross_section"), note)]
        if self.settings["prices"] == "dynamic":
            prices.insert(1, Picture(self.plot(), "Prices of risk per period, with 90% bands."))
            note = "Expected excess returns per period with 90% bands, for up to 30 of the assets."
            returns.append(Picture(self.plot("expected_returns"), note))
        return [
            Section("Prices of risk", prices),
            Section("Expected returns", returns),
            Section("Betas, premia and states", self._detail_tables()),
        ]
