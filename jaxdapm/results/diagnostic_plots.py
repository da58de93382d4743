"""The picture of every parameter's R-hat and effective sample size."""

import numpy as np
import pandas as pd

from jaxdapm.results import plotting
from jaxdapm.results.convergence import MAX_R_HAT, MIN_ESS


def overview(diagnostics: pd.DataFrame) -> plotting.Plot:
    """Histograms over the parameters, each with its threshold."""
    shown = {"r_hat": MAX_R_HAT, "ess_bulk": MIN_ESS, "ess_tail": MIN_ESS}
    figure, grid = plotting.panels(["R-hat", "Bulk ESS", "Tail ESS"], columns=3, sharey=True)
    for axes, (name, threshold) in zip(grid, shown.items(), strict=True):
        values = diagnostics[name][np.isfinite(diagnostics[name])]
        axes.hist(values, bins=np.histogram_bin_edges([*values, threshold], 30).tolist())
        axes.axvline(threshold, color=plotting.COLORS[1], linewidth=1.2, linestyle="--")
        axes.locator_params(axis="x", nbins=5)
    grid[0].set_ylabel("parameters")
    grid[0].locator_params(axis="y", integer=True)
    return figure
