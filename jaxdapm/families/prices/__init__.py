"""Prices of risk that move with the state: Adrian, Crump and Moench (2011)."""

from jaxdapm.families.prices.fit.point import RiskPriceFit
from jaxdapm.families.prices.fit.posterior import RiskPricePosterior
from jaxdapm.families.prices.model import RiskPriceModel

__all__ = ["RiskPriceFit", "RiskPriceModel", "RiskPricePosterior"]
