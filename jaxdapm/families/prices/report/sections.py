"""The report of a fitted risk-price model."""

from typing import Any

from jaxdapm.families.prices.analyses.implied import Implied
from jaxdapm.families.prices.report import tables
from jaxdapm.results import phrases
from jaxdapm.results.report import Picture, Section
from jaxdapm.results.tables import Table


def sections(implied: Implied, summary: list[Table]) -> list[Section]:
    """What a closed-form fit and a posterior both show."""
    from jaxdapm.families.prices.report.plots import draw

    prices: list[Any] = list(summary)
    note = "Mean returns beside the means that the model implies, over each asset's own dates."
    returns = [Picture(draw(implied, "cross_section"), note, "mean_returns")]
    if implied.specification.prices == "dynamic":
        period = phrases.period(implied.specification.dates)
        note = f"Prices of risk for one {period}, in each factor's own units, with 90% bands."
        prices.insert(1, Picture(draw(implied, "prices"), note, "prices_of_risk"))
        note = f"Expected excess returns for one {period} with 90% bands, for up to 30 assets."
        returns.append(Picture(draw(implied, "expected_returns"), note, "expected_returns"))
    return [
        Section("Prices of risk", prices),
        Section("Expected returns", returns),
        Section("Betas, premia and states", tables.details(implied.estimates), folded=True),
    ]
