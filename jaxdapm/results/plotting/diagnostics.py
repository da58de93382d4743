"""Pictures of convergence: every parameter's diagnostics, and the chains of a few."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxdapm.results.convergence import MAX_R_HAT, MIN_ESS
from jaxdapm.results.plotting import style

Draws = Mapping[str, Float[np.ndarray, "chain draw"]]

_BINS = 20


def overview(diagnostics: pd.DataFrame) -> style.Plot:
    """Histograms over the parameters, each with its threshold."""
    shown = {"r_hat": MAX_R_HAT, "ess_bulk": MIN_ESS, "ess_tail": MIN_ESS}
    figure, grid = style.panels(["R-hat", "Bulk ESS", "Tail ESS"], columns=3, sharey=True)
    for axes, (name, threshold) in zip(grid, shown.items(), strict=True):
        values = diagnostics[name][np.isfinite(diagnostics[name])]
        axes.hist(values, bins=np.histogram_bin_edges([*values, threshold], 30).tolist())
        axes.axvline(threshold, color=style.COLORS[1], linewidth=1.2, linestyle="--")
        axes.locator_params(axis="x", nbins=5)
    grid[0].set_ylabel("parameters")
    grid[0].locator_params(axis="y", integer=True)
    return figure


def traces(draws: Draws) -> style.Plot:
    """Each parameter's draws in order, a line a chain."""
    figure, grid = style.panels(list(draws), columns=min(2, len(draws)), height=1.9)
    for axes, values in zip(grid, draws.values(), strict=True):
        axes.plot(values.T, linewidth=0.5, alpha=0.7)
        axes.margins(x=0)
    return figure


def ranks(draws: Draws) -> style.Plot:
    """A histogram of each chain's ranks among all draws, beside the level of a uniform one."""
    figure, grid = style.panels(list(draws), columns=min(2, len(draws)), height=1.9)
    edges = np.linspace(0, 1, _BINS + 1)
    for axes, values in zip(grid, draws.values(), strict=True):
        places = (pd.Series(values.ravel()).rank().to_numpy() - 0.5) / values.size
        counts = np.array([np.histogram(each, edges)[0] for each in places.reshape(values.shape)])
        scale = 0.9 / max(counts.max(), 1)
        for chain, count in enumerate(counts):
            color = style.COLORS[chain % len(style.COLORS)]
            axes.stairs(chain + scale * count, edges, baseline=chain, fill=True, color=color)
        uniform = np.arange(len(counts)) + scale * counts.mean()
        axes.hlines(uniform, 0, 1, color="black", linewidth=0.6, linestyle="--")
        axes.set(xlim=(0, 1), ylim=(0, len(counts)), ylabel="chain")
        axes.locator_params(axis="y", integer=True)
    return figure
