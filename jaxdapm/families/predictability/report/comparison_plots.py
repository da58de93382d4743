"""The figures of a comparison of predictors."""

from collections.abc import Mapping

import xarray as xr

from jaxdapm.results import plotting
from jaxdapm.results.plotting import Plot

Groups = Mapping[str, xr.Dataset]


def gains(groups: Groups) -> Plot:
    """Goyal and Welch's picture: a panel for each predictor, in the order of the ranking."""
    frame = groups["by_predictor"]["gain"].to_pandas()[groups["ranking"]["predictor"].to_numpy()]
    figure, panels = plotting.panels(list(frame), min(4, frame.shape[1]), 1.8, sharex=True)
    for axes, (_, series) in zip(panels, frame.items(), strict=True):
        plotting.line(axes, series, linewidth=0.9)
        plotting.reference(axes)
    return figure


def probabilities(groups: Groups) -> Plot:
    """Stacked, with those that were most probable on average named."""
    frame = groups["by_predictor"]["probability"].to_pandas().fillna(0)
    named = frame.mean().nlargest(len(plotting.COLORS)).index
    figure, (axes,) = plotting.panels(["Probability of each predictor"], height=3.2)
    layers, labels = list(frame[named].to_numpy().T), [plotting.text(name) for name in named]
    if len(named) < frame.shape[1]:
        layers, labels = [*layers, frame.drop(columns=named).sum(axis=1)], [*labels, "the others"]
    dates = plotting.timeline(axes, frame.index)
    axes.stackplot(dates, layers, labels=labels, colors=[*plotting.COLORS, "#cccccc"], linewidth=0)
    axes.set_ylim(0, 1)
    plotting.legend(figure)
    return figure


def average(groups: Groups) -> Plot:
    """The combinations' cumulative gains, and the average's weight on the market."""
    titles = ["Cumulative gain over the running mean", "The average's weight on the market"]
    figure, (left, right) = plotting.panels(titles, columns=2, height=3)
    for name, series in groups["average"]["gain"].to_pandas().iloc[:, :2].items():
        plotting.line(left, series, name)
    plotting.line(right, groups["average"]["weight"].isel(case=0).to_pandas(), linewidth=0.7)
    plotting.reference(left)
    plotting.reference(right)
    plotting.legend(figure)
    return figure


KINDS = {"gains": gains, "probabilities": probabilities, "average": average}
