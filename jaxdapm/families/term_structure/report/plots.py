"""Figures of a fitted term-structure model."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxdapm.data.labels.periods import periods_per_year
from jaxdapm.families.term_structure.analyses.comparison import Beside
from jaxdapm.families.term_structure.analyses.views import Views, basis_points
from jaxdapm.families.term_structure.report.tables import term
from jaxdapm.results import plotting
from jaxdapm.results.plotting import COLORS, GREY, Plot


def _draw(axes: Axes, values: Any, label: str | None, color: str) -> None:
    """A Series as a line, or a frame of bands as a shaded one."""
    if isinstance(values, pd.Series):
        plotting.line(axes, values, label, color=color)
    else:
        plotting.band(axes, values, label, color=color)


def _unit(fit: Views) -> str:
    return "percent a year" if fit.settings["units"] == "percent" else "annual rate"


def _default_maturity(fit: Views, reference: pd.DataFrame | None) -> int:
    """The longest that was fitted, or the longest that the reference has up to that."""
    longest = int(fit.weights.columns[-1])
    if reference is None:
        return longest
    months = reference.columns.get_level_values("maturity")
    return int(months[months <= max(longest, months.min())].max())


def decomposition(fit: Views, beside: Beside, maturity: int | None = None) -> Plot:
    """The fitted and risk-neutral yields, above their difference."""
    maturity = _default_maturity(fit, beside.reference) if maturity is None else maturity
    fitted = fit.fitted_yield(maturity)
    titles = [f"{term(maturity)} yield", f"{term(maturity)} term premium"]
    figure, (top, bottom) = plotting.panels(titles, columns=1, height=2.6, sharex=True)
    _draw(top, fitted, "fitted", "black")
    for axes, quantity, label, color in (
        (top, "risk_neutral_yield", "risk-neutral", COLORS[0]),
        (bottom, "term_premium", "term premium", COLORS[1]),
    ):
        values = getattr(fit, quantity)(maturity)
        if beside.bands is not None:
            values = getattr(beside.bands, quantity)(maturity).assign(mean=values)
        _draw(axes, values, label, color)
        if beside.reference is not None and (quantity, maturity) in beside.reference:
            theirs = beside.reference[quantity, maturity].dropna()
            plotting.line(axes, theirs, "reference", color=COLORS[2], linestyle="--", linewidth=0.9)
    if beside.unrestricted is not None:
        premium = pd.Series(beside.unrestricted.term_premium(maturity))
        plotting.line(bottom, premium, "with an unrestricted VAR", color=GREY, linewidth=0.7)
    plotting.reference(bottom)
    for axes in (top, bottom):
        axes.set_ylabel(_unit(fit))
    plotting.legend(figure)
    return figure


def expectations(fit: Views) -> Plot:
    """The short rate and its expectation, and forecasts of the shortest and longest yields."""
    ends = [int(months) for months in fit.weights.columns[[0, -1]]]
    titles = ["Model's short rate", "Short rate expected in five years"]
    titles += [f"Forecast of the {term(months)} yield" for months in ends]
    figure, grid = plotting.panels(titles, columns=2, height=2.4, sharey="row")  # type: ignore[arg-type]
    _draw(grid[0], fit.expected_short_rate(0), None, "black")
    _draw(grid[1], fit.expected_short_rate(60), None, COLORS[0])
    for axes, months in zip(grid[2:], ends, strict=True):
        past = fit.yields[months]
        past = past.iloc[-10 * (periods_per_year(past.index) or 12) :]
        plotting.line(axes, past, color="black")
        _draw(axes, fit.forecast(months, horizon=60), None, COLORS[0])
    for axes in grid[::2]:
        axes.set_ylabel(_unit(fit))
    return figure


def cross_section(fit: Views) -> Plot:
    """Loadings by maturity, and the spread of the pricing errors."""
    titles = ["Loadings", "Pricing errors: mean, and 90% of dates"]
    figure, (left, right) = plotting.panels(titles, columns=2, height=2.8)
    months, period = fit.weights.columns, fit.settings["period"]
    loadings = fit.loadings(range(months[0], months[-1] + 1, period)).iloc[:, 1:]
    for name, values in loadings.items():
        left.plot(values.index / 12, values, label=plotting.text(name), linewidth=1.3)
    errors = (fit.pricing_errors() * basis_points(fit)).dropna(axis="columns", how="all")
    months = errors.columns
    right.vlines(months / 12, errors.quantile(0.05), errors.quantile(0.95), color=GREY)
    right.plot(months / 12, errors.mean(), "o", color="black", markersize=3.5)
    for axes in (left, right):
        plotting.reference(axes)
        axes.set_xlabel("maturity in years")
    right.set_ylabel("basis points")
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
