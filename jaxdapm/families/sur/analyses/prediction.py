"""What the stored draws say of Ω, of the fitted dates and of new ones."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from jaxdapm.data.labels.names import listed
from jaxdapm.errors import ConvergenceWarning
from jaxdapm.families.sur.inputs.specification import Specification
from jaxdapm.families.sur.maths import predictive
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.inference.runtime.resources import require_memory
from jaxdapm.notes import warn
from jaxdapm.results.labelling import frame_array, pooled
from jaxdapm.results.pointwise import Pointwise

_FEWEST_EFFECTIVE_DRAWS = 10


@dataclass(frozen=True)
class Posterior:
    """A model with its draws: of the parameters, and of Ω's packed `whitener`."""

    model: Specification
    draws: xr.Dataset
    whitener: xr.DataArray

    @in_float64
    def scale_matrix(self) -> xr.DataArray:
        """Ω at each draw."""
        assets = self.model.returns.columns.to_numpy()
        values = predictive.scale_matrices(self._arrays(len(assets) ** 2))
        return self._by_draw("scale_matrix", values, asset=assets, other_asset=assets)

    @in_float64
    def log_likelihood(self) -> xr.DataArray:
        """The log density of each fitted date at each draw."""
        returns, factors = self.model.sample
        draws = self._arrays(len(returns))
        values = predictive.log_densities(draws, self.model.data(returns, factors))
        return self._by_draw("returns", values, date=returns.index)

    @in_float64
    def log_predictive(self, returns: pd.DataFrame, factors: pd.DataFrame, seed: int) -> pd.Series:
        """The log of each new date's mean density."""
        draws, new = self._arrays(len(returns)), self.model.data(returns, factors)
        if self.model.grid is None:
            key, family = jax.random.key(seed), self.model.family()
            values = np.asarray(predictive.integrated_log_densities(key, draws, family, new))
        else:
            values = np.asarray(predictive.log_densities(draws, new))
        effective = 1 / np.sum(special.softmax(values, axis=0) ** 2, axis=0)
        if len(doubtful := returns.index[effective < _FEWEST_EFFECTIVE_DRAWS]):
            message = (
                f"The predictive density at {listed(doubtful)} rests on fewer than "
                f"{_FEWEST_EFFECTIVE_DRAWS} draws, and is probably too low. Raise draws."
            )
            warn(message, ConvergenceWarning)
        mean = special.logsumexp(values, axis=0) - np.log(len(values))
        return pd.Series(mean, returns.index, name="log_predictive")

    @in_float64
    def predict(self, factors: pd.DataFrame, seed: int) -> xr.DataArray:
        """One sample of returns from each draw."""
        dates, assets = factors.index.rename("date"), self.model.returns.columns.to_numpy()
        draws = self._arrays(len(dates) * len(assets))
        values = predictive.returns(jax.random.key(seed), draws, self.model.regressors(factors))
        return self._by_draw("returns", values, date=dates, asset=assets)

    def pointwise(self) -> Pointwise:
        """The dates after training and their law, for ArviZ."""
        returns, factors = self.model.sample
        return Pointwise(
            xr.Dataset({"returns": frame_array(returns, "asset")}),
            lambda draws: replace(self, draws=draws).log_likelihood(),
            lambda draws, seed: {"returns": replace(self, draws=draws).predict(factors, seed)},
            "The density of a date's observed returns, given that date's factors.",
            constant=xr.Dataset({"factors": frame_array(factors, "factor")}),
        )

    def _arrays(self, results_per_draw: int) -> predictive.Draws:
        """The draws for the mathematics, if there is room for what it will make of them."""
        draws, count = self.draws, self.draws.sizes["chain"] * self.draws.sizes["draw"]
        require_memory(16 * count * results_per_draw, "Use fewer dates at a time, or fewer draws.")
        coefficients = draws["beta"].to_numpy().swapaxes(2, 3)
        if "alpha" in draws:
            coefficients = np.concatenate([draws["alpha"].values[:, :, None], coefficients], 2)
        nu = draws["nu"].to_numpy() if "nu" in draws else None
        parts: tuple = coefficients, self.whitener.sel(draw=draws["draw"]).to_numpy(), nu
        return jax.tree.map(pooled, predictive.Draws(*parts))

    def _by_draw(self, name: str, values: Any, **coords: Any) -> xr.DataArray:
        coords = {dim: self.draws[dim].to_numpy() for dim in ("chain", "draw")} | coords
        values = np.array(values).reshape([len(labels) for labels in coords.values()])
        return xr.DataArray(values, coords, tuple(coords), name)
