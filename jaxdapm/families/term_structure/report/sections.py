"""The report of a fitted term-structure model."""

import pandas as pd

from jaxdapm.families.term_structure.analyses.comparison import Beside
from jaxdapm.families.term_structure.analyses.views import Views
from jaxdapm.families.term_structure.report import plots, tables
from jaxdapm.results.report import Picture, Section
from jaxdapm.results.tables import Table


def _curve(fit: Views, beside: Beside, bands: str) -> list[Section]:
    """What every fit shows."""
    compared = [] if beside.reference is None else [tables.reference(fit, beside.reference)]
    split = Picture(
        plots.decomposition(fit, beside),
        "The risk-neutral yield is the mean short rate expected over the bond's life, plus "
        f"convexity. The term premium is the rest of the fitted yield.{bands}",
        "term_premium",
    )
    outlook = Picture(
        plots.expectations(fit),
        "Above, the one-period rate and what was expected of it at each date. Below, forecasts "
        "from the last date, whose 90% bands include future shocks.",
        "expectations",
    )
    errors = Picture(
        plots.cross_section(fit),
        "How yields load on the factors, and how far observed yields lie from the model's.",
        "loadings_and_errors",
    )
    return [
        Section("Expectations and term premia", [split, tables.maturities(fit, beside), *compared]),
        Section("Short rates and forecasts", [outlook, tables.persistence(fit, beside)]),
        Section("Fit to the yield curve", [errors]),
    ]


def of_estimates(fit: Views, beside: Beside, parameters: pd.DataFrame) -> list[Section]:
    """The report of point estimates."""
    bands = (
        " Shading marks the bootstrap's 90% bands. They allow for least squares' understating the "
        "persistence of rates, so they do not centre on the estimate."
    )
    if beside.asymptotic:
        bands = " Shading marks asymptotic 90% bands, which are too narrow for persistent rates."
    curve = _curve(fit, beside, bands if beside.bands else "")
    table = tables.estimates(parameters, fit.settings["units"])
    return [*curve, Section("Parameters", [table], folded=True)]


def of_posterior(
    fit: Views, beside: Beside, selection: list[Table], inclusion: pd.Series | None
) -> list[Section]:
    """The report of a posterior."""
    parts: list[Picture | Table] = [*selection]
    if inclusion is not None:
        figure = plots.inclusion(inclusion, fit.settings["prior_inclusion"])
        caption = "The probability that each risk price is not zero. The line is the prior's."
        parts.insert(0, Picture(figure, caption, "inclusion"))
    split, *rest = _curve(fit, beside, " Shading marks 90% bands.")
    return [split, Section("Which risks are priced", parts), *rest]
