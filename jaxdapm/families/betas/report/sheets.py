"""A small chart for each asset, all drawn as tiles of one pair of axes.

Matplotlib spends a tenth of a second on each axes, which a report would pay for every asset and
state. `fit.plot` keeps real axes, since users adjust them.
"""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.ticker import MaxNLocator

from jaxdapm.results import plotting
from jaxdapm.results.plotting import COLORS, GREY, WIDTH, Plot

MEAN_AND_BAND = "posterior mean and 90% band"

# In inches, which are the axes' units.
_LEFT, _GAP, _TITLE, _DATES, _LEGEND = 0.7, 0.12, 0.26, 0.25, 0.3


def _date_ticks(index: pd.Index, most: int) -> dict[int, str]:
    """Labels by row: round years, if the dates span enough of them."""
    if isinstance(index, pd.PeriodIndex) and index.year[-1] - index.year[0] > 2:
        years = MaxNLocator(most, integer=True, steps=[1, 2, 5, 10]).tick_values(
            index.year[0], index.year[-1]
        )
        rows = {int(np.searchsorted(index.year, year)): f"{year:.0f}" for year in years}
        return {row: year for row, year in rows.items() if 0 < row < len(index)}
    places = np.linspace(0.2, 0.8, most // 2) * (len(index) - 1)
    return {row: str(index[row]) for row in places.round().astype(int).tolist()}


def sheet(
    bands: xr.Dataset,
    level: float | None = None,
    lines: Mapping[str, pd.DataFrame] | None = None,
    label: str = "",
) -> Plot:
    """For mean, lower and upper over (date, asset), with further `lines` by their names."""
    assets, dates = bands.indexes["asset"], bands.indexes["date"]
    mean, lower, upper = (bands[name].to_numpy().T for name in ("mean", "lower", "upper"))
    others = {name: frame[assets].to_numpy().T for name, frame in (lines or {}).items()}
    shown = [lower, upper, *others.values(), [] if level is None else [level]]
    values = np.concatenate([np.ravel(each) for each in shown])
    locator = MaxNLocator(6, steps=[1, 2, 2.5, 5, 10])
    low, high = locator.nonsingular(np.nanmin(values), np.nanmax(values))
    levels = [value for value in locator.tick_values(low, high) if low <= value <= high]

    columns = min(5, math.ceil(math.sqrt(len(assets))))
    width, height = (WIDTH - _LEFT) / columns - _GAP, 1.0 if len(assets) > 9 else 1.6
    row, column = np.divmod(np.arange(len(assets)), columns)
    left = _LEFT + column * (width + _GAP)
    bottom = _DATES + _LEGEND * bool(others) + (row[-1] - row) * (height + _TITLE)
    x = left[:, None] + np.linspace(0, width, len(dates))

    def y(values: np.ndarray | float) -> np.ndarray:
        return bottom[:, None] + height * (0.04 + 0.92 * (values - low) / (high - low))

    def curves(heights: np.ndarray, across: np.ndarray = x) -> list[np.ndarray]:
        return list(np.stack(np.broadcast_arrays(across, heights), axis=-1))

    figure = Plot(figsize=(WIDTH, bottom[0] + height + _TITLE))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, WIDTH), ylim=(0, figure.get_figheight()))
    axes.set_axis_off()

    def draw(paths: list[np.ndarray], color: str, linewidth: float, label: str = "") -> None:
        collection = LineCollection(paths, colors=color, linewidths=linewidth, label=label)
        axes.add_collection(collection, autolim=False)

    ends, ticks = x[:, [0, -1]], _date_ticks(dates, {5: 3, 4: 4, 3: 5}.get(columns, 8))
    draw([line for value in levels for line in curves(y(value), ends)], "#e6e6e6", 0.6)
    draw(curves(bottom[:, None] + [height, 0, 0], left[:, None] + [0, 0, width]), GREY, 0.8)
    marks = bottom[:, None] - [0, 0.04]
    draw([mark for at in ticks for mark in curves(marks, x[:, [at]])], GREY, 0.8)
    if level is not None:
        draw(curves(y(level), ends), GREY, 0.7)
    for number, (name, each) in enumerate(others.items()):
        draw(curves(y(each)), COLORS[1 + number % 7], 0.6, name)
    outlines = curves(y(np.hstack([lower, upper[:, ::-1]])), np.hstack([x, x[:, ::-1]]))
    outlines = [outline[~np.isnan(outline[:, 1])] for outline in outlines]
    shade = PolyCollection(outlines, facecolors=COLORS[0], alpha=0.2, linewidths=0)
    axes.add_collection(shade, autolim=False)
    draw(curves(y(mean)), COLORS[0], 0.9, MEAN_AND_BAND)

    for tile, asset in enumerate(assets):
        axes.text(left[tile], bottom[tile] + height + 0.05, plotting.text(asset), size=9)
        for value in levels if column[tile] == 0 else ():
            digits = f"{value + 0:.4g}".replace("-", "−")
            axes.text(_LEFT - 0.06, y(value)[tile, 0], digits, size=8, ha="right", va="center")
        for at, date in ticks.items() if tile + columns >= len(assets) else ():
            axes.text(x[tile, at], bottom[tile] - 0.07, date, size=8, ha="center", va="top")
    middle = (bottom[0] + height + bottom[-1]) / 2
    axes.text(0.03, middle, plotting.text(label), size=9, rotation=90, va="center")
    if others:
        figure.legend(loc="lower center", ncols=5, frameon=False, fontsize=9, borderaxespad=0)
    return figure
