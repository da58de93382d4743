"""The report of a fitted term-structure model."""

from typing import TYPE_CHECKING

from jaxdapm.families.term_structure.report import plots, tables
from jaxdapm.results.report import Picture, Section
from jaxdapm.results.tables import Table

if TYPE_CHECKING:
    from jaxdapm.families.term_structure.fit.base import YieldCurveFit
    from jaxdapm.families.term_structure.fit.point import TermStructureFit
    from jaxdapm.families.term_structure.fit.posterior import TermStructurePosterior


def _curve(fit: "YieldCurveFit") -> list[Section]:
    """What both kinds of fit show."""
    bands = " Shading marks 90% bands." if "posterior" in fit._groups else ""
    split = Picture(
        fit.plot(),
        "The risk-neutral yield is the mean short rate expected over the bond's life, plus "
        f"convexity. The term premium is the rest of the fitted yield.{bands}",
    )
    outlook = Picture(
        plots.expectations(fit),
        "Above, the one-period rate and what was expected of it at each date. Below, forecasts "
        "from the last date, whose 90% bands include future shocks.",
    )
    errors = Picture(
        plots.cross_section(fit),
        "How yields load on the factors, and how far observed yields lie from the model's.",
    )
    return [
        Section("Expectations and term premia", [split, tables.maturities(fit)]),
        Section("Short rates and forecasts", [outlook, tables.persistence(fit)]),
        Section("Fit to the yield curve", [errors]),
    ]


def of_maximum(fit: "TermStructureFit") -> list[Section]:
    """The report of a maximum-likelihood fit."""
    return [*_curve(fit), Section("Parameters", [tables.estimates(fit)])]


def of_posterior(fit: "TermStructurePosterior") -> list[Section]:
    """The report of a posterior."""
    parts: list[Picture | Table] = [*tables.selection(fit)]
    if "included" in fit.posterior:
        figure = plots.inclusion(fit.inclusion, fit.settings["prior_inclusion"])
        caption = "The probability that each risk price is not zero. The line is the prior's."
        parts.insert(0, Picture(figure, caption))
    split, *rest = _curve(fit)
    return [split, Section("Which risks are priced", parts), *rest]
