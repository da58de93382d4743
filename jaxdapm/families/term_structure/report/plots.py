"""Figures of a fitted term-structure model."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxdapm.families.term_structure.analyses.views import Views, basis_points
from jaxdapm.results import plotting
from jaxdapm.results.plotting import COLORS, GREY, Plot


def _term(months: int) -> str:
    return f"{months}-month" if months % 12 else f"{months // 12}-year"


def _draw(axes: Axes, values: Any, label: str | None, color: str) -> None:
    """A Series as a line, or a frame of bands as a shaded one."""
    if isinstance(values, pd.Series):
        plotting.line(axes, values, label, color=color)
    else:
        plotting.band(axes, values, label, color=color)


def _unit(fit: Views) -> str:
    return "percent a year" if fit.settings["units"] == "percent" else "annual rate"


def decomposition(fit: Views, maturity: int | None = None) -> Plot:
    """The fitted and risk-neutral yields, above their difference."""
    maturity = int(fit.weights.columns[-1]) if maturity is None else maturity
    fitted = fit.fitted_yield(maturity)
    titles = [f"{_term(maturity)} yield", f"{_term(maturity)} term premium"]
    figure, (top, bottom) = plotting.panels(titles, columns=1, height=2.6, sharex=True)
    _draw(top, fitted, "fitted", "black")
    _draw(top, fit.risk_neutral_yield(maturity), "risk-neutral", COLORS[0])
    _draw(bottom, fit.term_premium(maturity), "term premium", COLORS[1])
    plotting.reference(bottom)
    for axes in (top, bottom):
        axes.set_ylabel(_unit(fit))
    plotting.legend(figure)
    return figure


def expectations(fit: Views) -> Plot:
    """The short rate and its expectation, and forecasts of the shortest and longest yields."""
    ends = [int(months) for months in fit.weights.columns[[0, -1]]]
    titles = ["Model's short rate", "Short rate expected in five years"]
    titles += [f"Forecast of the {_term(months)} yield" for months in ends]
    figure, grid = plotting.panels(titles, columns=2, height=2.4, sharey="row")  # type: ignore[arg-type]
    _draw(grid[0], fit.expected_short_rate(0), None, "black")
    _draw(grid[1], fit.expected_short_rate(60), None, COLORS[0])
    for axes, months in zip(grid[2:], ends, strict=True):
        past = fit.yields[months].iloc[-120 // fit.settings["period"] :]
        plotting.line(axes, past, color="black")
        _draw(axes, fit.forecast(months, horizon=60), None, COLORS[0])
    for axes in grid[::2]:
        axes.set_ylabel(_unit(fit))
    return figure


def cross_section(fit: Views) -> Plot:
    """Loadings by maturity, and the spread of the pricing errors."""
    titles = ["Loadings", "Pricing errors in basis points: mean, and 90% of dates"]
    figure, (left, right) = plotting.panels(titles, columns=2, height=2.8)
    months, period = fit.weights.columns, fit.settings["period"]
    loadings = fit.loadings(range(months[0], months[-1] + 1, period)).iloc[:, 1:]
    for name, values in loadings.items():
        left.plot(values.index / 12, values, label=plotting.text(name), linewidth=1.3)
    errors = fit.pricing_errors() * basis_points(fit)
    right.vlines(months / 12, errors.quantile(0.05), errors.quantile(0.95), color=GREY)
    right.plot(months / 12, errors.mean(), "o", color="black", markersize=3.5)
    for axes in (left, right):
        plotting.reference(axes)
        axes.set_xlabel("maturity in years")
    left.legend(frameon=False, fontsize=8)
    return figure


def inclusion(probabilities: pd.Series, prior: float) -> Plot:
    """A bar for each risk price, coloured by the risk."""
    figure, (axes,) = plotting.panels(["Inclusion probabilities"], height=3.0)
    places, factors = np.arange(len(probabilities)), int(np.sqrt(len(probabilities)))
    axes.bar(places, probabilities, 0.7, color=[COLORS[at % factors] for at in places])
    names = [plotting.text(name) for name in probabilities.index]
    axes.set_xticks(places, names, rotation=30, ha="right")
    axes.set_ylim(0, 1)
    plotting.reference(axes, prior)
    return figure
