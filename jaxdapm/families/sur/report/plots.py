"""The pictures of a fit and of a comparison."""

import numpy as np
import pandas as pd

from jaxdapm.results import plotting
from jaxdapm.results.plotting import COLORS, GREY, Plot


def coefficients(frame: pd.DataFrame) -> Plot:
    """A panel for each coefficient, a row an asset. Intervals that exclude zero are coloured."""
    names, assets = frame.index.unique("coefficient"), frame.index.unique("asset")
    columns = len(names) if len(names) <= 5 else 4
    figure, grid = plotting.panels(list(names), columns, 0.7 + 0.16 * len(assets), sharey=True)
    rows = np.arange(len(assets))
    for axes, name in zip(grid, names, strict=True):
        part = frame.loc[name]
        colors = np.where(part["lower"] * part["upper"] > 0, COLORS[0], GREY)
        axes.axvline(0, color=GREY, linewidth=0.7)
        axes.hlines(rows, part["lower"], part["upper"], colors=list(colors), linewidth=1.4)
        axes.scatter(part["mean"], rows, s=11, c=colors, zorder=3)
        axes.locator_params(axis="x", nbins=4)
    grid[0].set_yticks(rows, list(map(plotting.text, assets)))
    grid[0].set_ylim(len(assets) - 0.3, -0.7)
    return figure


def degrees_of_freedom(probability: pd.Series) -> Plot:
    """The posterior of ν over its grid."""
    figure, (axes,) = plotting.panels(["Posterior of ν"], height=2.0)
    axes.bar([f"{value:g}" for value in probability.index], probability.to_numpy(), width=0.7)
    axes.set(xlabel="ν", ylabel="probability")
    return figure


def fit_by_date(log_density: pd.Series) -> Plot:
    """The log density of each date's returns."""
    figure, (axes,) = plotting.panels(["Log density of each date's returns"], height=2.4)
    plotting.line(axes, log_density, linewidth=0.8)
    return figure


def ranking(leading: pd.DataFrame, included: np.ndarray, inclusion: pd.Series) -> Plot:
    """Which factors the `leading` models have, and how far each is behind the best."""
    figure, (left, right) = plotting.panels(["", ""], 2, 1.1 + 0.26 * len(leading), sharey=True)
    rows = np.arange(len(leading))
    model, factor = np.nonzero(included)
    left.scatter(factor, model, s=70, marker="s")
    crowded = len(inclusion) > 7 or inclusion.index.str.len().max() > 9
    labels = [f"{plotting.text(name)}\n{share:.2f}" for name, share in inclusion.items()]
    left.set_xticks(range(len(labels)), labels, rotation=90 * crowded)
    left.xaxis.tick_top()
    left.spines["bottom"].set_visible(False)
    left.set(xlim=(-0.5, len(labels) - 0.5), ylim=(len(leading) - 0.4, -0.6))
    laws = leading["errors"].replace("student", "Student-t")
    left.set_yticks(
        rows, leading.index.astype(str) + ". " + laws + ", " + leading["alphas"] + " alphas"
    )
    behind = leading["log_marginal_likelihood"] - leading["log_marginal_likelihood"].max()
    right.barh(rows, behind, height=0.55)
    right.axvline(0, color=GREY, linewidth=0.7)
    right.grid(False)
    right.tick_params(axis="y", length=0)
    right.spines["left"].set_visible(False)
    shares = right.secondary_yaxis("right")
    shares.set_yticks(rows, [f"{share:.3f}" for share in leading["probability"]], fontsize=8)
    shares.set_ylabel("probability", fontsize=9)
    shares.spines["right"].set_visible(False)
    right.set_xlabel("log Bayes factor against the best")
    return figure
