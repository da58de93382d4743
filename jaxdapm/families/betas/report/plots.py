"""Plots of a conditional factor fit."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps

from jaxdapm.data.labels.names import find_column
from jaxdapm.errors import InputError
from jaxdapm.families.betas.analyses.results import Results
from jaxdapm.families.betas.report.sheets import MEAN_AND_BAND
from jaxdapm.families.betas.report.tables import QUANTILES, RIVALS, listed_dates
from jaxdapm.families.betas.report.units import Units, as_shown
from jaxdapm.results import plotting
from jaxdapm.results.plotting import COLORS, Plot

MOST_PANELS = 30

_SHADES = 21
_MOST_CELLS = 50_000


def by_asset(
    bands: xr.Dataset,
    level: float | None = None,
    lines: Mapping[str, pd.DataFrame] | None = None,
    label: str = "",
) -> Plot:
    """Axes for each asset, with the arguments of `sheets.sheet`."""
    assets = bands.indexes["asset"]
    height = 1.55 if len(assets) > 9 else 2.3
    figure, grid = plotting.panels(assets, height=height, sharex=True, sharey=True)
    for axes, asset in zip(grid, assets, strict=True):
        plotting.band(axes, bands.sel(asset=asset, drop=True), MEAN_AND_BAND, zorder=3)
        if level is not None:
            plotting.reference(axes, level)
        for number, (name, frame) in enumerate((lines or {}).items()):
            plotting.line(axes, frame[asset], name, color=COLORS[1 + number % 7], linewidth=0.7)
    figure.supylabel(plotting.text(label), fontsize=9)
    if lines:
        plotting.legend(figure)
    return figure


def paths(
    results: Results,
    state: str,
    assets: Sequence[str] | None = None,
    rolling: Sequence[int] = (),
    draw: Callable[..., Plot] = by_asset,
) -> Plot:
    """One state over each asset's own dates."""
    known = results.groups["paths"].indexes["asset"]
    wanted = known[:MOST_PANELS] if assets is None else np.atleast_1d(assets)
    chosen = [find_column(name, known, "the assets") for name in wanted]
    if not chosen:
        raise InputError("assets is empty. Name at least one asset to plot.")
    state = find_column(state, results.groups["paths"].indexes["state"], "the states")
    bands = results.groups["paths"].sel(state=state).where(listed_dates(results)).sel(asset=chosen)
    label = Units.of(results.specification).label(state)
    if state == "log_variance":
        return draw(as_shown(state, bands), label=label)
    shown = np.flatnonzero(known.isin(chosen))
    lines = {
        f"OLS on the last {window} dates": results.rolling(window, shown)
        .sel(state=state)
        .to_pandas()
        for window in rolling
    }
    return draw(bands, 0.0 if state == "alpha" else None, lines, label)


def fan(results: Results, state: str) -> Plot:
    """The quantiles over the listed assets of one state's posterior mean, by date."""
    values: Any = results.groups["paths"]["mean"].sel(state=state).to_pandas()
    values = as_shown(state, values)
    levels = values.where(results.specification.listed).quantile(QUANTILES, axis="columns").T
    figure, (axes,) = plotting.panels([Units.of(results.specification).label(state)], height=2.4)
    x = plotting.line(axes, levels[0.5], "median asset").get_xdata()
    for low, high in zip(QUANTILES[:2], QUANTILES[:2:-1], strict=True):
        style: dict[str, Any] = {"color": COLORS[0], "alpha": 0.12 + 0.6 * low, "linewidth": 0}
        axes.fill_between(x, levels[low], levels[high], label=f"{low:.0%} to {high:.0%}", **style)
    plotting.legend(figure)
    return figure


def rejected(frame: pd.DataFrame) -> Plot:
    """For many assets: the share of them with odds of three to one against, by date."""
    assets = frame.drop(columns="joint")
    title = "Share of the listed assets with a probability below 0.25"
    figure, (axes,) = plotting.panels([title], height=2.4)
    plotting.line(axes, (assets < 0.25).sum(axis=1) / assets.count(axis=1))
    axes.set_ylim(bottom=0)
    return figure


def probabilities(frame: pd.DataFrame, label: str) -> Plot:
    """A row an asset, and the joint test last, shaded by the probability at each date."""
    rows = frame.shape[1]
    figure, (axes,) = plotting.panels([""], height=min(0.16 * rows + 0.6, 8))
    x = plotting.timeline(axes, frame.index)
    # One cell for each run of dates in the same shades keeps the drawing small.
    shades = (np.floor(frame.to_numpy() * _SHADES).clip(max=_SHADES - 1) + 0.5) / _SHADES
    starts = np.flatnonzero(np.diff(np.nan_to_num(shades), axis=0, prepend=-1).any(axis=1))
    mesh = axes.pcolormesh(
        np.append(x[starts], x[-1] + (x[-1] - x[-2])),
        np.arange(rows + 1) - 0.5,
        shades[starts].T,
        cmap=colormaps["RdBu"].resampled(_SHADES),
        vmin=0,
        vmax=1,
        edgecolors="face",  # or a viewer shows seams
        linewidth=0.2,
        rasterized=len(starts) * rows > _MOST_CELLS,
    )
    shown = np.arange(rows - 1, -1, -math.ceil(rows / 45))
    axes.set_yticks(shown, [plotting.text(name) for name in frame.columns[shown]])
    axes.invert_yaxis()
    axes.grid(False)
    axes.axhline(rows - 1.5, color="white", linewidth=2)
    bar = figure.colorbar(mesh, ax=axes, fraction=0.03, pad=0.015)
    bar.set_label(plotting.text(label), fontsize=9)
    bar.ax.tick_params(labelsize=8)
    return figure


def joint_evidence(versions: pd.DataFrame) -> Plot:
    """The joint log Bayes factors, which stay legible where the probability is 0 or 1."""
    figure, (axes,) = plotting.panels(["Log Bayes factor for all assets jointly"], height=2.6)
    for version, values in versions.items():
        plotting.line(axes, values, version, linewidth=1.4 if version == "smoothed" else 0.7)
    plotting.reference(axes)
    plotting.legend(figure)
    return figure


def backtest(found: xr.Dataset) -> Plot:
    """The model's running advantage over each rival."""
    titles = ["Squared hedging error saved, summed", "Log score gained, summed"]
    figure, grid = plotting.panels(titles, columns=2, height=2.6)
    for axes, name, sign in zip(grid, ("squared_error", "log_score"), (1, -1), strict=True):
        losses = found[name].to_pandas()
        for rival in losses.columns.drop("model"):
            gain = sign * (losses[rival] - losses["model"]).cumsum()
            plotting.line(axes, gain, f"against {RIVALS[rival]}")
        plotting.reference(axes)
    plotting.legend(figure)
    return figure


def premia(bands: xr.Dataset, test: pd.Series, units: Units) -> Plot:
    """Each premium by date, and the test of the intercept."""
    states = bands.indexes["state"]
    titles = [f"{name}, {units}" for name in ("Intercept", *states[1:])]
    titles.append("Probability that the intercept is zero")
    figure, grid = plotting.panels(titles, columns=1, height=1.15, sharex=True)
    for axes, state in zip(grid, states, strict=False):
        plotting.band(axes, bands.sel(state=state, drop=True), linewidth=0.6)
        plotting.reference(axes)
    plotting.line(grid[-1], test, linewidth=0.6)
    grid[-1].set_ylim(0, 1)
    return figure
