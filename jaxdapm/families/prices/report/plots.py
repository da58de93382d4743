"""Pictures of a fitted risk-price model."""

import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.errors import require_choice
from jaxdapm.families.prices.analyses.implied import Implied
from jaxdapm.results import phrases, plotting

MOST_PANELS = 30
_LABELLED = 5


def draw(implied: Implied, kind: str) -> plotting.Plot:
    """What `fit.plot(kind)` shows."""
    require_choice("kind", kind, ("prices", "expected_returns", "cross_section"))
    if kind == "prices":
        return paths(implied.paths("prices"))
    if kind == "expected_returns":
        count = implied.estimates.sizes["asset"]
        evenly = np.linspace(0, count - 1, min(count, MOST_PANELS)).round().astype(int)
        return paths(implied.paths("premia", evenly), sharey=True)
    errors = implied.forecast_errors()
    realised = implied.specification.returns.loc[errors.index].mean()
    return cross_section(realised - errors.mean(), realised, phrases.period(errors.index))


def paths(bands: xr.Dataset, sharey: bool = False) -> plotting.Plot:
    """A panel for each column of paths over (date, column)."""
    dim = bands["mean"].dims[1]
    names = list(bands.indexes[dim])
    few = len(names) <= 4
    figure, grid = plotting.panels(
        names, 1 if few else None, 2.0 if few else 1.7, sharex=True, sharey=sharey
    )
    for column, axes in enumerate(grid):
        path = bands.isel({dim: column}, drop=True)
        plotting.band(axes, path, linewidth=1.0 if few else 0.5)
        plotting.reference(axes)
    return figure


def cross_section(implied: pd.Series, realised: pd.Series, period: str) -> plotting.Plot:
    """Mean returns against the model's, naming the assets that it prices worst."""
    figure, (axes,) = plotting.panels([f"Mean excess returns for one {period}"], height=4.2)
    axes.scatter(implied, realised, s=22 if len(implied) < 200 else 5, zorder=3)
    middle = float(implied.mean())
    axes.axline((middle, middle), slope=1, color=plotting.GREY, linewidth=0.7)
    for name in (realised - implied).abs().nlargest(_LABELLED).index:
        point = implied[name], realised[name]
        axes.annotate(plotting.text(name), point, (5, 2), textcoords="offset points", fontsize=8)
    axes.margins(0.1)
    axes.set(xlabel="implied by the model", ylabel="in the data")
    return figure


def cumulative(slopes: pd.DataFrame) -> plotting.Plot:
    """A panel for each column, summed over the dates."""
    names = list(slopes.columns[:MOST_PANELS])
    figure, grid = plotting.panels(names, 1 if len(names) <= 4 else None, 1.8, sharex=True)
    for name, axes in zip(names, grid, strict=False):
        plotting.line(axes, slopes[name].cumsum())
        plotting.reference(axes)
    return figure
