"""The report of a fitted risk-price model."""

from typing import TYPE_CHECKING, Any

from jaxdapm.families.prices.report import tables
from jaxdapm.results.report import Picture, Section

if TYPE_CHECKING:
    from jaxdapm.families.prices.fit.base import RiskPriceResult


def sections(fit: "RiskPriceResult") -> list[Section]:
    """What a closed-form fit and a posterior both show."""
    prices: list[Any] = list(fit._tables())
    note = "Mean returns beside the means that the model implies, over each asset's own dates."
    returns = [Picture(fit.plot("cross_section"), note)]
    if fit.settings["prices"] == "dynamic":
        prices.insert(1, Picture(fit.plot(), "Prices of risk per period, with 90% bands."))
        note = "Expected excess returns per period with 90% bands, for up to 30 of the assets."
        returns.append(Picture(fit.plot("expected_returns"), note))
    return [
        Section("Prices of risk", prices),
        Section("Expected returns", returns),
        Section("Betas, premia and states", tables.details(fit)),
    ]
