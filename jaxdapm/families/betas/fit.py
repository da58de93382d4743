"""The fitted conditional factor model."""

from typing import Any

import xarray as xr

from jaxdapm.results.fit import Fit
from jaxdapm.results.report import Picture, Section


class ConditionalFactorFit(Fit):
    """The posterior of a `ConditionalFactorModel`."""

    _kind = "betas"
    _title = "Conditional factor model"

    @property
    def paths(self) -> xr.Dataset:
        """mean, sd, and the 90% band's lower and upper, over (date, asset, state)."""
        return self._groups["paths"]

    def plot(self, state: str = "alpha") -> Any:
        """One state's path with its band, a panel an asset."""
        from jaxdapm.results import plotting

        assets = list(self.paths.indexes["asset"])
        figure, grid = plotting.panels(assets, sharex=True)
        for axes, asset in zip(grid, assets, strict=True):
            path = self.paths.sel(asset=asset, state=state)
            plotting.band(axes, path["mean"].to_series(), path["lower"], path["upper"])
        return figure

    def _sections(self) -> list[Section]:
        return [Section("Alphas", [Picture(self.plot(), "Posterior means with 90% bands.")])]
