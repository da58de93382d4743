"""Pictures of a user's unknowns, whatever they are."""

import itertools
import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.results import plotting

MOST_PANELS = 25
MOST_LABELS = 40


def _say_if_cut(figure: plotting.Plot, count: int) -> None:
    if count > MOST_PANELS:
        figure.suptitle(f"The first {MOST_PANELS} of {count}", fontsize=9.5)


def path(name: str, bands: xr.Dataset) -> plotting.Plot:
    """A path and its band, with a panel for each entry of its other axes."""
    dims = bands["mean"].dims[1:]
    entries = itertools.product(*(bands.indexes[dim] for dim in dims))
    shown = list(itertools.islice(entries, MOST_PANELS))
    titles = [", ".join(map(str, entry)) or name for entry in shown]
    figure, grid = plotting.panels(titles, columns=1 if len(shown) <= 4 else None, sharex=True)
    for axes, entry in zip(grid, shown, strict=True):
        plotting.band(axes, bands.sel(dict(zip(dims, entry, strict=True)), drop=True))
    _say_if_cut(figure, math.prod(bands["mean"].shape[1:]))
    return figure


def intervals(frames: Mapping[str, pd.DataFrame]) -> plotting.Plot:
    """A panel for each unknown, with a row for each entry: its estimate, lower and upper."""
    names = list(frames)[:MOST_PANELS]
    rows = min(MOST_LABELS, max(len(frames[name]) for name in names))
    figure, grid = plotting.panels(names, columns=min(3, len(names)), height=0.8 + 0.16 * rows)
    for axes, name in zip(grid, names, strict=True):
        frame = frames[name]
        at = np.arange(len(frame))
        axes.hlines(at, frame["lower"], frame["upper"], color=plotting.COLORS[0], linewidth=1.2)
        axes.plot(frame["estimate"], at, "o", markersize=3.5)
        labels = [plotting.text(label[len(name) + 1 : -1]) for label in frame.index]
        every = math.ceil(len(frame) / MOST_LABELS)
        axes.set_yticks(at[::every], labels[::every])
        axes.set_ylim(len(frame) - 0.5, -0.5)
        axes.locator_params(axis="x", nbins=5)
    _say_if_cut(figure, len(frames))
    return figure
